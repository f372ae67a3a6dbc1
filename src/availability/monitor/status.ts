import { formatDuration, iso } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { Availability } from '../../spec/service/availability.js';
import { type Component, isDown, whyDown } from '../health.js';
import { allowance, type Burn, burnsAt, canFire, SEVERITIES, type Severity, tiersOf } from './burn-rate.js';
import type { MonitorState } from './state.js';
import { totalsIn } from './uptime.js';

/** An objective counts as met only when this much of its period was watched. */
const FULL_COVERAGE = 0.95;
const LISTED_INCIDENTS = 50;
const POINTS = 120;

export type SlaVerdict = 'met' | 'on-track' | 'at-risk' | 'breached' | 'unknown';

/** The answer to the `status` query. Shares are of 1, and are null where nothing is known. */
export interface MonitorStatus {
  kind: 'monitor';
  service: string;
  phase: 'starting' | 'up' | 'down' | 'stopped';
  reason: string;
  /** The period, or as much of it as has passed since the monitor began. */
  from: string;
  to: string;
  objective: number;
  periodMs: number;
  verdict: SlaVerdict;
  /** Of the time that is known. */
  uptime: number | null;
  /** Of the runs of single probes. */
  errorRate: number | null;
  upMs: number;
  downMs: number;
  unknownMs: number;
  errorBudget: { allowedMs: number; spentMs: number; remaining: number };
  incidentCount: number;
  mtbfMs: number | null;
  mttrMs: number | null;
  /** The newest first. */
  incidents: { id: string; startedAt: string; endedAt?: string; durationMs: number; cause?: string }[];
  burnRates: Burn[];
  alerts: { id: string; severity: Severity; startedAt: string }[];
  components: Component[];
  warnings: string[];
}

export interface MonitorReport extends MonitorStatus {
  /** `at` is the end of each stretch, in seconds since `from`. */
  timeline: { at: number; uptime: number | null; budgetLeft: number }[];
}

const ratio = (part: number, whole: number): number | null => (whole > 0 ? part / whole : null);
const startOf = ({ since, upTo }: MonitorState, { period }: Availability): number => Math.max(since, upTo - period);

function verdictOf(settings: Availability, upMs: number, downMs: number): SlaVerdict {
  const known = upMs + downMs;
  if (known === 0) return 'unknown';
  if (downMs > allowance(settings) * settings.period) return 'breached';
  if (downMs > allowance(settings) * known) return 'at-risk';
  return known >= FULL_COVERAGE * settings.period ? 'met' : 'on-track';
}

export function monitorWarnings(settings: Availability): string[] {
  const mute = tiersOf(settings).filter((tier) => !canFire(settings, tier));
  const windows = mute.map(({ longMs }) => formatDuration(longMs)).join(', ');
  return mute.length > 0
    ? [`with this objective, interval and minFailures, no burn-rate alert can fire over ${windows}`]
    : [];
}

export function monitorStatus(service: string, settings: Availability, state: MonitorState): MonitorStatus {
  const { id, spans, upTo, latest, burning, forgottenUpTo = 0 } = state;
  const from = startOf(state, settings);
  const { upMs, downMs, probes, failed } = totalsIn(spans, from, upTo);
  const allowedMs = Math.round(allowance(settings) * settings.period);
  const incidents = state.incidents.filter(({ to = Infinity }) => to > from);
  const repairs = incidents.flatMap((one) => (one.to === undefined ? [] : one.to - one.from));
  const down = latest && isDown(latest);
  return {
    kind: 'monitor',
    service,
    phase: latest ? (down ? 'down' : 'up') : 'starting',
    reason: latest ? (down ? whyDown(latest) : 'every critical probe is up') : 'no round has run yet',
    from: iso(from),
    to: iso(upTo),
    objective: settings.objective,
    periodMs: settings.period,
    verdict: verdictOf(settings, upMs, downMs),
    uptime: ratio(upMs, upMs + downMs),
    errorRate: ratio(failed, probes),
    upMs,
    downMs,
    unknownMs: upTo - from - upMs - downMs,
    errorBudget: { allowedMs, spentMs: downMs, remaining: 1 - downMs / Math.max(1, allowedMs) },
    incidentCount: incidents.length,
    mtbfMs: ratio(totalsIn(spans, Math.max(from, forgottenUpTo), upTo).upMs, incidents.length),
    mttrMs: ratio(sum(repairs), repairs.length),
    incidents: incidents
      .slice(-LISTED_INCIDENTS)
      .toReversed()
      .map(({ n, from: start, to, cause }) => ({
        id: `${id}_incident-${n}`,
        startedAt: iso(start),
        endedAt: to === undefined ? undefined : iso(to),
        durationMs: (to ?? upTo) - start,
        cause,
      })),
    burnRates: burnsAt(settings, spans, upTo),
    alerts: SEVERITIES.flatMap((severity) => {
      const alert = burning[severity];
      return alert ? { id: `${id}_burn-${alert.n}`, severity, startedAt: iso(alert.from) } : [];
    }),
    components: latest?.components ?? [],
    warnings: [
      ...monitorWarnings(settings),
      ...(forgottenUpTo > from ? [`the count of incidents, MTBF and MTTR are since ${iso(forgottenUpTo)}`] : []),
    ],
  };
}

export function monitorTimeline(settings: Availability, state: MonitorState): MonitorReport['timeline'] {
  const from = startOf(state, settings);
  const width = settings.every * Math.ceil((state.upTo - from) / settings.every / POINTS);
  const timeline: MonitorReport['timeline'] = [];
  for (let start = from, spent = 0; start < state.upTo; start += width) {
    const end = Math.min(state.upTo, start + width);
    const { upMs, downMs } = totalsIn(state.spans, start, end);
    spent += downMs;
    timeline.push({
      at: (end - from) / 1000,
      uptime: ratio(upMs, upMs + downMs),
      budgetLeft: 1 - spent / (allowance(settings) * settings.period),
    });
  }
  return timeline;
}
