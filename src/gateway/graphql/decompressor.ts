import type { Transform } from 'node:stream';
import * as zlib from 'node:zlib';

/** The reply never waits for the decompressor, which gives up once it is this far behind. */
const MAX_BACKLOG_BYTES = 16 * 2 ** 20;

/** A few kilobytes can expand to gigabytes, so reading stops at this much output, plus this multiple of the input. */
const MAX_OUTPUT = { bytes: 16 * 2 ** 20, ratio: 200 };

const CODINGS = new Map<string, ((first: Buffer) => Transform) | undefined>([
  ['gzip', () => zlib.createGunzip()],
  ['x-gzip', () => zlib.createGunzip()],
  // The standard asks for a zlib wrapper, whose first byte names method 8, but some servers leave it out.
  ['deflate', ([first = 0]) => ((first & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
  ['br', () => zlib.createBrotliDecompress()],
  // Node has zstd from version 22.15.
  ['zstd', 'createZstdDecompress' in zlib ? () => (zlib as unknown as Zstd).createZstdDecompress() : undefined],
]);

interface Zstd {
  createZstdDecompress(): Transform;
}

/** Decompresses a reply on Node's thread pool while it passes to the client, and holds none of the result. */
export class Decompressor {
  #stream: Transform | undefined;
  #allowedBytes = MAX_OUTPUT.bytes;
  #closed: Promise<void> = Promise.resolve();

  constructor(
    private readonly coding: string,
    private readonly onData: (bytes: Buffer) => void,
  ) {}

  static knows(coding: string): boolean {
    return CODINGS.get(coding) !== undefined;
  }

  write(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#allowedBytes += MAX_OUTPUT.ratio * chunk.length;
    this.#stream ??= this.#open(chunk);
    if (this.#stream.writableLength > MAX_BACKLOG_BYTES) this.#stream.destroy();
    if (!this.#stream.destroyed) this.#stream.write(chunk);
  }

  /** Resolves once all that could be decompressed has been passed on. */
  end(): Promise<void> {
    this.#stream?.end();
    return this.#closed;
  }

  #open(first: Buffer): Transform {
    const stream = (CODINGS.get(this.coding) as (first: Buffer) => Transform)(first);
    this.#closed = new Promise((resolve) => stream.once('close', resolve));
    stream.on('data', (bytes: Buffer) => {
      this.onData(bytes);
      this.#allowedBytes -= bytes.length;
      if (this.#allowedBytes < 0) stream.destroy();
    });
    // A corrupt reply is judged by the part that could be read.
    return stream.on('error', () => undefined);
  }
}
