import { CancellationScope, CancelledFailure, makeContinueAsNewFunc, workflowInfo } from '@temporalio/workflow';

/** The limit is well below Temporal's own advice, so that a new worker replays a run in a moment. */
const DEFAULT_MAX_EVENTS = 2000;

export interface ContinueAsNewOptions {
  /** Returns the arguments of the next run. It is called last, so that it sees every signal handled until then. */
  args: () => unknown[];
  /** The number of history events from which the workflow continues as new. */
  maxEvents?: number;
  /** Continues as new however short the history is. */
  force?: boolean;
  /** Keeps the current run going, because it holds something that `args` cannot carry. */
  postpone?: boolean;
  /** Finishes what must not outlive the current run. It may throw to prevent the continue-as-new. */
  beforeContinuing?: () => Promise<void>;
  /** Whether the next run starts with the memo as it is now. The default is true. */
  carryMemo?: boolean;
}

/** Continues the workflow as new if its history is long, in which case this function does not return. */
export async function continueAsNewIfNeeded(options: ContinueAsNewOptions): Promise<void> {
  const { args, maxEvents = DEFAULT_MAX_EVENTS, force, postpone, beforeContinuing, carryMemo = true } = options;
  const { historyLength, continueAsNewSuggested, memo, typedSearchAttributes } = workflowInfo();
  const isDue = force || continueAsNewSuggested || historyLength >= maxEvents;
  if (!isDue || postpone) return;

  if (beforeContinuing) await beforeContinuing();
  // Temporal does not pass a cancellation on to the next run, so it would be lost.
  if (CancellationScope.current().consideredCancelled) throw new CancelledFailure('the workflow was cancelled');
  await makeContinueAsNewFunc({ memo: carryMemo ? memo : undefined, typedSearchAttributes })(...args());
}
