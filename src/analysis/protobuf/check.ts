// Checks a message before the library decodes it. The library sets no limit on memory, and it would misread a field
// that a new version has given another type.
import { type DescExtension, type DescField, type DescMessage, type Registry, ScalarType } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { ComparisonSkipped } from '../diff/types.js';
import { InvalidMessage } from './types.js';

/** A level of messages can be two of JSON, in which the comparer takes 128. */
const MAX_DEPTH = 60;
/** A field that is left at its default counts too, since it is compared. */
const MAX_VALUES = 500_000;

const { DOUBLE, FIXED64, SFIXED64, FLOAT, FIXED32, SFIXED32, STRING, BYTES } = ScalarType;

type Field = DescField | DescExtension;

/** Returns the wire type of one value of a field. */
function wireTypeOf(field: Field): WireType {
  if (field.fieldKind === 'map') return WireType.LengthDelimited;
  if (field.message) return field.delimitedEncoding ? WireType.StartGroup : WireType.LengthDelimited;
  const { scalar } = field;
  if (scalar === STRING || scalar === BYTES) return WireType.LengthDelimited;
  if (scalar === DOUBLE || scalar === FIXED64 || scalar === SFIXED64) return WireType.Bit64;
  return scalar === FLOAT || scalar === FIXED32 || scalar === SFIXED32 ? WireType.Bit32 : WireType.Varint;
}

const fieldsByNumber = new WeakMap<DescMessage, Map<number, DescField>>();

/** Checks the messages of one reply, which share the limit on values. */
export class MessageChecker {
  #values = 0;

  constructor(private readonly registry: Registry) {}

  /** Throws `ComparisonSkipped` if a message is beyond a limit, and any other error if it is not of this type. */
  check(type: DescMessage, bytes: Uint8Array, depth: number): void {
    this.#readFields(type, new BinaryReader(bytes), depth);
  }

  #count(values: number): void {
    this.#values += values;
    if (this.#values > MAX_VALUES) throw new ComparisonSkipped('too-complex');
  }

  /** Reads to the end of the bytes, or of the group. */
  #readFields(type: DescMessage, reader: BinaryReader, depth: number): void {
    if (depth > MAX_DEPTH) throw new ComparisonSkipped('too-deep');
    const fields = fieldsByNumber.get(type) ?? new Map(type.fields.map((field) => [field.number, field]));
    fieldsByNumber.set(type, fields);
    this.#count(1 + fields.size);
    while (reader.pos < reader.len) {
      const [number, wireType] = reader.tag();
      if (wireType === WireType.EndGroup) return;
      const field = fields.get(number) ?? this.registry.getExtensionFor(type, number);
      if (field) this.#readField(field, wireType, reader, depth);
      else reader.skip(wireType, number);
      if (!field || field.fieldKind === 'list' || field.fieldKind === 'map') this.#count(1);
    }
  }

  #readField(field: Field, wireType: WireType, reader: BinaryReader, depth: number): void {
    const expected = wireTypeOf(field);
    if (wireType !== expected) {
      const isPacked = field.fieldKind === 'list' && !field.message && wireType === WireType.LengthDelimited;
      if (!isPacked) throw new InvalidMessage(`a message whose field ${field.name} has another type`);
      for (const items = new BinaryReader(reader.bytes()); items.pos < items.len; items.skip(expected)) this.#count(1);
    } else if (!field.message) reader.skip(wireType);
    else if (field.fieldKind === 'map') this.#readMapEntry(field.message, new BinaryReader(reader.bytes()), depth);
    else if (wireType === WireType.StartGroup) this.#readFields(field.message, reader, depth + 1);
    else this.check(field.message, reader.bytes(), depth + 1);
  }

  #readMapEntry(valueType: DescMessage, entry: BinaryReader, depth: number): void {
    let hasValue = false;
    while (entry.pos < entry.len) {
      const [number, wireType] = entry.tag();
      hasValue ||= number === 2;
      if (number === 2) this.check(valueType, entry.bytes(), depth + 1);
      else entry.skip(wireType, number);
    }
    if (!hasValue) this.#count(valueType.fields.length);
  }
}
