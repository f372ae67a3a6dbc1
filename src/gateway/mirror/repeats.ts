import type { Reply } from '../../analysis/diff/types.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { type Allowance, Body } from '../body-buffer.js';
import type { Outgoing } from '../http-client/transfer.js';
import { Upstream } from '../routing/upstream.js';
import { Leg } from './background-request.js';
import { Capture } from './captured-reply.js';
import type { MirrorContext } from './mirror.js';

/** Just over a second, so that a clock that counts in seconds is sure to have moved. */
const DELAY_MS = 1100;
/** In seconds' worth of repeats. A stable that slows down is asked less, not more. */
const MAX_OPEN = 3;

/** Asks stable again, at a bounded rate and on connections of its own. */
export class Repeats {
  readonly #pools = new Map<string, Upstream>();
  #tokens: number;
  #filledAt = performance.now();
  #open = 0;
  #closed = false;

  constructor(
    private readonly settings: MirrorSettings,
    private readonly context: MirrorContext,
    private readonly allowance: Allowance,
  ) {
    this.#tokens = settings.repeats / context.processes;
  }

  /** The second reply; or nothing, if the request may not be repeated now or that fails. `held` is what the caller keeps meanwhile. */
  async ask(outgoing: Outgoing, first: Upstream, held: number, onSend: () => void): Promise<Reply | undefined> {
    if (!this.#admits() || !this.allowance.take(held)) return undefined;
    this.#open++;
    await new Promise((resolve) => setTimeout(resolve, DELAY_MS).unref());
    if (!this.#closed) onSend();
    const reply = this.#closed ? undefined : await this.#send(outgoing, this.#otherThan(first));
    this.allowance.give(held);
    this.#open--;
    return reply;
  }

  disconnect(): void {
    for (const { pool } of this.#pools.values()) pool.destroy();
    this.#pools.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  #admits(): boolean {
    const [now, repeats] = [performance.now(), this.settings.repeats / this.context.processes];
    this.#tokens = Math.min(Math.ceil(repeats), this.#tokens + ((now - this.#filledAt) * repeats) / 1000);
    this.#filledAt = now;
    if (this.#tokens < 1 || this.#open >= MAX_OPEN * repeats) return false;
    this.#tokens--;
    return true;
  }

  /** Another instance, if there is one: then what names an instance is noise too. */
  #otherThan(first: Upstream): Upstream {
    const others = this.context.stable.serving.filter((upstream) => upstream !== first);
    const { origin } = others[Math.floor(Math.random() * others.length)] ?? first;
    const upstream = this.#pools.get(origin) ?? new Upstream(origin, this.context.trust());
    this.#pools.set(origin, upstream);
    return upstream;
  }

  #send(outgoing: Outgoing, upstream: Upstream): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => capture.fail('timeout'), this.settings.timeout);
      const onCaptured = (): void => {
        clearTimeout(timer);
        resolve(capture.fault || capture.streaming || capture.body.cut ? undefined : capture.reply());
        capture.body.release();
        leg.abandon();
      };
      const capture = new Capture(new Body(this.settings.maxBody, this.allowance), { onCaptured });
      const leg = new Leg(upstream, capture, outgoing);
    });
  }
}
