import { formatSetting } from './format.js';

/**
 * Gives a call a signal that aborts with `outer` or after `ms`. `AbortSignal.timeout` will not do: Node 20 collects one
 * that only `AbortSignal.any` refers to, and it then never fires.
 */
export async function limited<T>(
  ms: number,
  outer: AbortSignal,
  call: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const clock = new AbortController();
  const timer = setTimeout(() => clock.abort(), ms);
  try {
    return await call(AbortSignal.any([outer, clock.signal]));
  } catch (error) {
    throw clock.signal.aborted ? new Error(`no answer in ${formatSetting(ms)}`) : error;
  } finally {
    clearTimeout(timer);
  }
}
