// Decides what follows an attempt to deliver a queued write: it is delivered, dead-lettered or retried.
import { formatSetting, plural } from '../common/format.js';
import type { DeliveryOutcome, WritePlan } from './write.js';

const FIRST_WAIT_MS = 500;
/** The longest `Retry-After` that is honoured. */
const MAX_RETRY_AFTER_MS = 3_600_000;
/** These statuses mean that the upstream is down or busy. They do not count against the write's attempts. */
const UNAVAILABLE = [429, 502, 503, 504];
/** These client errors may pass. An upstream also answers 409 while it is still processing the same idempotency key. */
const TRANSIENT = [408, 409, 425];

/** The upstream's reply, or why there was none. `unreadable` means that the gateway has no key to decrypt the write. */
export type AttemptResult = { status: number; retryAfterMs?: number } | { problem: string; unreadable?: boolean };

/** The attempts so far to deliver the write at the head of an ordered queue. */
export interface AttemptCounts {
  made: number;
  /** The attempts that count against the limit, which leaves out those that found the upstream down or busy. */
  failed: number;
}

export const NO_ATTEMPTS: AttemptCounts = { made: 0, failed: 0 };

/** Says to try the write again after `waitMs`. */
export interface RetryLater {
  tries: AttemptCounts;
  waitMs: number;
  problem: string;
}

/** Returns how the write ends, or when to try it again. `waitedMs` is how long it has been queued. */
export function afterAttempt(
  { attempts, maxWait, expireAfter }: Pick<WritePlan, 'attempts' | 'maxWait' | 'expireAfter'>,
  before: AttemptCounts,
  answer: AttemptResult,
  waitedMs: number,
): DeliveryOutcome | RetryLater {
  const { status, retryAfterMs = 0 } = 'status' in answer ? answer : { status: undefined };
  const problem = 'problem' in answer ? answer.problem : `the upstream answered ${status}`;
  if (status !== undefined && status < 400) return { state: 'delivered', status };
  if (status !== undefined && status < 500 && ![...UNAVAILABLE, ...TRANSIENT].includes(status))
    return { state: 'dead', status, reason: problem };
  const isFailure = 'status' in answer ? !UNAVAILABLE.includes(answer.status) : answer.unreadable === true;
  const tries = { made: before.made + 1, failed: before.failed + Number(isFailure) };
  if (tries.failed >= attempts)
    return { state: 'dead', status, reason: `${problem}, after ${plural(attempts, 'attempt')}` };
  if (waitedMs >= expireAfter)
    return { state: 'dead', status, reason: `${problem}, after ${formatSetting(expireAfter)}` };
  const backoff = Math.min(maxWait, FIRST_WAIT_MS * 2 ** before.made);
  return { tries, problem, waitMs: Math.max(backoff, Math.min(retryAfterMs, MAX_RETRY_AFTER_MS)) };
}
