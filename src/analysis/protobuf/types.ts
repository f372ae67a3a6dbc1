/** The most that a service's descriptors may take, from reflection or from a file. */
export const MAX_SCHEMA_BYTES = 16 * 2 ** 20;

export interface MethodTraits {
  /** Whether the requests or the replies are a stream. */
  isStream: boolean;
  /** Whether the method has `option idempotency_level = NO_SIDE_EFFECTS`. */
  hasNoSideEffects: boolean;
}

/** A serialized descriptor set. Its memory is shared, so handing it to another thread copies nothing. */
export interface Descriptors {
  /** A hash of the bytes. */
  id: string;
  bytes: Uint8Array;
}

export interface Schema {
  descriptors: Descriptors;
  /** By names such as `shop.v1.Catalog/GetItem`. */
  methods: Map<string, MethodTraits>;
}

/** Thrown when bytes are not a message of the expected type. Its text names no value, and reads as a noun. */
export class InvalidMessage extends Error {}
