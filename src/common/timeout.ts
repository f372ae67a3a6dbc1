import { formatSetting } from './format.js';

export interface TimeoutOptions {
  /** Ends the work before its time, with the signal's own reason. */
  signal?: AbortSignal;
  /** Makes the error for work that took too long. The default says "no answer in 3s". */
  error?: () => Error;
}

/**
 * Runs `work`, and rejects once `ms` have passed, even if the work ignores the signal that it is given. Work that
 * returns in time keeps its signal, so a body that it has begun to stream is not cut.
 *
 * This sets a timer of its own, because Node 20 garbage-collects an `AbortSignal.timeout` that only `AbortSignal.any`
 * refers to, and that timeout then never fires.
 */
export async function withTimeout<T>(
  ms: number,
  work: (signal: AbortSignal) => T | PromiseLike<T>,
  { signal: outer, error = () => new Error(`no answer in ${formatSetting(ms)}`) }: TimeoutOptions = {},
): Promise<T> {
  outer?.throwIfAborted();
  const timeout = new AbortController();
  const signal = outer ? AbortSignal.any([outer, timeout.signal]) : timeout.signal;
  const timer = setTimeout(() => timeout.abort(error()), ms);
  let onAbort = (): void => undefined;
  try {
    return await new Promise<T>((resolve, reject) => {
      onAbort = () => reject(signal.reason);
      signal.addEventListener('abort', onAbort);
      Promise.resolve(work(signal)).then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
  }
}
