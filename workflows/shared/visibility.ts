import { upsertMemo, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import { SEARCH_ATTRIBUTES } from '../../src/runs/names.js';

export const now = (): string => new Date().toISOString();

/** Keeps a run's phase where it can be listed, and read with no worker alive. Each call adds to the history. */
export function publish(memo: { phase: string } & Record<string, unknown>): void {
  upsertMemo(memo);
  // In a namespace without the attribute, an upsert would block the run, and could not be caught.
  if (workflowInfo().typedSearchAttributes.get(SEARCH_ATTRIBUTES.phase) !== undefined) {
    upsertSearchAttributes([{ key: SEARCH_ATTRIBUTES.phase, value: memo.phase }]);
  }
}
