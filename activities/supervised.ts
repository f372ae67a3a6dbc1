// What every activity does around its own work: heartbeats, the sorting of failures, and the limit on its retries.
import { activityInfo, cancellationSignal, heartbeat } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { FIRST_RETRY_MS, patienceOf, RETRY_MS, SLACK_MS } from '../src/runs/retry-budget.js';
import { asFailure } from './failures.js';

const HEARTBEAT_MS = 1000;
/** However slow they are, so that one bad moment is never final. */
const MIN_ATTEMPTS = 3;
const MAX_FAILING_WAIT_MS = 10_000;

type Activity = (...args: never[]) => Promise<unknown>;

/** The time for which this activity may be tried again, if it has the retry policy that stands for one. */
function patienceMs(): number {
  const { initialInterval, maximumInterval, maximumAttempts } = activityInfo().retryPolicy ?? {};
  const isPatient = initialInterval === FIRST_RETRY_MS && maximumInterval === RETRY_MS;
  return isPatient && maximumAttempts ? patienceOf(maximumAttempts) : Infinity;
}

/** An activity that may wait long, such as a drain, has usually gone well for most of an attempt that fails. */
const failingMs = (attemptMs: number): number =>
  activityInfo().startToCloseTimeoutMs > SLACK_MS ? Math.min(attemptMs, MAX_FAILING_WAIT_MS) : attemptMs;

function asFinal({ message, type, details }: ApplicationFailure): ApplicationFailure {
  const failure = ApplicationFailure.create({
    message,
    type: type ?? undefined,
    details: details ?? undefined,
    nonRetryable: true,
  });
  failure.stack = '';
  return failure;
}

/**
 * Heartbeats are how Temporal soon notices a dead worker, and how a cancellation reaches an activity. They also carry
 * the time that the retries have taken, which leaves out any time in which no worker was alive.
 */
export function supervised(activity: Activity): Activity {
  return async (...args) => {
    const { attempt, heartbeatDetails } = activityInfo();
    const spentMs = typeof heartbeatDetails === 'number' ? heartbeatDetails : 0;
    const startedAt = performance.now();
    const timer = setInterval(() => heartbeat(spentMs || undefined), HEARTBEAT_MS);
    try {
      return await activity(...args);
    } catch (error) {
      cancellationSignal().throwIfAborted();
      const failure = asFailure(error);
      if (attempt === 1 || failure.nonRetryable) throw failure;
      const backoffMs = Math.min(RETRY_MS, FIRST_RETRY_MS * 2 ** (attempt - 2));
      const totalMs = Math.round(spentMs + backoffMs + failingMs(performance.now() - startedAt));
      if (attempt >= MIN_ATTEMPTS && totalMs >= patienceMs()) throw asFinal(failure);
      heartbeat(totalMs);
      throw failure;
    } finally {
      clearInterval(timer);
    }
  };
}
