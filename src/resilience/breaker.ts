import { refuse } from '../common/errors.js';
import { neverAborted, type Policy, PolicyError, type Work, wasRefused } from './policy.js';
import { type Clock, checkRange, MAX_MS, monotonicClock, resolveSettings } from './settings.js';
import { SlidingWindow } from './window.js';

const BREAKER_MODES = ['auto', 'forced-open', 'disabled', 'metrics-only'] as const;
export type BreakerMode = (typeof BREAKER_MODES)[number];
export const BREAKER_STATES = ['closed', 'open', 'half-open', 'forced-open', 'disabled', 'metrics-only'] as const;
export type BreakerState = (typeof BREAKER_STATES)[number];

/** An ignored call is not counted, and returns its permit. */
export type CallResult = 'success' | 'failure' | 'ignored';

/** Times are in milliseconds, and rates in percent. */
export interface BreakerOptions {
  window: { calls: number } | { seconds: number };
  /** With fewer calls than this in the window, the breaker computes no rate and cannot open. */
  minimumCalls: number;
  /** The breaker opens when either rate is at or above its threshold. */
  failureRate: number;
  slowCallRate: number;
  /** A call that takes longer than this is slow. */
  slowCall: number;
  openFor: number;
  /** If this is longer than `openFor`, the wait doubles up to this each time that the half-open calls fail. */
  maxOpenFor: number;
  halfOpenCalls: number;
  /** How long the breaker waits for the half-open calls once all have started, before it opens again. */
  halfOpenFor: number;
  mode: BreakerMode;
  /** Classifies the outcome of a call to `run`. By default, whatever is thrown is a failure. */
  judge(outcome: { error: unknown } | { value: unknown }): CallResult;
  onChange(state: BreakerState, from: BreakerState): void;
  now: Clock;
}

export interface BreakerCounts {
  state: BreakerState;
  /** The number of calls in the window. */
  calls: number;
  /** The rates are null while there are fewer than `minimumCalls`. */
  failureRate: number | null;
  slowCallRate: number | null;
  /** How many calls were refused, and how often the breaker opened, since it was created. */
  refused: number;
  opened: number;
}

/** Reports how a permitted call ended, and how long it took. Only the first report counts. */
export type BreakerPermit = (result: CallResult, ms: number) => void;

const BREAKER_DEFAULTS: BreakerOptions = {
  window: { calls: 100 },
  minimumCalls: 100,
  failureRate: 50,
  slowCallRate: 100,
  slowCall: 60_000,
  openFor: 60_000,
  maxOpenFor: 0,
  halfOpenCalls: 10,
  halfOpenFor: 60_000,
  mode: 'auto',
  judge: (outcome) => ('error' in outcome ? 'failure' : 'success'),
  onChange: () => undefined,
  now: monotonicClock,
};

/** Checks a mode, and returns the state in which it starts. */
function initialStateOf(mode: BreakerMode): BreakerState {
  if (!BREAKER_MODES.includes(mode)) refuse(`a breaker's mode must be one of ${BREAKER_MODES.join(', ')}, not ${mode}`);
  return mode === 'auto' ? 'closed' : mode;
}

/** Refuses calls while too many recent ones have failed or been slow. It has no timer: reading `state` advances it. */
export class CircuitBreaker implements Policy {
  readonly #options: BreakerOptions;
  #state: BreakerState;
  /** Each state that counts calls gets a new window, so a late result from an earlier state is ignored. */
  #window!: SlidingWindow;
  #minimum = 0;
  /** The half-open calls that may still start. */
  #permits = 0;
  /** When the open state ends, or when the wait for the half-open calls does. */
  #until = Infinity;
  #reopenings = 0;
  #refused = 0;
  #opened = 0;

  constructor(options: Partial<BreakerOptions> = {}) {
    this.#options = resolveSettings(
      'a breaker',
      BREAKER_DEFAULTS,
      {
        minimumCalls: [1, 1e6, 'whole'],
        failureRate: [Number.MIN_VALUE, 100],
        slowCallRate: [Number.MIN_VALUE, 100],
        slowCall: [1, MAX_MS],
        openFor: [1, MAX_MS],
        maxOpenFor: [0, MAX_MS],
        halfOpenCalls: [1, 1e6, 'whole'],
        halfOpenFor: [1, MAX_MS],
      },
      options,
    );
    const { calls, seconds } = this.#options.window as { calls?: number; seconds?: number };
    checkRange("a breaker's window, as { calls } or { seconds },", calls ?? seconds, [1, 1e6, 'whole']);
    this.#state = initialStateOf(this.#options.mode);
    this.#beginWindow();
  }

  get state(): BreakerState {
    if (this.#until === Infinity) return this.#state;
    const now = this.#options.now();
    if (this.#state === 'half-open' && now >= this.#until) this.#open(this.#until);
    if (this.#state === 'open' && now >= this.#until) this.#enter('half-open');
    return this.#state;
  }

  /** The time until the breaker next lets a call through, if that is known. */
  get retryAfter(): number | undefined {
    return this.state === 'open' ? this.#until - this.#options.now() : undefined;
  }

  /** Sets the mode. `auto` closes the breaker, with an empty window. */
  force(mode: BreakerMode): void {
    this.#reopenings = 0;
    this.#enter(initialStateOf(mode));
  }

  counts(): BreakerCounts {
    const { state } = this;
    const { calls, failed, slow } = this.#window.totals(this.#options.now());
    const rate = (count: number): number | null => (calls < this.#minimum ? null : (100 * count) / calls);
    return {
      state,
      calls,
      failureRate: rate(failed),
      slowCallRate: rate(slow),
      refused: this.#refused,
      opened: this.#opened,
    };
  }

  /** Returns a permit for one call, or undefined if the breaker refuses it. */
  acquire(): BreakerPermit | undefined {
    const { state } = this;
    if (state === 'open' || state === 'forced-open' || (state === 'half-open' && this.#permits === 0)) {
      this.#refused++;
      return undefined;
    }
    if (state === 'half-open' && --this.#permits === 0) this.#until = this.#options.now() + this.#options.halfOpenFor;
    let window: SlidingWindow | undefined = this.#window;
    return (result, ms) => {
      if (window === this.#window) this.#record(result, ms);
      window = undefined;
    };
  }

  async run<T>(work: Work<T>, signal = neverAborted()): Promise<T> {
    signal.throwIfAborted();
    const permit = this.acquire();
    if (!permit) throw new PolicyError('breaker', this.retryAfter);
    const { now, judge } = this.#options;
    const startedAt = now();
    try {
      const value = await (async () => work(signal))().catch((error: unknown) => {
        // A caller's abort is not counted. An outer time limit aborts the signal too, but that is the callee's failure.
        const callerAborted = signal.aborted && !(signal.reason instanceof PolicyError);
        if (!callerAborted && !wasRefused(error)) permit(judge({ error }), now() - startedAt);
        throw error;
      });
      permit(judge({ value }), now() - startedAt);
      return value;
    } finally {
      permit('ignored', 0);
    }
  }

  #record(result: CallResult, ms: number): void {
    const state = this.#state;
    if (state === 'open' || state === 'disabled') return;
    if (result === 'ignored') {
      if (state === 'half-open') {
        this.#permits++;
        this.#until = Infinity;
      }
      return;
    }
    const { now, slowCall, failureRate, slowCallRate } = this.#options;
    const { calls, failed, slow } = this.#window.add(now(), result === 'failure', ms > slowCall);
    if (calls < this.#minimum || state === 'metrics-only') return;
    if (100 * failed >= failureRate * calls || 100 * slow >= slowCallRate * calls) this.#open(now());
    else if (state === 'half-open') this.force('auto');
  }

  #open(at: number): void {
    const { openFor, maxOpenFor } = this.#options;
    this.#opened++;
    this.#enter('open', at + Math.max(openFor, Math.min(maxOpenFor, openFor * 2 ** this.#reopenings++)));
  }

  #enter(state: BreakerState, until = Infinity): void {
    const from = this.#state;
    this.#state = state;
    this.#until = until;
    // An open breaker goes on showing the rates that opened it.
    if (state !== 'open') this.#beginWindow();
    if (state !== from) this.#options.onChange(state, from);
  }

  #beginWindow(): void {
    const { halfOpenCalls, minimumCalls } = this.#options;
    const window = this.#state === 'half-open' ? { calls: halfOpenCalls } : this.#options.window;
    const byCount = 'calls' in window;
    this.#window = byCount ? new SlidingWindow(window.calls, 'calls') : new SlidingWindow(window.seconds, 'seconds');
    this.#minimum = byCount ? Math.min(minimumCalls, window.calls) : minimumCalls;
    this.#permits = halfOpenCalls;
  }
}
