import { upsertMemo, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import { SEARCH_ATTRIBUTES } from '../../src/runs/names.js';

/** Returns the workflow's clock as an ISO timestamp. */
export const now = (): string => new Date().toISOString();

/**
 * Puts a run's phase into its memo and its search attributes, where clients can list it and read it while no worker is
 * running. Each call adds to the history.
 */
export function publishPhase(memo: { phase: string } & Record<string, unknown>): void {
  upsertMemo(memo);
  // In a namespace that lacks the attribute, an upsert would fail every workflow task, and that cannot be caught.
  if (workflowInfo().typedSearchAttributes.get(SEARCH_ATTRIBUTES.phase) !== undefined) {
    upsertSearchAttributes([{ key: SEARCH_ATTRIBUTES.phase, value: memo.phase }]);
  }
}
