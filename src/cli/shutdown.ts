// How a command ends: on a signal, and by stopping what it has started.
import { constants } from 'node:os';

/**
 * Resolves at the first Ctrl-C or SIGTERM, with the exit code that stands for it. A second signal ends the process at
 * once.
 */
export function waitForInterrupt(): Promise<number> {
  let interruptedAt = Infinity;
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) {
      process.on(signal, () => {
        const code = 128 + constants.signals[signal];
        // npm passes on a signal that the terminal has already sent, so one key press can arrive twice.
        if (performance.now() > interruptedAt + 500) process.exit(code);
        interruptedAt = Math.min(interruptedAt, performance.now());
        resolve(code);
      });
    }
  });
}

export type Defer = (stop: () => Promise<unknown>) => void;

/** Runs work that starts things, and stops them in reverse order however it ends. */
export async function withCleanup<T>(work: (defer: Defer) => Promise<T>): Promise<T> {
  const stops: (() => Promise<unknown>)[] = [];
  try {
    return await work((stop) => stops.unshift(stop));
  } finally {
    // Stopping a part that has failed throws its error again, and the other parts must still be stopped.
    for (const stop of stops) await stop().catch(() => undefined);
  }
}
