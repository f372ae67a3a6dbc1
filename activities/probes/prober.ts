import { oneLine } from '../../src/common/format.js';

/**
 * Runs one round of a probe. It resolves if the component is up, and otherwise throws the reason. When `signal` aborts,
 * it must close whatever it has opened.
 */
export type Prober = (signal: AbortSignal) => Promise<void>;

type Scalar = string | number | boolean | null;

/** A check that the probe itself found to fail, as opposed to an error of its connection or driver. */
export class CheckFailed extends Error {}

export function describeValue(value: unknown): string {
  if (value === undefined) return 'missing';
  return typeof value === 'object' && value !== null ? 'not a single value' : oneLine(JSON.stringify(value), 200);
}

/**
 * Throws unless a query gave the wanted value. They are compared as text, since databases differ in how they return
 * numbers and booleans.
 */
export function expectAnswer(actual: unknown, wanted: Scalar | undefined): void {
  const text = (value: unknown): string => String(typeof value === 'boolean' ? Number(value) : value);
  if (wanted === undefined || (actual !== undefined && text(actual) === text(wanted))) return;
  throw new CheckFailed(
    `the answer is ${describeValue(Buffer.isBuffer(actual) ? String(actual) : actual)}, not ${describeValue(wanted)}`,
  );
}

/** Runs work, and calls `close` when it ends or is aborted. */
export async function withCleanup(signal: AbortSignal, close: () => void, work: () => Promise<void>): Promise<void> {
  signal.addEventListener('abort', close, { once: true });
  try {
    await work();
  } finally {
    signal.removeEventListener('abort', close);
    if (!signal.aborted) close();
  }
}
