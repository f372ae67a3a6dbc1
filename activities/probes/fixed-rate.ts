import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Calls `tick` at a fixed rate, with the time at which each call was due. It does not wait for a call's work: a caller
 * that waited for its answers would ask least when the service is worst.
 */
export async function atFixedRate(
  everyMs: number,
  count: number,
  signal: AbortSignal,
  tick: (dueAt: number) => void,
): Promise<void> {
  const start = performance.now();
  for (let nth = 0; nth < count && !signal.aborted; nth++) {
    const dueAt = start + nth * everyMs;
    // A timer may fire a little early.
    while (dueAt > performance.now() && !signal.aborted) {
      await sleep(Math.ceil(dueAt - performance.now()), undefined, { signal }).catch(() => undefined);
    }
    if (!signal.aborted) tick(dueAt);
  }
}
