import { SlipwayError } from '../../common/errors.js';
import { formatCount, formatDuration, plural, UNIT_MS } from '../../common/format.js';
import type { Point } from '../engine/decision.js';
import { isLoad, isTime } from '../engine/metric.js';

export const MAX_TRACE_POINTS = 1_000_000;
const MIN_POINTS = 10;
/**
 * If more than this share of the times repeat with another value, the column holds several series. A clock change
 * repeats fewer.
 */
const MAX_CONFLICTS = 0.1;

/** A recorded series of load, to backtest on. */
export interface Trace {
  /** The name that the report gives it. */
  name: string;
  /** The points, in any order. A point whose load is NaN is a gap. */
  points: readonly Point[];
  /** Set if the load is synthetic, and not measured. The report says so. */
  generated?: boolean;
  /** What was assumed or left out when the trace was read. */
  notes?: string[];
}

export interface NormalisedTrace {
  points: Point[];
  stepMs: number;
  notes: string[];
}

/** Returns the median interval between points, rounded to whole seconds to hide jitter. */
function stepOf(points: Point[]): number {
  const intervals = Float64Array.from(points.slice(1), ({ time }, i) => time - (points[i] as Point).time).sort();
  const middle = intervals[intervals.length >> 1] as number;
  return middle < 900 ? middle : UNIT_MS.s * Math.round(middle / UNIT_MS.s);
}

/** Sorts the points, keeps one for each time, and finds their step. */
export function normaliseTrace({ name, points: given, notes = [] }: Trace): NormalisedTrace {
  const refuse = (why: string): SlipwayError => new SlipwayError('bad-input', `${name}: ${why}`);
  if (given.length > MAX_TRACE_POINTS)
    throw refuse(`has more than ${formatCount(MAX_TRACE_POINTS)} points; use a longer step`);
  const usable = given.filter(({ time, load }) => isTime(time) && isLoad(load));
  const points: Point[] = [];
  let conflicts = 0;
  for (const point of usable.sort((a, b) => a.time - b.time || b.load - a.load)) {
    const last = points.at(-1);
    if (last?.time !== point.time) points.push(point);
    else if (last.load !== point.load) conflicts++;
  }
  if (conflicts > MAX_CONFLICTS * usable.length) {
    throw refuse(
      `${formatCount(conflicts)} times come again with another value; it must hold one series, with times of day`,
    );
  }
  if (given.length > 0 && usable.length === 0)
    throw refuse('has times, but every load is empty, negative or not finite');
  if (points.length < MIN_POINTS) {
    throw refuse(`has ${plural(points.length, 'usable point')}, and a backtest needs ${MIN_POINTS} at least`);
  }
  const stepMs = stepOf(points);
  if (stepMs < UNIT_MS.s || stepMs > UNIT_MS.h) {
    throw refuse(`its points are ${formatDuration(stepMs)} apart, and the step must be from 1s to 1h`);
  }
  const unusable = given.length - usable.length;
  const more = [
    unusable > 0 && `Taken as gaps: ${plural(unusable, 'value')} that were empty, negative or not finite.`,
    conflicts > 0 && `The highest value was kept for ${plural(conflicts, 'repeated time')}.`,
  ];
  return { points, stepMs, notes: [...notes, ...more.filter((note) => note !== false)] };
}
