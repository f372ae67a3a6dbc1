import { neverAborted, type Policy, PolicyError, type Work } from './policy.js';
import { MAX_MS, resolveSettings } from './settings.js';

export interface BulkheadOptions {
  /** The most calls that may run at once. */
  limit: number;
  /** How long a call may wait for a slot, in milliseconds. */
  wait: number;
  maxWaiting: number;
}

/** Releases a slot. Only the first call counts. */
export type ReleaseSlot = () => void;

const BULKHEAD_DEFAULTS: BulkheadOptions = { limit: 25, wait: 0, maxWaiting: 100 };

/** Limits how many calls run at once. Waiting calls get their slots in the order in which they came. */
export class Bulkhead implements Policy {
  readonly #options: BulkheadOptions;
  readonly #waiting = new Set<(release: ReleaseSlot) => void>();
  #active = 0;
  #refused = 0;

  constructor(options: Partial<BulkheadOptions> = {}) {
    this.#options = resolveSettings(
      'a bulkhead',
      BULKHEAD_DEFAULTS,
      { limit: [1, 1e6, 'whole'], wait: [0, MAX_MS], maxWaiting: [0, 1e6, 'whole'] },
      options,
    );
  }

  counts(): { active: number; waiting: number; refused: number } {
    return { active: this.#active, waiting: this.#waiting.size, refused: this.#refused };
  }

  /** Acquires a slot and returns its release function, or undefined if none frees up in time or the signal aborts. */
  async enter(signal?: AbortSignal): Promise<ReleaseSlot | undefined> {
    const { limit, wait, maxWaiting } = this.#options;
    if (signal?.aborted) return undefined;
    if (this.#active < limit) return this.#take();
    const release = wait > 0 && this.#waiting.size < maxWaiting ? await this.#queue(wait, signal) : undefined;
    if (!release && !signal?.aborted) this.#refused++;
    return release;
  }

  async run<T>(work: Work<T>, signal = neverAborted()): Promise<T> {
    const release = await this.enter(signal);
    try {
      signal.throwIfAborted();
      if (!release) throw new PolicyError('bulkhead');
      return await work(signal);
    } finally {
      release?.();
    }
  }

  #queue(ms: number, signal: AbortSignal | undefined): Promise<ReleaseSlot | undefined> {
    return new Promise((resolve) => {
      const end = (release?: ReleaseSlot): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', giveUp);
        this.#waiting.delete(end);
        resolve(release);
      };
      const giveUp = (): void => end();
      const timer = setTimeout(giveUp, ms);
      signal?.addEventListener('abort', giveUp);
      this.#waiting.add(end);
    });
  }

  #take(): ReleaseSlot {
    let held = true;
    this.#active++;
    return () => {
      if (!held) return;
      held = false;
      this.#active--;
      const [next] = this.#waiting;
      next?.(this.#take());
    };
  }
}
