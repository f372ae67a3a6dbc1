/** Work that runs under a policy. It should stop when the signal aborts. */
export type Work<T> = (signal: AbortSignal) => T | Promise<T>;

/** A resilience policy, such as a circuit breaker or a retry, which decides whether and how work runs. */
export interface Policy {
  run<T>(work: Work<T>, signal?: AbortSignal): Promise<T>;
}

const REFUSALS = {
  breaker: [503, 'the circuit breaker is open'],
  bulkhead: [503, 'the bulkhead is full'],
  'rate-limit': [429, 'the rate limit is reached'],
  'time-limit': [504, 'the time limit has passed'],
} as const;

/** A policy did not let the work start, or did not wait for its end. */
export class PolicyError extends Error {
  override readonly name = 'PolicyError';
  /** The HTTP status that a server would answer with. */
  readonly status: 429 | 503 | 504;

  constructor(
    readonly policy: keyof typeof REFUSALS,
    /** The milliseconds after which the call may be tried again, if that is known. */
    readonly retryAfter?: number,
  ) {
    super(REFUSALS[policy][1]);
    this.status = REFUSALS[policy][0];
  }
}

/** Returns whether a policy refused to start the work. Such an error says nothing about the callee's health. */
export const wasRefused = (error: unknown): boolean => error instanceof PolicyError && error.policy !== 'time-limit';

/** Returns a signal that never aborts. It is a new one each time, since listeners would pile up on a shared one. */
export const neverAborted = (): AbortSignal => new AbortController().signal;

/** Nests policies into one. The first is the outermost. */
export function combinePolicies(...policies: Policy[]): Policy {
  return {
    run: async <T>(work: Work<T>, signal = neverAborted()): Promise<T> =>
      policies.reduceRight<Work<T>>((inner, policy) => (outer) => policy.run(inner, outer), work)(signal),
  };
}

export interface FallbackPolicy<Substitute> {
  run<T>(work: Work<T>, signal?: AbortSignal): Promise<T | Substitute>;
}

/** Returns a substitute when `policy` fails, unless the caller has aborted. `substitute` may throw the error again. */
export function withFallback<Substitute>(
  policy: Policy,
  substitute: (error: unknown) => Substitute | Promise<Substitute>,
): FallbackPolicy<Substitute> {
  return {
    run: (work, signal) =>
      policy.run(work, signal).catch((error: unknown) => {
        signal?.throwIfAborted();
        return substitute(error);
      }),
  };
}

/** Waits for `ms`. Unlike `setTimeout` of node:timers, it rejects with the signal's own reason when that aborts. */
export function abortableSleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const onAbort = (): void => {
      clearTimeout(timer);
      reject(signal.reason);
    };
    const timer = setTimeout(() => {
      signal.removeEventListener('abort', onAbort);
      resolve();
    }, ms);
    signal.addEventListener('abort', onAbort, { once: true });
  });
}
