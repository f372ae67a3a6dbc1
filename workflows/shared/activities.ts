import {
  ActivityFailure,
  type ActivityOptions,
  ApplicationFailure,
  ChildWorkflowFailure,
  proxyActivities,
  TimeoutFailure,
} from '@temporalio/workflow';
import type { Target } from '../../activities/context.js';
import type { Activities } from '../../activities/index.js';
import { messageOf } from '../../src/common/errors.js';
import { UNREADABLE } from '../../src/release/commands.js';
import { FAILURES } from '../../src/runs/names.js';
import { attemptsFor, FIRST_RETRY_MS, RETRY_MS, SLACK_MS } from '../../src/runs/retry-budget.js';

const UNDECODED =
  'The worker cannot decode its input. Is SLIPWAY_PAYLOAD_KEY the same there as where the run was started?';

/**
 * Activities under a label, retried for about `patienceMs`. A deadline would also run while no worker is alive, so
 * the policy counts attempts, and the worker ends them sooner if they are slow.
 */
export function activities(summary: string, patienceMs: number, options: ActivityOptions = {}): Activities {
  return proxyActivities<Activities>({
    summary,
    startToCloseTimeout: SLACK_MS,
    // How long an attempt that died with its worker holds everything up.
    heartbeatTimeout: '6s',
    // A rollback waits for nothing: the fence defeats a write that is still on its way.
    cancellationType: 'TRY_CANCEL',
    retry: {
      initialInterval: FIRST_RETRY_MS,
      maximumInterval: RETRY_MS,
      maximumAttempts: attemptsFor(patienceMs),
    },
    ...options,
  });
}

export const targetOf = ({ service, traffic, workload, slots }: Target): Target => ({
  service,
  traffic,
  workload,
  slots,
});

/** For an activity that may wait for up to `timeoutMs`. */
export const lasting = (timeoutMs: number): ActivityOptions => ({ startToCloseTimeout: timeoutMs + SLACK_MS });

const causeOf = (error: unknown): unknown =>
  error instanceof ActivityFailure || error instanceof ChildWorkflowFailure ? (error.cause ?? error) : error;

export const reasonOf = (error: unknown): string => messageOf(causeOf(error));

export function failedWith(error: unknown, kind: keyof typeof FAILURES): boolean {
  const cause = causeOf(error);
  return cause instanceof ApplicationFailure && cause.type === FAILURES[kind];
}

/** Whether an activity's worker died, or none came for it. */
export function lostItsWorker(error: unknown): boolean {
  const cause = causeOf(error);
  return cause instanceof TimeoutFailure && ['HEARTBEAT', 'SCHEDULE_TO_START'].includes(cause.timeoutType ?? '');
}

/** Whether the route is no longer as the release left it. */
export const isSetback = (error: unknown): boolean =>
  (['lapsed', 'refused', 'drifted'] as const).some((kind) => failedWith(error, kind));

/** Any other error here would leave it open for ever, holding its id. */
export function requirePlan<T>(plan: { format: number }, command: string, open: () => T, formats = [1]): T {
  if ((plan as object) === UNREADABLE) throw ApplicationFailure.nonRetryable(UNDECODED, FAILURES.badInput);
  try {
    if (!formats.includes(plan.format)) throw new Error(`its format is ${plan.format}`);
    return open();
  } catch (error) {
    const advice = `start it with \`slipway ${command}\` or with the client of this version`;
    throw ApplicationFailure.nonRetryable(
      `The input is not a ${command} plan (${error}); ${advice}`,
      FAILURES.badInput,
    );
  }
}
