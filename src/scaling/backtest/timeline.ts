import { UNIT_MS } from '../../common/format.js';
import type { Point } from '../engine/decision.js';
import type { Replay } from './replay.js';
import type { BacktestResult, Moment } from './result.js';
import { type Plan, readyReplicas, type Setting, shortfall } from './score.js';

const MAX_SLICES = 600;

const known = (value: number | undefined): number | undefined => (Number.isNaN(value) ? undefined : value);

type Ready = Record<'slipway' | 'tunedHpa', Float64Array>;

/** Few enough moments to draw, from point `first` on. Each is its slice's peak: an average would hide what overloads. */
function momentsOf(points: Point[], own: Replay, ready: Ready, setting: Setting): Moment[] {
  const { loads, capacity, stepMs, lead, first } = setting;
  const start = (points[first] as Point).time;
  const span = (points.at(-1) as Point).time - start;
  const sliceMs = stepMs * Math.max(1, Math.ceil(span / stepMs / MAX_SLICES));
  const sliceOf = (time: number): number => Math.floor((time - start + stepMs / 2) / sliceMs);
  const moments = Array.from({ length: sliceOf(start + span) + 1 }, (_, i): Moment => ({ time: start + i * sliceMs }));
  const total = loads.subarray(first).reduce((sum, load) => sum + load, 0) || 1;
  const unserved = { slipway: 0, tunedHpa: 0 };
  for (let i = first; i < points.length; i++) {
    const { time, load } = points[i] as Point;
    const slipway = (ready.slipway[i] as number) * capacity;
    const tunedHpa = (ready.tunedHpa[i] as number) * capacity;
    unserved.slipway += shortfall(load, slipway) / total;
    unserved.tunedHpa += shortfall(load, tunedHpa) / total;
    const moment = moments[sliceOf(time)] as Moment;
    moment.unserved = { ...unserved };
    if (load <= (moment.load ?? -1)) continue;
    const [forecast, upper] = [known(own.forecasts[i - lead]), known(own.uppers[i - lead])];
    Object.assign(moment, { time, load, slipway, tunedHpa, forecast, upper });
  }
  return moments;
}

export function timelinesOf(
  points: Point[],
  own: Replay,
  hpa: Plan,
  setting: Setting,
): Pick<BacktestResult, 'timeline' | 'busiestDay'> {
  const ready = { slipway: readyReplicas(own.plan, setting.lead), tunedHpa: readyReplicas(hpa, setting.lead) };
  const peak = points.slice(setting.first).reduce((highest, point) => (point.load > highest.load ? point : highest));
  const isNear = ({ time }: Point): boolean => Math.abs(time - peak.time) <= UNIT_MS.d / 2;
  const day = { ...setting, first: Math.max(setting.first, points.findIndex(isNear)) };
  return {
    timeline: momentsOf(points, own, ready, setting),
    busiestDay: momentsOf(points.slice(0, points.findLastIndex(isNear) + 1), own, ready, day),
  };
}
