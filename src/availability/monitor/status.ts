import { formatDuration, iso } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { Availability } from '../../spec/service/availability.js';
import { type Component, isDown, whyDown } from '../health.js';
import {
  allowedDownShare,
  type BurnRate,
  burnRateRules,
  burnRatesAt,
  canFire,
  SEVERITIES,
  type Severity,
} from './burn-rate.js';
import type { MonitorState } from './state.js';
import { totalsIn } from './uptime.js';

/** An objective counts as met only if at least this share of its period was probed. */
const FULL_COVERAGE = 0.95;
const LISTED_INCIDENTS = 50;
const POINTS = 120;

export type SlaVerdict = 'met' | 'on-track' | 'at-risk' | 'breached' | 'unknown';

/** The answer to the `status` query. Shares are fractions of 1, and are null if nothing is known. */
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
  /** The share of the probed time in which the service was up. */
  uptime: number | null;
  /** The share of single probe runs that failed. */
  errorRate: number | null;
  upMs: number;
  downMs: number;
  unknownMs: number;
  errorBudget: { allowedMs: number; spentMs: number; remaining: number };
  incidentCount: number;
  mtbfMs: number | null;
  mttrMs: number | null;
  /** The latest incidents, newest first. */
  incidents: { id: string; startedAt: string; endedAt?: string; durationMs: number; cause?: string }[];
  burnRates: BurnRate[];
  alerts: { id: string; severity: Severity; startedAt: string }[];
  components: Component[];
  warnings: string[];
}

export interface MonitorReport extends MonitorStatus {
  /** `at` is the end of each time slice, in seconds since `from`. */
  timeline: { at: number; uptime: number | null; budgetLeft: number }[];
}

const ratio = (part: number, whole: number): number | null => (whole > 0 ? part / whole : null);
const startOf = ({ since, upTo }: MonitorState, { period }: Availability): number => Math.max(since, upTo - period);

function slaVerdictOf(settings: Availability, upMs: number, downMs: number): SlaVerdict {
  const known = upMs + downMs;
  if (known === 0) return 'unknown';
  if (downMs > allowedDownShare(settings) * settings.period) return 'breached';
  if (downMs > allowedDownShare(settings) * known) return 'at-risk';
  return known >= FULL_COVERAGE * settings.period ? 'met' : 'on-track';
}

/** Warns of burn-rate rules that can never fire with these settings. */
export function monitorWarnings(settings: Availability): string[] {
  const unreachable = burnRateRules(settings).filter((rule) => !canFire(settings, rule));
  const windows = unreachable.map(({ longMs }) => formatDuration(longMs)).join(', ');
  return unreachable.length > 0
    ? [`with this objective, interval and minFailures, no burn-rate alert can fire over ${windows}`]
    : [];
}

function phaseOf({ latest }: MonitorState): Pick<MonitorStatus, 'phase' | 'reason'> {
  if (!latest) return { phase: 'starting', reason: 'no round has run yet' };
  if (isDown(latest)) return { phase: 'down', reason: whyDown(latest) };
  return { phase: 'up', reason: 'every critical probe is up' };
}

export function monitorStatus(service: string, settings: Availability, state: MonitorState): MonitorStatus {
  const { id, spans, upTo, latest, burning, forgottenUpTo = 0 } = state;
  const from = startOf(state, settings);
  const { upMs, downMs, probes, failed } = totalsIn(spans, from, upTo);
  const allowedMs = Math.round(allowedDownShare(settings) * settings.period);
  const incidents = state.incidents.filter(({ to = Infinity }) => to > from);
  const repairs = incidents.flatMap((one) => (one.to === undefined ? [] : one.to - one.from));
  return {
    kind: 'monitor',
    service,
    ...phaseOf(state),
    from: iso(from),
    to: iso(upTo),
    objective: settings.objective,
    periodMs: settings.period,
    verdict: slaVerdictOf(settings, upMs, downMs),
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
    burnRates: burnRatesAt(settings, spans, upTo),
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
  let spent = 0;
  for (let start = from; start < state.upTo; start += width) {
    const end = Math.min(state.upTo, start + width);
    const { upMs, downMs } = totalsIn(state.spans, start, end);
    spent += downMs;
    timeline.push({
      at: (end - from) / 1000,
      uptime: ratio(upMs, upMs + downMs),
      budgetLeft: 1 - spent / (allowedDownShare(settings) * settings.period),
    });
  }
  return timeline;
}
