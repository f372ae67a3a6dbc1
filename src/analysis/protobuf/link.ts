// Builds the library's registry of types from a server's descriptors. The library takes only what protoc writes, but a
// server may give its files in any order, and grpc-js gives relative type names and no imports. So the names are
// resolved here, and the imports worked out from them.
import {
  clone,
  create,
  createFileRegistry,
  type DescMethod,
  type FileRegistry,
  fromBinary,
  type Registry,
} from '@bufbuild/protobuf';
import {
  type DescriptorProto,
  type FieldDescriptorProto,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
  file_google_protobuf_any,
  file_google_protobuf_duration,
  file_google_protobuf_empty,
  file_google_protobuf_field_mask,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
} from '@bufbuild/protobuf/wkt';

/** These take the place of a server's own copies, which may be missing or have other names for their fields. */
const WELL_KNOWN = [
  file_google_protobuf_any,
  file_google_protobuf_duration,
  file_google_protobuf_empty,
  file_google_protobuf_field_mask,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
];

/** The file that defines each message and enum, by its full name with a leading dot. */
type Definitions = Map<string, FileDescriptorProto>;

const scopeOf = (file: FileDescriptorProto): string => (file.package ? `.${file.package}` : '');

/** Adds a file's types to the definitions, and takes out of the file those that an earlier one has. */
function define(file: FileDescriptorProto, definitions: Definitions): void {
  const addAll = (scope: string, messages: DescriptorProto[], enums: { name: string }[]): void => {
    for (const { name } of [...messages, ...enums]) definitions.set(`${scope}.${name}`, file);
    for (const { name, nestedType, enumType } of messages) addAll(`${scope}.${name}`, nestedType, enumType);
  };
  const isNew = ({ name }: { name: string }): boolean => !definitions.has(`${scopeOf(file)}.${name}`);
  file.messageType = file.messageType.filter(isNew);
  file.enumType = file.enumType.filter(isNew);
  addAll(scopeOf(file), file.messageType, file.enumType);
}

/** Finds a type as protoc does, from the innermost scope outwards. */
function fullNameOf(name: string, scope: string, definitions: Definitions): string | undefined {
  if (name.startsWith('.')) return definitions.has(name) ? name : undefined;
  if (definitions.has(`${scope}.${name}`)) return `${scope}.${name}`;
  return scope ? fullNameOf(name, scope.slice(0, scope.lastIndexOf('.')), definitions) : undefined;
}

class Linker {
  /** Each file comes after those whose types it uses. */
  readonly linked = new Set<FileDescriptorProto>();
  readonly #begun = new Set<FileDescriptorProto>();

  constructor(private readonly definitions: Definitions) {}

  /** A field whose type cannot be had is taken out, and is then compared by its number, as any unknown field is. */
  link(file: FileDescriptorProto): void {
    if (this.#begun.has(file)) return;
    this.#begun.add(file);
    const scope = scopeOf(file);
    file.dependency = [];
    file.extension = file.extension.filter((field) => this.#linkField(field, scope, file));
    for (const message of file.messageType) this.#linkMessage(message, scope, file);
    for (const service of file.service) {
      service.method = service.method.filter((method) => {
        method.inputType = this.#use(method.inputType, scope, file);
        method.outputType = this.#use(method.outputType, scope, file);
        return method.inputType !== '' && method.outputType !== '';
      });
    }
    this.linked.add(file);
  }

  #linkMessage(message: DescriptorProto, outer: string, file: FileDescriptorProto): void {
    const scope = `${outer}.${message.name}`;
    for (const nested of message.nestedType) this.#linkMessage(nested, scope, file);
    message.field = message.field.filter((field) => this.#linkField(field, scope, file));
    message.extension = message.extension.filter((field) => this.#linkField(field, scope, file));
    // The entry of a map that has lost its value is an ordinary message.
    if (message.options?.mapEntry && message.field.length < 2) message.options.mapEntry = false;
  }

  #linkField(field: FieldDescriptorProto, scope: string, file: FileDescriptorProto): boolean {
    return (['typeName', 'extendee'] as const).every((key) => {
      if (!field[key]) return true;
      field[key] = this.#use(field[key], scope, file);
      return field[key] !== '';
    });
  }

  /** Links the file that defines a type. Returns the type's full name, or '' if it is missing or closes a cycle of files. */
  #use(name: string, scope: string, file: FileDescriptorProto): string {
    const fullName = fullNameOf(name, scope, this.definitions) ?? '';
    const owner = this.definitions.get(fullName);
    if (!owner || owner === file) return fullName;
    this.link(owner);
    return this.linked.has(owner) ? fullName : '';
  }
}

/** Throws if the bytes are not a descriptor set, or use an edition that the library does not know. */
export function linkDescriptors(descriptorSet: Uint8Array): FileRegistry {
  const files = [
    ...WELL_KNOWN.map(({ proto }) => clone(FileDescriptorProtoSchema, proto)),
    // The bytes are copied, since text cannot be decoded from shared memory.
    ...fromBinary(FileDescriptorSetSchema, new Uint8Array(descriptorSet)).file,
  ];
  const definitions: Definitions = new Map();
  for (const file of files) define(file, definitions);
  const linker = new Linker(definitions);
  for (const file of files) linker.link(file);
  return createFileRegistry(create(FileDescriptorSetSchema, { file: [...linker.linked] }));
}

/** Finds a method by a name such as `shop.v1.Catalog/GetItem`. */
export function findMethod(registry: Registry, fullName: string): DescMethod | undefined {
  const [service = '', name] = fullName.split('/');
  return registry.getService(service)?.methods.find((method) => method.name === name);
}
