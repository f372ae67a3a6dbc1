import { HOP_BY_HOP, omitHeaders } from '../http-client/headers.js';
import type { RequestBody } from './client-stream.js';

/** How long the rest of an unwanted body is read. Closing the connection at once could lose the client its reply. */
const LINGER_MS = 5000;
/**
 * The memory that a buffered chunk takes beside its bytes. The first `free` chunks are not charged for it, so that for
 * ordinary bodies the limit is simply one of bytes.
 */
const CHUNKS = { overhead: 256, free: 256 };
const FORBIDDEN_TRAILERS = [...HOP_BY_HOP, 'content-length', 'host'];

export interface UploadTarget {
  /** Returns false to pause the upload until `pipeTo` is called again. */
  write(chunk: Buffer): boolean;
  finish(trailers: readonly string[]): void;
}

/** Sees each chunk once, and cannot slow the upload down. */
export interface UploadObserver {
  onChunk(chunk: Buffer): void;
  onComplete(): void;
}

export interface UploadOptions {
  /** How much of the body is buffered, so that it can be sent again. */
  replayBytes: number;
  maxBytes: number;
  /** How long the client may send nothing while the gateway waits for more. */
  idleTimeoutMs: number;
  /** Called before the first read, which is the moment to send 100 Continue. */
  onFirstRead(): void;
  onLimitExceeded(limit: 'bodySize' | 'bodyTimeout'): void;
}

/** Streams a request's body. It is read only as fast as an upstream takes it, and not at all until one is ready. */
export class Upload {
  #replayBuffer: Buffer[] | undefined = [];
  #observers: UploadObserver[] = [];
  #target: UploadTarget | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #onReplayLost: (() => void) | undefined;
  #size = 0;
  #progressAt = 0;
  #reading = false;
  #waitingForClient = false;
  #ended = false;

  constructor(
    private readonly body: RequestBody,
    private readonly options: UploadOptions,
  ) {}

  /** Whether all that has been read so far is still buffered. */
  get replayable(): boolean {
    return this.#replayBuffer !== undefined;
  }

  /** When an upstream last took some of the body. While the gateway waits for the client, this is the present time. */
  get progressAt(): number {
    return this.#waitingForClient ? performance.now() : this.#progressAt;
  }

  /** Frees the buffer, once nothing can ask for the body again. A stream may last for hours. */
  stopBuffering(): void {
    this.#dropReplayBuffer();
  }

  observe(observer: UploadObserver): void {
    this.#observers.push(observer);
  }

  /** Starts or resumes sending the body. A new target, such as a retry, first gets all that was buffered. */
  pipeTo(target: UploadTarget): void {
    if (target !== this.#target) {
      this.#target = target;
      for (const chunk of this.#replayBuffer ?? []) target.write(chunk);
      if (this.#ended) target.finish(this.#trailers());
    }
    if (this.#ended) return;
    if (!this.#reading) {
      this.#reading = true;
      this.options.onFirstRead();
      this.body.readable.on('data', this.#onData).on('end', this.#onEnd);
    }
    const { idleTimeoutMs, onLimitExceeded } = this.options;
    if (idleTimeoutMs < Infinity) this.#idleTimer ??= setTimeout(onLimitExceeded, idleTimeoutMs, 'bodyTimeout');
    this.#waitingForClient = true;
    this.body.readable.resume();
  }

  /** Stops sending the body to this target, if it is the current one. */
  unpipe(target: UploadTarget | undefined): void {
    if (target !== this.#target) return;
    this.#target = undefined;
    this.#pause();
  }

  /** Resolves to the whole body, or to undefined if that is larger than the replay buffer or never arrives. */
  readAll(): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      const finish = (): void =>
        resolve(this.#replayBuffer && this.#ended ? Buffer.concat(this.#replayBuffer) : undefined);
      this.#onReplayLost = finish;
      if (this.#replayBuffer) this.pipeTo({ write: () => true, finish });
      else finish();
    });
  }

  /** Reads and discards the rest once the reply is complete, so that the connection can carry the next request. */
  discardRest(): void {
    const { body } = this;
    this.#target = undefined;
    this.#dropReplayBuffer();
    this.#pause();
    if (this.#ended) return;
    // A mirror may still be observing, and needs the rest.
    if (!this.#reading) body.readable.on('data', this.#onData).on('end', this.#onEnd);
    this.#reading = true;
    body.readable.resume();
    if (body.isArriving) setTimeout(() => body.isArriving && body.cutOff(), LINGER_MS).unref();
  }

  #trailers(): string[] {
    return omitHeaders(this.body.rawTrailers, FORBIDDEN_TRAILERS);
  }

  #dropReplayBuffer(): void {
    this.#replayBuffer = undefined;
    this.#onReplayLost?.();
  }

  #pause(): void {
    if (this.#waitingForClient) this.#progressAt = performance.now();
    this.#waitingForClient = false;
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    if (!this.#ended) this.body.readable.pause();
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#size += chunk.length;
    this.#idleTimer?.refresh();
    if (this.#size > this.options.maxBytes) {
      this.options.onLimitExceeded('bodySize');
      return;
    }
    const overhead = CHUNKS.overhead * Math.max(0, (this.#replayBuffer?.length ?? 0) - CHUNKS.free);
    if (this.#size + overhead > this.options.replayBytes) this.#dropReplayBuffer();
    this.#replayBuffer?.push(chunk);
    for (const observer of this.#observers) observer.onChunk(chunk);
    if (this.#target?.write(chunk) === false) this.#pause();
  };

  readonly #onEnd = (): void => {
    if (this.#size > this.options.maxBytes || this.body.isCutShort) return;
    this.#ended = true;
    this.#pause();
    this.#target?.finish(this.#trailers());
    for (const observer of this.#observers) observer.onComplete();
  };
}
