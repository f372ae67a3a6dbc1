import type { DrillOutcome } from '../../src/availability/drill/status.js';
import { drillHeadline, drillTone } from '../../src/report/drill.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { dispatch } from '../shared/notifications.js';
import { now } from '../shared/visibility.js';

export function tell(
  { service, name, notify }: DrillPlan,
  id: string,
  event: DrillOutcome | 'started',
  reason: string,
): Promise<void> {
  const [words, tone] =
    event === 'started' ? ['started', 'plain' as const] : [drillHeadline(event).toLowerCase(), drillTone(event)];
  return dispatch(notify, {
    id: `${id}_${event}`,
    event,
    at: now(),
    service,
    kind: 'drill',
    drill: name,
    title: `drill ${name} ${words}`,
    tone,
    reason,
  });
}
