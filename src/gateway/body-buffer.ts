/** What a chunk costs beside its bytes. */
const CHUNK_OVERHEAD = 512;
const MAX_CHUNKS = 16_384;

/** The memory that some bodies may hold together, whatever is sent. */
export class Allowance {
  constructor(private left: number) {}

  take(bytes: number): boolean {
    if (bytes > this.left) return false;
    this.left -= bytes;
    return true;
  }

  give(bytes: number): void {
    this.left += bytes;
  }
}

/** The chunks of one body, up to a limit. */
export class Body {
  /** Why it is not whole. */
  cut: 'too-large' | 'busy' | undefined;
  #chunks: Buffer[] = [];
  #size = 0;
  #taken = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly allowance: Allowance,
  ) {}

  add(chunk: Buffer): boolean {
    if (this.cut) return false;
    this.#size += chunk.length;
    // A small chunk is a view of a pool, all of which it keeps in memory.
    const cost = Math.max(chunk.length, chunk.length < Buffer.poolSize >>> 1 ? Buffer.poolSize : 0) + CHUNK_OVERHEAD;
    if (this.#size > this.maxBytes || this.#chunks.length >= MAX_CHUNKS) this.cut = 'too-large';
    else if (!this.allowance.take(cost)) this.cut = 'busy';
    else {
      this.#taken += cost;
      this.#chunks.push(chunk);
      return true;
    }
    this.release();
    return false;
  }

  bytes(): Buffer {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0] as Buffer;
  }

  release(): void {
    this.allowance.give(this.#taken);
    this.#taken = 0;
    this.#chunks = [];
  }
}
