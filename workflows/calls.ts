import { ActivityFailure, type ActivityOptions, ApplicationFailure, proxyActivities } from '@temporalio/workflow';
import type { Activities } from '../activities/index.js';
import { messageOf } from '../src/common/errors.js';
import { FAILURES } from '../src/release/names.js';

const RETRY_MS = 2000;

/**
 * Activities under a label, retried for about `patienceMs`. That is counted in attempts, because a deadline would also
 * run while no worker is alive.
 */
export function activities(summary: string, patienceMs: number, options: ActivityOptions = {}): Activities {
  return proxyActivities<Activities>({
    summary,
    // Short, since this is how long an attempt that died with its worker holds everything up.
    startToCloseTimeout: '10s',
    // A rollback waits for nothing: the fence defeats a write that is still on its way.
    cancellationType: 'TRY_CANCEL',
    retry: {
      initialInterval: RETRY_MS / 4,
      maximumInterval: RETRY_MS,
      maximumAttempts: patienceMs === 0 ? 1 : 2 + Math.ceil(patienceMs / RETRY_MS),
    },
    ...options,
  });
}

/** For an activity that polls for up to `timeoutMs`. */
export const polling = (timeoutMs: number): ActivityOptions => ({
  startToCloseTimeout: timeoutMs + 15_000,
  heartbeatTimeout: '8s',
});

const causeOf = (error: unknown): unknown => (error instanceof ActivityFailure && error.cause ? error.cause : error);

export const reasonOf = (error: unknown): string => messageOf(causeOf(error));

export function failedWith(error: unknown, kind: keyof typeof FAILURES): boolean {
  const cause = causeOf(error);
  return cause instanceof ApplicationFailure && cause.type === FAILURES[kind];
}
