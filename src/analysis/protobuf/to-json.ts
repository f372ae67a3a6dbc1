// Writes a protobuf message as JSON in which two messages are equal just when they mean the same. It is close to
// protobuf's own JSON, but it keeps unknown fields and defaults, and writes 64-bit numbers as numbers with every digit.
import { isUtf8 } from 'node:buffer';
import { createHmac, randomBytes } from 'node:crypto';
import {
  type DescExtension,
  type DescField,
  type DescMessage,
  fromBinary,
  getExtension,
  isMessage,
  type Registry,
  ScalarType,
  toJsonString,
} from '@bufbuild/protobuf';
import { isReflectMessage, protoCamelCase, type ReflectMessage, reflect } from '@bufbuild/protobuf/reflect';
import { type Any, EmptySchema, FeatureSet_FieldPresence, isWrapperDesc } from '@bufbuild/protobuf/wkt';
import { MessageChecker } from './check.js';

type Member = [key: string, json: string];

/** The well-known types that JSON writes as one value. */
const PLAIN_VALUE = /^google\.protobuf\.(Timestamp|Duration|FieldMask|Struct|Value|ListValue)$/;
/** With a key that nobody knows, a digest in a report does not help to guess the value. */
const DIGEST_KEY = randomBytes(16);

const digestOf = (value: Uint8Array | string): string =>
  `"digest ${createHmac('sha256', DIGEST_KEY).update(value).digest('hex').slice(0, 12)}"`;

const writeObject = (members: Member[]): string =>
  `{${members.map(([key, json]) => `${JSON.stringify(key)}:${json}`).join(',')}}`;

/** Writes a 32-bit float with the fewest digits that identify it, so that 0.1 is not 0.10000000149011612. */
function writeFloat(value: number): string {
  const shortest = [6, 7, 8].map((digits) => Number(value.toPrecision(digits)));
  return String(shortest.find((one) => Math.fround(one) === value) ?? value);
}

function writeScalar(value: unknown, type: ScalarType | undefined): string {
  // Bytes are not written as base64, which would hide a secret from the redaction but not from a reader.
  if (value instanceof Uint8Array)
    return isUtf8(value) ? JSON.stringify(Buffer.from(value).toString()) : digestOf(value);
  if (type === ScalarType.STRING) return JSON.stringify(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return `"${value}"`;
  return type === ScalarType.FLOAT ? writeFloat(value as number) : String(value);
}

class JsonWriter {
  readonly #checker: MessageChecker;
  #depth = 0;

  constructor(private readonly registry: Registry) {
    this.#checker = new MessageChecker(registry);
  }

  decode(type: DescMessage, bytes: Uint8Array): string {
    this.#checker.check(type, bytes, this.#depth);
    return this.#message(reflect(type, fromBinary(type, bytes)));
  }

  #message(message: ReflectMessage): string {
    this.#depth++;
    const json = this.#wellKnown(message) ?? writeObject([...this.#fields(message), ...this.#otherFields(message)]);
    this.#depth--;
    return json;
  }

  #wellKnown(message: ReflectMessage): string | undefined {
    const { desc } = message;
    if (desc.typeName === 'google.protobuf.Any') return this.#any(message.message as Any);
    if (isWrapperDesc(desc)) return this.#field(desc.fields[0], message.get(desc.fields[0]));
    if (!PLAIN_VALUE.test(desc.typeName)) return undefined;
    try {
      return toJsonString(desc, message.message);
    } catch {
      // JSON has no form for some values, such as a time after the year 9999. Their fields are compared instead.
      return undefined;
    }
  }

  /** A type that the schema lacks is read as `Empty`, in which every field is unknown. */
  #any({ typeUrl, value }: Any): string {
    const typeName = typeUrl.slice(typeUrl.lastIndexOf('/') + 1);
    const content = this.decode(this.registry.getMessage(typeName) ?? EmptySchema, value);
    return writeObject([
      ['@type', JSON.stringify(typeName)],
      ['value', content],
    ]);
  }

  /** An absent field equals its default, unless it tracks presence. */
  #fields(message: ReflectMessage): Member[] {
    return message.fields
      .filter((field) => field.presence === FeatureSet_FieldPresence.IMPLICIT || message.isSet(field))
      .map((field) => [protoCamelCase(field.name), this.#field(field, message.get(field))]);
  }

  /** Writes extensions by name, and unknown fields by number. No value of the latter shows, as it may be a secret. */
  #otherFields(message: ReflectMessage): Member[] {
    const byNumber = new Map<number, Uint8Array[]>();
    for (const { no, data } of message.getUnknown() ?? []) {
      if (!byNumber.get(no)?.push(data)) byNumber.set(no, [data]);
    }
    return [...byNumber].map(([number, values]) => {
      const extension = this.registry.getExtensionFor(message.desc, number);
      if (!extension) return [`#${number}`, `[${values.map(digestOf).join(',')}]`];
      return [extension.typeName, this.#field(extension, getExtension(message.message, extension))];
    });
  }

  #field(field: DescField | DescExtension, value: unknown): string {
    let json: string;
    if (field.fieldKind === 'list') {
      json = `[${Array.from(value as Iterable<unknown>, (item) => this.#value(field, item)).join(',')}]`;
    } else if (field.fieldKind === 'map') {
      const entries = [...(value as Iterable<[unknown, unknown]>)];
      const members = entries.map(([key, item]): Member => [String(key), this.#value(field, item)]);
      json = writeObject(members.sort(([a], [b]) => (a < b ? -1 : 1)));
    } else json = this.#value(field, value);
    return field.proto.options?.debugRedact ? digestOf(json) : json;
  }

  #value(field: DescField | DescExtension, value: unknown): string {
    if (field.enum) return JSON.stringify(field.enum.value[value as number]?.name ?? String(value));
    if (!field.message) return writeScalar(value, field.scalar);
    if (isReflectMessage(value)) return this.#message(value);
    // The library gives an extension's message as it is, its wrapper as the value inside, and its Struct as an object.
    if (isMessage(value, field.message)) return this.#message(reflect(field.message, value));
    return isWrapperDesc(field.message) ? writeScalar(value, field.message.fields[0].scalar) : JSON.stringify(value);
  }
}

/** Throws `ComparisonSkipped` if the message is beyond a limit, and any other error if it is not of this type. */
export const messageToJson = (type: DescMessage, bytes: Uint8Array, registry: Registry): string =>
  new JsonWriter(registry).decode(type, bytes);
