import type { Demand, ScalingPolicy } from '../../spec/service/scaling.js';
import type { Point, ScalingMode } from '../engine/decision.js';
import { type SavedEngine, ScalingEngine } from '../engine/engine.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { ReplicaPlan } from './score.js';

const REPORT_EVERY = 1000;

export interface Replay {
  plan: ReplicaPlan;
  /** The forecast made after each point, and its upper bound. Both are NaN where there was none. */
  forecasts: Float32Array;
  uppers: Float32Array;
  /** From `countFrom` on, how many decisions were made in each mode, led by each model, and cut by the maximum. */
  modes: Record<ScalingMode, number>;
  models: Record<string, number>;
  capped: number;
  mostWanted: number;
  accuracy: Accuracy;
  /** The engine as it was before the point `saveAt`. */
  saved?: SavedEngine;
}

export interface ReplayOptions {
  /** The engine to continue from. Defaults to a new one. */
  from?: SavedEngine;
  saveAt?: number;
  countFrom?: number;
  /** Called with how many more points are done. */
  onPoints?(count: number): void;
}

/** Gives the points to the engine one at a time, as the live loop does, so that no decision sees a later point. */
export function replay(points: Point[], policy: ScalingPolicy, demand: Demand, options: ReplayOptions): Replay {
  const engine = new ScalingEngine(policy, [{ ...demand, name: 'load' }], options.from);
  const result: Omit<Replay, 'accuracy'> = {
    plan: new Float64Array(points.length),
    forecasts: new Float32Array(points.length),
    uppers: new Float32Array(points.length),
    modes: { predictive: 0, reactive: 0, holding: 0 },
    models: {},
    capped: 0,
    mostWanted: 0,
  };
  points.forEach(({ time, load }, i) => {
    if (i === options.saveAt) result.saved = engine.save();
    if ((i + 1) % REPORT_EVERY === 0) options.onPoints?.(REPORT_EVERY);
    const { replicas, wanted, mode, limitedBy, metrics } = engine.decide({ time, readings: { load } });
    const { forecast = Number.NaN, upper = Number.NaN, model } = metrics.load ?? {};
    result.plan[i] = replicas;
    result.forecasts[i] = forecast;
    result.uppers[i] = upper;
    if (i < (options.countFrom ?? 0)) return;
    result.modes[mode]++;
    result.mostWanted = Math.max(result.mostWanted, wanted);
    if (model) result.models[model] = (result.models[model] ?? 0) + 1;
    if (limitedBy === 'max') result.capped++;
  });
  options.onPoints?.(points.length % REPORT_EVERY);
  return { ...result, accuracy: engine.accuracy().load as Accuracy };
}
