// Multi-window burn-rate alerts, as the Site Reliability Workbook describes them.
import { UNIT_MS } from '../../common/format.js';
import type { Availability } from '../../spec/service/availability.js';
import { totalsIn, type UptimeSpan } from './uptime.js';

export type Severity = 'page' | 'ticket';
export const SEVERITIES: Severity[] = ['page', 'ticket'];

const { m, h, d } = UNIT_MS;
/** `share` is the part of the error budget that must be spent within the long window for the alert to fire. */
const RULES = [
  { severity: 'page', longMs: h, shortMs: 5 * m, share: 0.02 },
  { severity: 'page', longMs: 6 * h, shortMs: 30 * m, share: 0.05 },
  { severity: 'ticket', longMs: d, shortMs: 2 * h, share: 0.1 },
  { severity: 'ticket', longMs: 3 * d, shortMs: 6 * h, share: 0.1 },
] as const;

/** One alerting rule, which fires when the burn rates over both of its windows are above its factor. */
export interface BurnRateRule {
  severity: Severity;
  longMs: number;
  shortMs: number;
  /** The burn rate above which the rule fires. At 1, the error budget lasts exactly its period. */
  factor: number;
}

/** A rule, and the present burn rates over its windows. */
export interface BurnRate extends BurnRateRule {
  long: number;
  /** This is null if no round ran in the short window. */
  short: number | null;
  firing: boolean;
}

/** Returns the share of time for which the objective allows the service to be down. */
export const allowedDownShare = ({ objective }: Availability): number => Number((1 - objective / 100).toPrecision(12));

/**
 * Returns the rules for an objective. With a period of under a week, the windows shrink in proportion. A rule that
 * would fire on a service within its objective is left out.
 */
export function burnRateRules({ period, every }: Availability): BurnRateRule[] {
  const scale = period < 7 * d ? period / (30 * d) : 1;
  return RULES.map(({ severity, longMs, shortMs, share }) => ({
    severity,
    longMs: Math.max(every, Math.round(longMs * scale)),
    shortMs: Math.max(every, Math.round(shortMs * scale)),
    factor: Number(((share * period) / (longMs * scale)).toPrecision(6)),
  })).filter(({ factor }) => factor >= 1);
}

/** Returns false for a rule that needs more failures than its windows can hold. */
export const canFire = (settings: Availability, { factor, longMs }: BurnRateRule): boolean =>
  factor * allowedDownShare(settings) < 1 && settings.minFailures * settings.every <= longMs;

export function burnRatesAt(settings: Availability, spans: UptimeSpan[], now: number): BurnRate[] {
  return burnRateRules(settings).map((rule) => {
    const { downMs } = totalsIn(spans, now - rule.longMs, now);
    const recent = totalsIn(spans, now - rule.shortMs, now);
    // This divides by the whole window, so that a new monitor's first minutes do not stand for all of it.
    const long = downMs / rule.longMs / allowedDownShare(settings);
    const known = recent.upMs + recent.downMs;
    const short = known > 0 ? recent.downMs / known / allowedDownShare(settings) : null;
    const firing = long > rule.factor && (short ?? 0) > rule.factor && downMs >= settings.minFailures * settings.every;
    return { ...rule, long, short, firing };
  });
}
