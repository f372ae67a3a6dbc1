import { abortableSleep, neverAborted, type Policy, PolicyError, type Work } from './policy.js';
import { type Clock, checkRange, MAX_MS, monotonicClock, resolveSettings } from './settings.js';

/** Times are in milliseconds. */
export interface RateLimitOptions {
  /** The calls allowed in each cycle, for each key. Unused calls do not carry over. */
  limit: number;
  /** The length of a cycle. */
  per: number;
  /** How long a call may wait for a later cycle. */
  wait: number;
  /** The most keys that are tracked. Further keys share one limit until the next cycle. */
  maxKeys: number;
  now: Clock;
}

/** How long a call must wait before it starts or, if it is refused, after how long it may be tried again. */
export type RateLimitResult = { wait: number } | { retryAfter: number };

const RATE_LIMIT_DEFAULTS: RateLimitOptions = {
  limit: 0,
  per: 1000,
  wait: 0,
  maxKeys: 100_000,
  now: monotonicClock,
};

const OVERFLOW = Symbol('the keys that found no room');

/** A fixed-window rate limiter. A call that may wait reserves a permit of a later cycle. */
export class RateLimiter implements Policy {
  readonly #options: RateLimitOptions;
  readonly #startedAt: number;
  /** The permits taken since the start of this cycle, by key. Any beyond the limit are reserved in later cycles. */
  #taken = new Map<string | symbol, number>();
  /** Whether any permit of a later cycle is reserved. */
  #reserving = false;
  #cycle = 0;
  #refused = 0;

  constructor(options: Partial<RateLimitOptions> & { limit: number }) {
    checkRange('a rate limit: limit', options?.limit, [1, 1e9, 'whole']);
    this.#options = resolveSettings(
      'a rate limit',
      RATE_LIMIT_DEFAULTS,
      { per: [1, MAX_MS], wait: [0, MAX_MS], maxKeys: [1, 1e7, 'whole'] },
      options,
    );
    this.#startedAt = this.#options.now();
  }

  counts(): { keys: number; refused: number } {
    this.#advance();
    return { keys: this.#taken.size, refused: this.#refused };
  }

  /** Takes a permit. A call that could not start within its wait is refused at once. */
  take(key = ''): RateLimitResult {
    const { limit, per, wait: maxWait, maxKeys } = this.#options;
    const intoCycle = this.#advance();
    const owner = this.#taken.size < maxKeys || this.#taken.has(key) ? key : OVERFLOW;
    const taken = this.#taken.get(owner) ?? 0;
    const wait = Math.max(0, Math.floor(taken / limit) * per - intoCycle);
    if (wait > maxWait) {
      this.#refused++;
      return { retryAfter: wait };
    }
    this.#taken.set(owner, taken + 1);
    this.#reserving ||= wait > 0;
    return { wait };
  }

  /** Returns a policy that counts its calls against one key of this limiter. */
  for(key: string): Policy {
    return {
      run: async (work, signal = neverAborted()) => {
        signal.throwIfAborted();
        const turn = this.take(key);
        if ('retryAfter' in turn) throw new PolicyError('rate-limit', turn.retryAfter);
        if (turn.wait > 0) await abortableSleep(Math.ceil(turn.wait), signal);
        return work(signal);
      },
    };
  }

  run<T>(work: Work<T>, signal?: AbortSignal): Promise<T> {
    return this.for('').run(work, signal);
  }

  /** Moves on to the present cycle, and returns the time since it began. */
  #advance(): number {
    const { limit, per, now } = this.#options;
    const elapsed = now() - this.#startedAt;
    const cycle = Math.floor(elapsed / per);
    if (cycle > this.#cycle) {
      const granted = (cycle - this.#cycle) * limit;
      const carried = new Map<string | symbol, number>();
      if (this.#reserving) {
        for (const [key, taken] of this.#taken) if (taken > granted) carried.set(key, taken - granted);
      }
      this.#taken = carried;
      this.#cycle = cycle;
      this.#reserving = carried.size > 0;
    }
    return elapsed - this.#cycle * per;
  }
}
