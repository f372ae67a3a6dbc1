import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SlipwayError } from '../../common/errors.js';
import type { ReleaseStatus } from '../../release/status.js';
import { type Session, WORKER_WAIT_MS } from './session.js';

const POLL_MS = 400;
const MAX_OUTAGE_MS = 10 * 60_000;

/** The result of reading a run's status once. */
export interface StatusSnapshot<Status = ReleaseStatus> {
  status: Status;
  /** Set when the run needs a worker and none answered. The status is then the last that Temporal recorded. */
  unattended?: { taskQueue: string };
}

export interface FollowOptions<Status = ReleaseStatus> {
  /** The id of the run to follow. Defaults to the latest of the service. */
  id?: string;
  onStatus?(status: Status): void;
  /** Called with a message when Temporal or the workers go away, and with nothing when they are back. */
  onTrouble?(message?: string): void;
  /** Ends the wait early, once it is true of a status. */
  until?(status: Status): boolean;
  /** Stops following. The run goes on. */
  signal?: AbortSignal;
}

/**
 * Polls a run's status until it has an outcome. Once one read has succeeded, an outage of Temporal or of the workers is
 * waited out, since the run resumes afterwards.
 */
export async function followRun<Status extends { id: string; outcome?: string }>(
  session: Session,
  kind: string,
  readStatus: (id?: string) => Promise<StatusSnapshot<Status>>,
  options: FollowOptions<Status>,
): Promise<Status> {
  const { onStatus, onTrouble, until, signal } = options;
  let { id } = options;
  let giveUpAt = Date.now() + WORKER_WAIT_MS;
  let inOutage = false;

  /** Returns the status, or the error of an outage. Any other error is thrown. */
  async function poll(): Promise<Status | SlipwayError> {
    try {
      const { status, unattended } = await readStatus(id);
      id = status.id;
      return unattended ? session.noWorker(`The ${kind} resumes when one is.`, unattended.taskQueue) : status;
    } catch (error) {
      const explained = session.explain(error);
      if (explained instanceof SlipwayError && explained.code === 'unavailable') return explained;
      throw error;
    }
  }

  for (; ; await sleep(POLL_MS, undefined, { signal })) {
    const result = await poll();
    signal?.throwIfAborted();
    if (result instanceof SlipwayError) {
      if (Date.now() >= giveUpAt) throw result;
      if (!inOutage) onTrouble?.(messageOf(result));
      inOutage = true;
      continue;
    }
    if (inOutage) onTrouble?.();
    inOutage = false;
    giveUpAt = Date.now() + MAX_OUTAGE_MS;
    onStatus?.(result);
    if (result.outcome || until?.(result)) return result;
  }
}
