/** Keeps the values that were used last, up to a total size. */
export class LruMap<Value> {
  /** The entries are in the order of last use, oldest first. */
  readonly #entries = new Map<string, Value>();
  #size = 0;

  constructor(
    private readonly maxSize: number,
    private readonly sizeOf: (value: Value) => number,
  ) {}

  get(key: string): Value | undefined {
    const value = this.#entries.get(key);
    return value === undefined ? undefined : this.set(key, value);
  }

  set(key: string, value: Value): Value {
    this.#delete(key);
    this.#entries.set(key, value);
    this.#size += this.sizeOf(value);
    while (this.#size > this.maxSize) this.#delete(this.#entries.keys().next().value as string);
    return value;
  }

  #delete(key: string): void {
    const value = this.#entries.get(key);
    if (value !== undefined) this.#size -= this.sizeOf(value);
    this.#entries.delete(key);
  }
}
