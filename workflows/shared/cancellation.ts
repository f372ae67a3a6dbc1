// Error handling that lets a cancellation through. A workflow that swallowed one would carry on after it was cancelled.
import { isCancellation } from '@temporalio/workflow';

/** Returns the result of `work`. If `work` fails, returns the result of `onFailure`; a cancellation is rethrown. */
export async function unlessCancelled<T, F>(
  work: () => Promise<T>,
  onFailure: (error: unknown) => F,
): Promise<T | Awaited<F>> {
  try {
    return await work();
  } catch (error) {
    rethrowCancellation(error);
    return await onFailure(error);
  }
}

/** Rethrows `error` if it is a cancellation. Use it in a `catch` block that `unlessCancelled` cannot replace. */
export function rethrowCancellation(error: unknown): void {
  if (isCancellation(error)) throw error;
}

/** Rethrows `error` unless it is a cancellation. Use it where a cancellation is the expected way for work to end. */
export function ignoreCancellation(error: unknown): void {
  if (!isCancellation(error)) throw error;
}
