// Tests whether one endpoint has slowed down by more than the others have. Whatever slows them all, such as a cold or
// an unlucky host, cancels. A mean also shows a moderate slowdown far sooner than a count of slow requests does.
import { toFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { bet, noWealth, type Wealth } from '../stats/wealth.js';
import { stableLatency } from '../metrics/latency.js';
import { type LogLatency, logLatencyOf, typicalMs } from '../stats/log-latency.js';
import type { Allowance } from '../metrics/metric.js';
import type { Sides } from '../sample.js';

/** The log of how many times slower the candidate is, and one over the variance of that figure. */
export interface Shift {
  log: number;
  precision: number;
}

/** The evidence on one endpoint. `recent` is how far it has lately been beyond its line. */
export interface ShiftTally {
  recent: Shift;
  wealth: Wealth;
}

const BURST_VARIANCE = 0.1 ** 2;
const MIN_VARIANCE = 0.2 ** 2;
/** One request that was held up for seconds must not outweigh many ordinary ones. */
const MAX_SHIFT = 1.5;
const MIN_PRECISION_OF_OTHERS = 10;
const RECENT_PRECISION = 600;
const WORSE_BY = [0.08, 0.25, 0.7];

/** One window's shift on an endpoint whose latency on stable is usually this. */
export function shiftIn(sides: Sides, usual: LogLatency): Shift | undefined {
  const [stable, candidate] = [logLatencyOf(stableLatency(sides)), logLatencyOf(sides.candidate)];
  if (stable.count === 0 || candidate.count === 0) return undefined;
  // A few requests understate the spread, so one more is assumed that has a wide one.
  const variance = Math.max(MIN_VARIANCE, (usual.variance * usual.count + 1) / (usual.count + 1));
  return {
    log: Math.max(-MAX_SHIFT, Math.min(MAX_SHIFT, candidate.mean - stable.mean)),
    precision: 1 / (variance * (1 / stable.count + 1 / candidate.count) + BURST_VARIANCE),
  };
}

/** Each shift less that of the others. An endpoint is not blamed for the others having become faster. */
export function beyondOthers(shifts: (Shift | undefined)[]): (Shift | undefined)[] {
  const precision = sum(shifts.map((shift) => shift?.precision ?? 0));
  const total = sum(shifts.map((shift) => (shift ? shift.log * shift.precision : 0)));
  return shifts.map((shift) => {
    const others = precision - (shift?.precision ?? 0);
    if (!shift || others < MIN_PRECISION_OF_OTHERS) return undefined;
    const shared = Math.max(0, (total - shift.log * shift.precision) / others);
    return { log: shift.log - shared, precision: 1 / (1 / shift.precision + 1 / others) };
  });
}

/** `cap` is the log of the most that this window can multiply the evidence by. With 0, it can only lower it. */
export function addShift(
  before: ShiftTally | undefined,
  { log, precision }: Shift,
  usual: LogLatency,
  { slower, slowerMs }: Allowance,
  cap: number,
): ShiftTally {
  const excess = log - Math.log1p(Math.max(slower, (1.5 * slowerMs) / typicalMs(usual)));
  const earlier = Math.min(before?.recent.precision ?? 0, RECENT_PRECISION);
  const mean = (earlier * (before?.recent.log ?? 0) + precision * excess) / (earlier + precision);
  const odds = WORSE_BY.map((by) => precision * by * (excess - by / 2));
  return {
    recent: { log: toFigures(mean, 3), precision: toFigures(earlier + precision, 3) },
    wealth: bet(before?.wealth ?? noWealth(), odds, cap, 3),
  };
}

/** How unlikely the recent shift is for an endpoint that is right on its line, as log odds. */
export const shiftSuspicion = ({ recent: { log, precision } }: ShiftTally): number =>
  log > 0 ? (precision * log * log) / 2 : 0;
