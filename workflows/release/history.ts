import { makeContinueAsNewFunc, workflowInfo } from '@temporalio/workflow';
import type { Run } from './run.js';

/** Well below Temporal's own advice, so that a new worker replays a run in a moment. */
const MAX_EVENTS = 2000;
const MAX_EVENTS_IN_A_CALL = 10_000;

/** Hands the release to a new run once its history is long. Commands live in the state, so they go with it. */
export async function keepHistoryShort(run: Run): Promise<void> {
  const { historyLength, continueAsNewSuggested, memo, typedSearchAttributes } = workflowInfo();
  if (!continueAsNewSuggested && historyLength < (run.plan.maxEvents ?? MAX_EVENTS)) return;
  // A call in progress would be lost, and a slow webhook might never get to answer.
  if (run.calling.size > 0 && historyLength < MAX_EVENTS_IN_A_CALL) return;
  await run.flushNotices();
  // A cancellation does not pass to the next run.
  run.throwIfStopped();
  await makeContinueAsNewFunc({ memo, typedSearchAttributes })(run.plan, run.state);
}
