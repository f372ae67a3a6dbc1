import type { AuditEntry } from '../../src/runs/audit.js';
import { eventOf } from '../../src/runs/events.js';
import type { EventName } from '../../src/spec/service/webhooks.js';
import { dispatch } from '../shared/notifications.js';
import type { Run } from './run.js';

/** Tells the notifiers of a decision that has just been noted. */
export function announce(run: Run, name: EventName, { n, at, reason }: AuditEntry): void {
  const event = eventOf({ ...run.status, reason }, run.candidate, name, String(n), at);
  run.notices.push(
    dispatch(run.plan.notify, event, (why) =>
      run.note('not notified', `the notice "${name}" was not delivered: ${why}`),
    ),
  );
}
