import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SlipwayError } from '../../common/errors.js';
import type { ReleaseStatus } from '../../release/status.js';
import { look } from './look.js';
import { type Session, WORKER_WAIT_MS } from './session.js';

const POLL_MS = 400;
const OUTAGE_MS = 10 * 60_000;

export interface FollowOptions {
  /** Which release. Defaults to the latest of the service. */
  id?: string;
  onStatus?(status: ReleaseStatus): void;
  /** Called with a message when Temporal or the workers go away, and with nothing when they are back. */
  onTrouble?(message?: string): void;
  /** Ends the wait early, once it is true of a status. */
  until?(status: ReleaseStatus): boolean;
  /** Stops following. The release goes on. */
  signal?: AbortSignal;
}

/** Waits for a release's outcome. Once it has been seen to move, an outage is waited out, since the run resumes. */
export async function follow(session: Session, service: string, options: FollowOptions): Promise<ReleaseStatus> {
  const { onStatus, onTrouble, until, signal } = options;
  let { id } = options;
  let giveUpAt = Date.now() + WORKER_WAIT_MS;
  let troubled = false;

  async function glance(): Promise<ReleaseStatus | SlipwayError> {
    try {
      const { status, unattended } = await look(session, service, id);
      id = status.id;
      return unattended ? session.noWorker('The release resumes when one is.', unattended.taskQueue) : status;
    } catch (error) {
      const explained = session.explain(error);
      if (explained instanceof SlipwayError && explained.code === 'unavailable') return explained;
      throw error;
    }
  }

  for (; ; await sleep(POLL_MS, undefined, { signal })) {
    const seen = await glance();
    signal?.throwIfAborted();
    if (seen instanceof SlipwayError) {
      if (Date.now() >= giveUpAt) throw seen;
      if (!troubled) onTrouble?.(messageOf(seen));
      troubled = true;
      continue;
    }
    if (troubled) onTrouble?.();
    troubled = false;
    giveUpAt = Date.now() + OUTAGE_MS;
    onStatus?.(seen);
    if (seen.outcome || until?.(seen)) return seen;
  }
}
