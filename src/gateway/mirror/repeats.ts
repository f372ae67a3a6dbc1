import type { Reply } from '../../analysis/diff/types.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { BodyBuffer, type MemoryBudget } from '../body-buffer.js';
import type { OutgoingRequest } from '../http-client/transfer.js';
import { Upstream } from '../routing/upstream.js';
import { BackgroundRequest } from './background-request.js';
import { CapturedReply } from './captured-reply.js';
import type { MirrorContext } from './types.js';

/** The wait before a repeat. It is just over a second, so that a timestamp in whole seconds is sure to have changed. */
const DELAY_MS = 1100;
/** Caps open repeats at this many seconds' worth, so that a stable which slows down is asked less often. */
const MAX_OPEN_SECONDS = 3;

/**
 * Sends requests to stable a second time, to learn which fields differ between two of its own replies and so are noise.
 * Repeats have a rate limit, and connections of their own.
 */
export class Repeats {
  readonly #upstreams = new Map<string, Upstream>();
  #tokens: number;
  #filledAt = performance.now();
  #open = 0;
  #closed = false;

  constructor(
    private readonly settings: MirrorSettings,
    private readonly context: MirrorContext,
    private readonly memoryBudget: MemoryBudget,
  ) {
    this.#tokens = settings.repeats / context.processes;
  }

  /**
   * Resolves to stable's second reply, or to undefined if a limit forbids the repeat or it fails. `heldBytes` is the
   * memory that the caller holds meanwhile. With `onlyIfSpare`, the repeat gives way to all others.
   */
  async repeat(
    outgoing: OutgoingRequest,
    first: Upstream,
    heldBytes: number,
    onSend: () => void,
    onlyIfSpare: boolean,
  ): Promise<Reply | undefined> {
    if (!this.#takeToken(onlyIfSpare) || !this.memoryBudget.reserve(heldBytes)) return undefined;
    this.#open++;
    await new Promise((resolve) => setTimeout(resolve, DELAY_MS).unref());
    if (!this.#closed) onSend();
    const reply = this.#closed ? undefined : await this.#send(outgoing, this.#otherThan(first));
    this.memoryBudget.release(heldBytes);
    this.#open--;
    return reply;
  }

  /** Returns an instance of stable that the caller may send one request to at once, if the rate limit has room to spare. */
  takeSpare(first: Upstream): Upstream | undefined {
    return !this.#closed && this.#takeToken(true) ? this.#otherThan(first) : undefined;
  }

  disconnect(): void {
    for (const { pool } of this.#upstreams.values()) pool.destroy();
    this.#upstreams.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  #takeToken(onlyIfSpare: boolean): boolean {
    const now = performance.now();
    const repeats = this.settings.repeats / this.context.processes;
    this.#tokens = Math.min(Math.ceil(repeats), this.#tokens + ((now - this.#filledAt) * repeats) / 1000);
    this.#filledAt = now;
    const needed = onlyIfSpare ? Math.max(1, repeats / 2) : 1;
    if (this.#tokens < needed || this.#open >= MAX_OPEN_SECONDS * repeats) return false;
    this.#tokens--;
    return true;
  }

  /** Picks another instance of stable if there is one, so that fields which name the instance count as noise too. */
  #otherThan(first: Upstream): Upstream {
    const others = this.context.stable.serving.filter((upstream) => upstream !== first);
    const { origin } = others[Math.floor(Math.random() * others.length)] ?? first;
    const upstream = this.#upstreams.get(origin) ?? new Upstream(origin, this.context.tlsOptions());
    this.#upstreams.set(origin, upstream);
    return upstream;
  }

  #send(outgoing: OutgoingRequest, upstream: Upstream): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => capture.fail('timeout'), this.settings.timeout);
      const onCaptured = (): void => {
        clearTimeout(timer);
        resolve(capture.error || capture.streaming || capture.body.overflow ? undefined : capture.toReply());
        capture.body.release();
        request.abort();
      };
      const capture = new CapturedReply(new BodyBuffer(this.settings.maxBody, this.memoryBudget), { onCaptured });
      const request = new BackgroundRequest(upstream, capture, outgoing);
    });
  }
}
