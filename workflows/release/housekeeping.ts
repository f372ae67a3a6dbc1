import { workflowInfo } from '@temporalio/workflow';
import { continueAsNewIfNeeded } from '../shared/continue-as-new.js';
import type { Run } from './run.js';

const MAX_EVENTS_IN_A_CALL = 10_000;

/** Hands the release to a new run once its history is long. Commands live in the state, so they go with it. */
export function keepHistoryShort(run: Run): Promise<void> {
  return continueAsNewIfNeeded({
    args: () => [run.plan, run.state],
    maxEvents: run.plan.maxEvents,
    // A call in progress would be lost, and a slow webhook might never get to answer.
    postpone: run.calling.size > 0 && workflowInfo().historyLength < MAX_EVENTS_IN_A_CALL,
    beforeContinuing: async () => {
      await run.flushNotices();
      run.throwIfStopped();
    },
  });
}
