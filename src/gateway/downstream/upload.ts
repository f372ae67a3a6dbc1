import type { IncomingMessage } from 'node:http';
import { HOP_BY_HOP, without } from '../http-client/headers.js';

/** How long the rest of a body that nobody wants is read. Closing at once could lose the client its reply. */
const LINGER_MS = 5000;
/** What keeping a chunk costs beside its bytes. The first few are free, so that the limit is one of bytes. */
const CHUNKS = { overhead: 256, free: 256 };
const NO_TRAILERS = [...HOP_BY_HOP, 'content-length', 'host'];

export interface Outlet {
  write(chunk: Buffer): boolean;
  finish(trailers: readonly string[]): void;
}

export interface Watcher {
  onChunk(chunk: Buffer): void;
  onWhole(): void;
}

export interface UploadRules {
  /** How much is kept, to be sent again. */
  keep: number;
  maxBytes: number;
  pauseMs: number;
  /** Called before the first read. */
  invite(): void;
  onBreach(limit: 'bodySize' | 'bodyTimeout'): void;
}

/** A request's body. It is read only as fast as an upstream takes it, and not at all before there is one. */
export class Upload {
  #kept: Buffer[] | undefined = [];
  #watchers: Watcher[] = [];
  #outlet: Outlet | undefined;
  #timer: NodeJS.Timeout | undefined;
  #onLost: (() => void) | undefined;
  #size = 0;
  #movedAt = 0;
  #invited = false;
  #ended = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly rules: UploadRules,
  ) {}

  /** Whether all that has been read of it is still here. */
  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** When an upstream last took some of it; now, while it is the client that is waited for. */
  get movedAt(): number {
    return this.#timer ? performance.now() : this.#movedAt;
  }

  watch(watcher: Watcher): void {
    this.#watchers.push(watcher);
  }

  /** An outlet that is new gets it from the start. */
  feed(outlet: Outlet): void {
    if (outlet !== this.#outlet) {
      this.#outlet = outlet;
      for (const chunk of this.#kept ?? []) outlet.write(chunk);
      if (this.#ended) outlet.finish(this.#trailers());
    }
    if (this.#ended) return;
    if (!this.#invited) {
      this.#invited = true;
      this.rules.invite();
      this.request.on('data', this.#onData).on('end', this.#onEnd);
    }
    this.#timer ??= setTimeout(() => this.rules.onBreach('bodyTimeout'), this.rules.pauseMs);
    this.request.resume();
  }

  withhold(outlet: Outlet | undefined): void {
    if (outlet !== this.#outlet) return;
    this.#outlet = undefined;
    this.#pause();
  }

  /** All of it; or nothing, if it is more than is kept or does not arrive. */
  whole(): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      const finish = (): void => resolve(this.#kept && this.#ended ? Buffer.concat(this.#kept) : undefined);
      this.#onLost = finish;
      if (this.#kept) this.feed({ write: () => true, finish });
      else finish();
    });
  }

  /** The reply is complete. What was not read is dropped, so that the connection can carry the next request. */
  drop(): void {
    const { request } = this;
    this.#outlet = undefined;
    this.#lose();
    this.#pause();
    if (this.#ended) return;
    // A copy may still be waiting for the rest.
    if (!this.#invited) request.on('data', this.#onData).on('end', this.#onEnd);
    this.#invited = true;
    request.resume();
    if (request.complete || request.socket.destroyed) return;
    setTimeout(() => request.complete || request.socket.destroy(), LINGER_MS).unref();
  }

  #trailers(): string[] {
    return without(this.request.rawTrailers, NO_TRAILERS);
  }

  #lose(): void {
    this.#kept = undefined;
    this.#onLost?.();
  }

  #pause(): void {
    if (this.#timer) this.#movedAt = performance.now();
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!this.#ended) this.request.pause();
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#size += chunk.length;
    this.#timer?.refresh();
    if (this.#size > this.rules.maxBytes) {
      this.rules.onBreach('bodySize');
      return;
    }
    const overhead = CHUNKS.overhead * Math.max(0, (this.#kept?.length ?? 0) - CHUNKS.free);
    if (this.#size + overhead > this.rules.keep) this.#lose();
    this.#kept?.push(chunk);
    for (const watcher of this.#watchers) watcher.onChunk(chunk);
    if (this.#outlet?.write(chunk) === false) this.#pause();
  };

  readonly #onEnd = (): void => {
    if (this.#size > this.rules.maxBytes) return;
    this.#ended = true;
    this.#pause();
    this.#outlet?.finish(this.#trailers());
    for (const watcher of this.#watchers) watcher.onWhole();
  };
}
