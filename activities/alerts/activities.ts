import { messageOf } from '../../src/common/errors.js';
import { oneLine } from '../../src/common/format.js';
import { type AlertGroup, type AlertReading, MAX_IGNORED } from '../../src/release/alerts.js';
import { digestOf } from '../../src/spec/plan/fingerprint.js';
import type { Alert, AlertSource, AlertTarget } from './source.js';

const MAX_NAMES = 3;

export interface AlertActivities {
  /** Reads every source, and throws if one cannot be read. */
  checkAlerts(target: AlertTarget, ignored: string[]): Promise<AlertReading>;
  /** Reads every source that can be read, and says why the others cannot. */
  readAlerts(target: AlertTarget, ignored: string[]): Promise<AlertReading>;
}

export interface AlertAdapters {
  alertSourcesFor(target: AlertTarget): AlertSource[];
}

/** Summarises the alerts. The result enters the history at every window, so it stays small however many there are. */
function readingOf(alerts: Alert[], ignored: string[], errors: string[]): AlertReading {
  const known = new Set(ignored);
  const counted = alerts
    .map((alert) => ({ ...alert, id: digestOf(alert.id) }))
    .filter(({ id }) => !known.has(id))
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));
  const group = (wanted: Alert['state']): AlertGroup => {
    const members = counted.filter(({ state }) => state === wanted);
    return {
      count: members.length,
      names: members.slice(0, MAX_NAMES).map(({ name }) => oneLine(name, 120)),
      ids: members.slice(0, MAX_IGNORED).map(({ id }) => id),
    };
  };
  return { firing: group('firing'), muted: group('muted'), unknown: group('unknown'), faults: errors };
}

export function alertActivities({ alertSourcesFor }: AlertAdapters): AlertActivities {
  const readEach = (target: AlertTarget): Promise<Alert[]>[] => alertSourcesFor(target).map((one) => one.read());
  return {
    checkAlerts: async (target, ignored) => readingOf((await Promise.all(readEach(target))).flat(), ignored, []),

    async readAlerts(target, ignored) {
      const results = await Promise.allSettled(readEach(target));
      const alerts = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
      const errors = results.flatMap((result) => (result.status === 'rejected' ? messageOf(result.reason) : []));
      return readingOf(alerts, ignored, errors);
    },
  };
}
