// Tests whether one endpoint has slowed down by more than the others have. Whatever slows them all, such as a cold or
// an unlucky host, cancels. A mean also shows a moderate slowdown far sooner than a count of slow requests does.

import { toSignificantFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { stableLatency } from '../metrics/latency.js';
import type { Allowance } from '../metrics/metric.js';
import type { Sides } from '../sample.js';
import { type LogLatency, logLatencyOf, typicalMs } from '../stats/log-latency.js';
import { bet, emptyWealth, type Wealth } from '../stats/wealth.js';

/** The log of how many times slower the candidate is, and one over the variance of that figure. */
export interface Slowdown {
  log: number;
  precision: number;
}

/** The evidence that one endpoint has slowed down. Its keys are stored with the gate's state. */
export interface SlowdownEvidence {
  /** How far the endpoint has lately been beyond its limit. */
  recent: Slowdown;
  wealth: Wealth;
}

/** The variance that bursts add to one window's slowdown. */
const BURST_VARIANCE = 0.1 ** 2;
/** The least variance that is assumed of one request's log latency. */
const MIN_VARIANCE = 0.2 ** 2;
/** One request that was held up for seconds must not outweigh many ordinary ones. */
const MAX_LOG_SLOWDOWN = 1.5;
/** With less precision than this, the other endpoints are too quiet to compare with. */
const MIN_PRECISION_OF_OTHERS = 10;
/** Earlier windows count toward `recent` with at most this precision. */
const RECENT_PRECISION = 600;
/** The alternatives that are bet on: how far the log slowdown is beyond the limit. */
const WORSE_BY = [0.08, 0.25, 0.7];

/** Measures one window's slowdown on an endpoint, whose latency on stable is usually `usual`. */
export function slowdownIn(sides: Sides, usual: LogLatency): Slowdown | undefined {
  const stable = logLatencyOf(stableLatency(sides));
  const candidate = logLatencyOf(sides.candidate);
  if (stable.count === 0 || candidate.count === 0) return undefined;
  // A few requests understate the spread, so one more is assumed that has a wide one.
  const variance = Math.max(MIN_VARIANCE, (usual.variance * usual.count + 1) / (usual.count + 1));
  return {
    log: Math.max(-MAX_LOG_SLOWDOWN, Math.min(MAX_LOG_SLOWDOWN, candidate.mean - stable.mean)),
    precision: 1 / (variance * (1 / stable.count + 1 / candidate.count) + BURST_VARIANCE),
  };
}

/**
 * Subtracts from each slowdown the mean of the others. An endpoint is not blamed for the others having become faster.
 */
export function beyondOthers(slowdowns: (Slowdown | undefined)[]): (Slowdown | undefined)[] {
  const precision = sum(slowdowns.map((slowdown) => slowdown?.precision ?? 0));
  const total = sum(slowdowns.map((slowdown) => (slowdown ? slowdown.log * slowdown.precision : 0)));
  return slowdowns.map((slowdown) => {
    const others = precision - (slowdown?.precision ?? 0);
    if (!slowdown || others < MIN_PRECISION_OF_OTHERS) return undefined;
    const shared = Math.max(0, (total - slowdown.log * slowdown.precision) / others);
    return { log: slowdown.log - shared, precision: 1 / (1 / slowdown.precision + 1 / others) };
  });
}

/** Bets on a window's slowdown. With a `logGainCap` of 0, the window can only lower the evidence. */
export function betOnSlowdown(
  before: SlowdownEvidence | undefined,
  { log, precision }: Slowdown,
  usual: LogLatency,
  { slower, slowerMs }: Allowance,
  logGainCap: number,
): SlowdownEvidence {
  const excess = log - Math.log1p(Math.max(slower, (1.5 * slowerMs) / typicalMs(usual)));
  const earlier = Math.min(before?.recent.precision ?? 0, RECENT_PRECISION);
  const mean = (earlier * (before?.recent.log ?? 0) + precision * excess) / (earlier + precision);
  const logGains = WORSE_BY.map((by) => precision * by * (excess - by / 2));
  return {
    recent: { log: toSignificantFigures(mean, 3), precision: toSignificantFigures(earlier + precision, 3) },
    wealth: bet(before?.wealth ?? emptyWealth(), logGains, logGainCap, 3),
  };
}

/** Returns the log likelihood ratio of the recent slowdown, against an endpoint that is right on its limit. */
export const slowdownSuspicion = ({ recent: { log, precision } }: SlowdownEvidence): number =>
  log > 0 ? (precision * log * log) / 2 : 0;
