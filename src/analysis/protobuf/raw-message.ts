import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';

/** Reads a message's fields by number. It does not look inside a field until asked, so it is quick on a large one. */
export class RawMessage {
  readonly #delimited = new Map<number, Uint8Array[]>();
  readonly #numbers = new Map<number, number>();

  /** Throws if the bytes are not a protobuf message. */
  constructor(bytes: Uint8Array) {
    const reader = new BinaryReader(bytes);
    while (reader.pos < reader.len) {
      const [field, wireType] = reader.tag();
      if (wireType === WireType.Varint) this.#numbers.set(field, reader.int32());
      else if (wireType !== WireType.LengthDelimited) reader.skip(wireType, field);
      else if (this.#delimited.has(field)) this.bytes(field).push(reader.bytes());
      else this.#delimited.set(field, [reader.bytes()]);
    }
  }

  number(field: number): number {
    return this.#numbers.get(field) ?? 0;
  }

  bytes(field: number): Uint8Array[] {
    return this.#delimited.get(field) ?? [];
  }

  strings(field: number): string[] {
    return this.bytes(field).map((bytes) => Buffer.from(bytes).toString());
  }

  string(field: number): string {
    return this.strings(field).at(-1) ?? '';
  }

  messages(field: number): RawMessage[] {
    return this.bytes(field).map((bytes) => new RawMessage(bytes));
  }
}
