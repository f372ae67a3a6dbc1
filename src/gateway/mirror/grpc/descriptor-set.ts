import { MAX_SCHEMA_BYTES } from '../../../analysis/protobuf/types.js';
import { refuse } from '../../../common/errors.js';
import { readBytes } from '../../../spec/parse/text.js';

const HOW_TO_MAKE = 'make it with protoc --include_imports --descriptor_set_out, or with buf build -o';

/** Returns a file in base64. Throws unless it is a descriptor set with a service, and with all that it imports. */
export async function readDescriptorSet(path: string): Promise<string> {
  const bytes = await readBytes(path, MAX_SCHEMA_BYTES);
  const { filesIn, missingImports, schemaOf } = await import('../../../analysis/protobuf/schema.js');
  let found: { methods: number; missing: string[] };
  try {
    const files = filesIn(bytes);
    found = { methods: schemaOf(files).methods.size, missing: missingImports(files) };
  } catch {
    refuse(`${path}: is not a binary descriptor set; ${HOW_TO_MAKE}`);
  }
  if (found.methods === 0) refuse(`${path}: describes no gRPC method; ${HOW_TO_MAKE}`);
  if (found.missing.length > 0) refuse(`${path}: lacks its import ${found.missing[0]}; ${HOW_TO_MAKE}`);
  return bytes.toString('base64');
}
