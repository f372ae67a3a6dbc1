import { UNIT_MS } from '../../common/format.js';
import type { Point } from '../engine/decision.js';
import type { Replay } from './replay.js';
import type { BacktestResult, TimelineSlice } from './result.js';
import { type ReplicaPlan, readyReplicas, type Scenario, shortfall } from './score.js';

const MAX_SLICES = 600;

const known = (value: number | undefined): number | undefined => (Number.isNaN(value) ? undefined : value);

type Ready = Record<'slipway' | 'tunedHpa', Float64Array>;

/**
 * Reduces the points from `first` on to few enough to draw. Each slice shows its peak, as a mean would hide overloads.
 */
function slicesOf(points: Point[], replayed: Replay, ready: Ready, scenario: Scenario): TimelineSlice[] {
  const { loads, capacity, stepMs, lead, first } = scenario;
  const start = (points[first] as Point).time;
  const span = (points.at(-1) as Point).time - start;
  const sliceMs = stepMs * Math.max(1, Math.ceil(span / stepMs / MAX_SLICES));
  const sliceOf = (time: number): number => Math.floor((time - start + stepMs / 2) / sliceMs);
  const slices = Array.from(
    { length: sliceOf(start + span) + 1 },
    (_, i): TimelineSlice => ({ time: start + i * sliceMs }),
  );
  const total = loads.subarray(first).reduce((sum, load) => sum + load, 0) || 1;
  const unserved = { slipway: 0, tunedHpa: 0 };
  for (let i = first; i < points.length; i++) {
    const { time, load } = points[i] as Point;
    const slipway = (ready.slipway[i] as number) * capacity;
    const tunedHpa = (ready.tunedHpa[i] as number) * capacity;
    unserved.slipway += shortfall(load, slipway) / total;
    unserved.tunedHpa += shortfall(load, tunedHpa) / total;
    const index = sliceOf(time);
    const slice = { ...(slices[index] as TimelineSlice), unserved: { ...unserved } };
    const forecast = known(replayed.forecasts[i - lead]);
    const upper = known(replayed.uppers[i - lead]);
    const isPeak = load > (slice.load ?? -1);
    slices[index] = isPeak ? { ...slice, time, load, slipway, tunedHpa, forecast, upper } : slice;
  }
  return slices;
}

export function timelinesOf(
  points: Point[],
  replayed: Replay,
  hpa: ReplicaPlan,
  scenario: Scenario,
): Pick<BacktestResult, 'timeline' | 'busiestDay'> {
  const ready = { slipway: readyReplicas(replayed.plan, scenario.lead), tunedHpa: readyReplicas(hpa, scenario.lead) };
  const peak = points.slice(scenario.first).reduce((highest, point) => (point.load > highest.load ? point : highest));
  const isNear = ({ time }: Point): boolean => Math.abs(time - peak.time) <= UNIT_MS.d / 2;
  const day = { ...scenario, first: Math.max(scenario.first, points.findIndex(isNear)) };
  return {
    timeline: slicesOf(points, replayed, ready, scenario),
    busiestDay: slicesOf(points.slice(0, points.findLastIndex(isNear) + 1), replayed, ready, day),
  };
}
