import { isGatewayConfig } from '../../spec/file-kind.js';
import { readDocument } from '../../spec/parse/document.js';
import { answer, type JsonFlag } from '../output.js';

export type Findings = [data: object, lines: string[]];

/** Only the schema that the file needs is built. */
export async function examine(file: string): Promise<Findings> {
  const document = await readDocument(file);
  const kind = await ((await isGatewayConfig(document))
    ? import('../validate-gateway.js')
    : import('../validate-spec.js'));
  return kind.examine(document, file);
}

export async function run(file: string, flags: JsonFlag): Promise<number> {
  answer(flags, ...(await examine(file)));
  return 0;
}
