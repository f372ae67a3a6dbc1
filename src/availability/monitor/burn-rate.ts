// Multi-window burn-rate alerts, as the Site Reliability Workbook describes them.
import { UNIT_MS } from '../../common/format.js';
import type { Availability } from '../../spec/service/availability.js';
import { type Span, totalsIn } from './uptime.js';

export type Severity = 'page' | 'ticket';
export const SEVERITIES: Severity[] = ['page', 'ticket'];

const { m, h, d } = UNIT_MS;
const TIERS = [
  { severity: 'page', longMs: h, shortMs: 5 * m, share: 0.02 },
  { severity: 'page', longMs: 6 * h, shortMs: 30 * m, share: 0.05 },
  { severity: 'ticket', longMs: d, shortMs: 2 * h, share: 0.1 },
  { severity: 'ticket', longMs: 3 * d, shortMs: 6 * h, share: 0.1 },
] as const;

export interface Tier {
  severity: Severity;
  longMs: number;
  shortMs: number;
  /** The burn rate at which it fires. At 1, the budget lasts exactly its period. */
  factor: number;
}

export interface Burn extends Tier {
  long: number;
  /** Null when nothing is known of that window. */
  short: number | null;
  firing: boolean;
}

/** The share of time that may be down. */
export const allowance = ({ objective }: Availability): number => Number((1 - objective / 100).toPrecision(12));

/** Under a week, the windows shrink with the period. A tier that would fire on a service within its objective is left out. */
export function tiersOf({ period, every }: Availability): Tier[] {
  const scale = period < 7 * d ? period / (30 * d) : 1;
  return TIERS.map(({ severity, longMs, shortMs, share }) => ({
    severity,
    longMs: Math.max(every, Math.round(longMs * scale)),
    shortMs: Math.max(every, Math.round(shortMs * scale)),
    factor: Number(((share * period) / (longMs * scale)).toPrecision(6)),
  })).filter(({ factor }) => factor >= 1);
}

/** A tier needs more failures than its windows can hold. */
export const canFire = (settings: Availability, { factor, longMs }: Tier): boolean =>
  factor * allowance(settings) < 1 && settings.minFailures * settings.every <= longMs;

export function burnsAt(settings: Availability, spans: Span[], now: number): Burn[] {
  return tiersOf(settings).map((tier) => {
    const [{ downMs }, recent] = [totalsIn(spans, now - tier.longMs, now), totalsIn(spans, now - tier.shortMs, now)];
    // Over the whole window, so that the first minutes of a monitor are not taken for all of it.
    const long = downMs / tier.longMs / allowance(settings);
    const known = recent.upMs + recent.downMs;
    const short = known > 0 ? recent.downMs / known / allowance(settings) : null;
    const firing = long > tier.factor && (short ?? 0) > tier.factor && downMs >= settings.minFailures * settings.every;
    return { ...tier, long, short, firing };
  });
}
