import { abortableSleep, neverAborted, type Policy, type Work, wasRefused } from './policy.js';
import { type Clock, MAX_MS, monotonicClock, resolveSettings } from './settings.js';
import { SlidingWindow } from './window.js';

const RETRY_BUDGET_SECONDS = 10;

/** Times are in milliseconds. */
export interface RetryOptions {
  /** The most attempts, including the first. */
  attempts: number;
  /** The wait before the first retry. */
  wait: number;
  /** Each wait is this many times the last. */
  multiplier: number;
  /** The longest wait. A callee that asks for a longer one is not tried again. */
  maxWait: number;
  /** How far a wait may vary at random, in percent either way. */
  jitter: number;
  /** The retry budget. In any ten seconds, retries may be this percentage of the calls, plus `spare`. */
  budget: number;
  spare: number;
  /** Says whether `run` should retry. By default it retries whatever is thrown, except another policy's refusal. */
  retryOn(outcome: { error: unknown } | { value: unknown }): boolean;
  /** Returns the wait that the callee asked for, if it did. Only `run` uses it. */
  retryAfter(outcome: { error: unknown } | { value: unknown }): number | undefined;
  now: Clock;
  random(): number;
}

export interface RetryCounts {
  retries: number;
  /** The retries that the retry budget did not allow. */
  overBudget: number;
}

export const RETRY_DEFAULTS: RetryOptions = {
  attempts: 3,
  wait: 500,
  multiplier: 1,
  maxWait: 10_000,
  jitter: 0,
  budget: 20,
  spare: 20,
  retryOn: (outcome) => 'error' in outcome && !wasRefused(outcome.error),
  retryAfter: () => undefined,
  now: monotonicClock,
  random: Math.random,
};

/** Retries with backoff and jitter, within a retry budget that keeps retries from swamping a callee that is down. */
export class Retry implements Policy {
  readonly #options: RetryOptions;
  /** The calls and retries of the last ten seconds. A retry is recorded as a failed call. */
  readonly #recent = new SlidingWindow(RETRY_BUDGET_SECONDS, 'seconds');
  readonly #counts: RetryCounts = { retries: 0, overBudget: 0 };

  constructor(options: Partial<RetryOptions> = {}) {
    this.#options = resolveSettings(
      'a retry',
      RETRY_DEFAULTS,
      {
        attempts: [1, 1000, 'whole'],
        wait: [0, MAX_MS],
        multiplier: [1, 100],
        maxWait: [0, MAX_MS],
        jitter: [0, 100],
        budget: [0, 100_000],
        spare: [0, 1e9],
      },
      options,
    );
  }

  counts(): RetryCounts {
    return { ...this.#counts };
  }

  /** Records the start of a call, which adds to the retry budget. */
  begin(): void {
    this.#recent.add(this.#options.now(), false, false);
  }

  /**
   * Returns how long to wait after `failed` attempts, and counts the retry. It returns undefined if no retry is allowed
   * or none could start within `timeLeft`. `asked` is the wait that the callee asked for.
   */
  next(failed: number, asked = 0, timeLeft = Infinity): number | undefined {
    const { attempts, wait, multiplier, jitter, budget, spare, now, random } = this.#options;
    const longest = Math.max(wait, this.#options.maxWait);
    if (failed >= attempts || asked > longest) return undefined;
    const backoff = wait && Math.min(longest, wait * multiplier ** (failed - 1));
    const ms = Math.max(asked, Math.min(MAX_MS, backoff * (1 + ((2 * random() - 1) * jitter) / 100)));
    if (ms >= timeLeft) return undefined;
    const { calls, failed: retries } = this.#recent.totals(now());
    if (retries + 1 > spare + ((calls - retries) * budget) / 100) {
      this.#counts.overBudget++;
      return undefined;
    }
    this.#recent.add(now(), true, false);
    this.#counts.retries++;
    return ms;
  }

  /** Runs the work. When the attempts run out, it returns or throws what the last one did. */
  async run<T>(work: Work<T>, signal = neverAborted()): Promise<T> {
    const { retryOn, retryAfter } = this.#options;
    signal.throwIfAborted();
    this.begin();
    for (let attempt = 1; ; attempt++) {
      const outcome = await (async () => work(signal))().then(
        (value) => ({ value }),
        (error: unknown) => ({ error }),
      );
      const wait = !signal.aborted && retryOn(outcome) ? this.next(attempt, retryAfter(outcome) || 0) : undefined;
      if (wait !== undefined) await abortableSleep(wait, signal);
      else if ('error' in outcome) throw outcome.error;
      else return outcome.value;
    }
  }
}
