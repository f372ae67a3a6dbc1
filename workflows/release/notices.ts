import type { BaseReleaseState } from '../../src/release/state.js';
import type { AuditEntry } from '../../src/runs/audit.js';
import { releaseEvent } from '../../src/runs/events.js';
import type { EventName } from '../../src/spec/service/webhooks.js';
import { startNotice } from '../shared/notifications.js';
import type { BaseReleaseRun } from './base-run.js';

/** Tells the notifiers about an entry that has just been added to the audit trail. It does not wait for them. */
export function announce<S extends BaseReleaseState>(
  run: BaseReleaseRun<S>,
  name: EventName,
  { n, at, reason }: AuditEntry,
): void {
  const event = releaseEvent({ ...run.status, reason }, run.candidate, name, String(n), at);
  const onFailure = (why: string): void => {
    run.note('not notified', `the notice "${name}" was not delivered: ${why}`);
  };
  run.trackNotice(startNotice(run.plan.notify, event, onFailure));
}
