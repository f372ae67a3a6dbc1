// What the thread that serves traffic needs to know of a schema. It reads only the services and the imports, since
// parsing every type would hold up users' requests. link.ts does the rest, on the thread that compares replies.
import { createHash } from 'node:crypto';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { RawMessage } from './raw-message.js';
import type { MethodTraits, Schema } from './types.js';

// These are the field numbers of google/protobuf/descriptor.proto.
const SET = { file: 1 };
const FILE = { name: 1, package: 2, dependency: 3, service: 6 };
const SERVICE = { name: 1, method: 2 };
const METHOD = { name: 1, options: 4, clientStreaming: 5, serverStreaming: 6 };
const OPTIONS = { idempotencyLevel: 34 };
const NO_SIDE_EFFECTS = 1;

function methodsOf(file: RawMessage): [string, MethodTraits][] {
  return file.messages(FILE.service).flatMap((service) => {
    const serviceName = [file.string(FILE.package), service.string(SERVICE.name)].filter(Boolean).join('.');
    return service.messages(SERVICE.method).map((method): [string, MethodTraits] => [
      `${serviceName}/${method.string(METHOD.name)}`,
      {
        isStream: method.number(METHOD.clientStreaming) !== 0 || method.number(METHOD.serverStreaming) !== 0,
        hasNoSideEffects: method.messages(METHOD.options).at(-1)?.number(OPTIONS.idempotencyLevel) === NO_SIDE_EFFECTS,
      },
    ]);
  });
}

/** Returns the serialized files of a descriptor set. Throws if it is none. */
export const filesIn = (descriptorSet: Uint8Array): Uint8Array[] => new RawMessage(descriptorSet).bytes(SET.file);

export const nameOfFile = (file: Uint8Array): string => new RawMessage(file).string(FILE.name);

/** Lists what the files import but do not include, apart from Google's well-known types, which the library has. */
export function missingImports(files: Uint8Array[]): string[] {
  const names = new Set(files.map(nameOfFile));
  const imports = new Set(files.flatMap((file) => new RawMessage(file).strings(FILE.dependency)));
  return [...imports].filter((name) => !names.has(name) && !name.startsWith('google/protobuf/'));
}

/** Makes a schema of serialized file descriptors. Throws if one of them is none. */
export function schemaOf(files: Uint8Array[]): Schema {
  const writer = new BinaryWriter();
  for (const file of files) writer.tag(SET.file, WireType.LengthDelimited).bytes(file);
  const set = writer.finish();
  const bytes = new Uint8Array(new SharedArrayBuffer(set.length));
  bytes.set(set);
  return {
    descriptors: { id: createHash('sha256').update(set).digest('base64'), bytes },
    methods: new Map(files.flatMap((file) => methodsOf(new RawMessage(file)))),
  };
}
