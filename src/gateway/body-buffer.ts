/** The memory that a chunk takes beside its own bytes. */
const CHUNK_OVERHEAD = 512;
const MAX_CHUNKS = 16_384;

/** Caps the memory that a group of buffered bodies holds, whatever clients and upstreams send. */
export class MemoryBudget {
  constructor(private freeBytes: number) {}

  /** Returns false, and reserves nothing, if that much is not free. */
  reserve(bytes: number): boolean {
    if (bytes > this.freeBytes) return false;
    this.freeBytes -= bytes;
    return true;
  }

  release(bytes: number): void {
    this.freeBytes += bytes;
  }
}

/** Collects the chunks of one body, up to a size limit and within a memory budget. */
export class BodyBuffer {
  /** Set once the body is dropped: it was over the size limit, or the memory budget was used up (`busy`). */
  overflow: 'too-large' | 'busy' | undefined;
  #chunks: Buffer[] = [];
  #size = 0;
  #reserved = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly memoryBudget: MemoryBudget,
  ) {}

  /** Returns false if the body has overflowed, and its chunks are then released. */
  add(chunk: Buffer): boolean {
    if (this.overflow) return false;
    this.#size += chunk.length;
    // A small chunk is a view of one of Node's buffer pools, and keeps that whole pool in memory.
    const cost = Math.max(chunk.length, chunk.length < Buffer.poolSize >>> 1 ? Buffer.poolSize : 0) + CHUNK_OVERHEAD;
    if (this.#size > this.maxBytes || this.#chunks.length >= MAX_CHUNKS) this.overflow = 'too-large';
    else if (!this.memoryBudget.reserve(cost)) this.overflow = 'busy';
    else {
      this.#reserved += cost;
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
    this.memoryBudget.release(this.#reserved);
    this.#reserved = 0;
    this.#chunks = [];
  }
}
