import { UNIT_MS } from '../../common/format.js';
import type { Demand, Policy } from '../../spec/service/scaling.js';
import type { Point } from '../engine/decision.js';
import { clamp } from '../forecast/numbers.js';
import { DEFAULT_WINDOW_MS, fixedPlan, hpaPlan, oraclePlan, tunedHpa } from './peers.js';
import { replay } from './replay.js';
import type { Alternative, BacktestResult } from './result.js';
import { type Plan, type Setting, score } from './score.js';
import { otherPolicies, suggest } from './suggest.js';
import { timelinesOf } from './timeline.js';
import { type Trace, tidy } from './trace.js';

const WARM_UP_MS = 7 * UNIT_MS.d;
/** Other settings are tried on this many of the last points: a week of minutes. */
const ALTERNATIVE_POINTS = 10_080;

export interface BacktestOptions {
  /** The load that one replica can serve. More than that is unserved. */
  capacity: number;
  /** Its `every` is replaced by the step of the trace. */
  policy: Policy;
  /** How the scaler decides. Defaults to `capacity` for each replica. */
  demand?: Demand;
  /** The utilisation that the plain HPA aims at, as a fraction. Defaults to 0.7. */
  hpaTarget?: number;
  /** Told the fraction that is done. */
  onProgress?(done: number): void;
}

/** The first week is history, or the first third of a shorter trace. */
function firstScored(points: Point[]): number {
  const start = (points[0] as Point).time;
  const afterWeek = points.findIndex(({ time }) => time >= start + WARM_UP_MS);
  return clamp(afterWeek < 0 ? Infinity : afterWeek, 1, Math.ceil(points.length / (afterWeek < 0 ? 3 : 2)));
}

const asShares = <Key extends string>(counts: Record<Key, number>, total: number): Record<Key, number> =>
  Object.fromEntries(Object.entries<number>(counts).map(([key, count]) => [key, count / total])) as Record<Key, number>;

/** Replays the scaler on a trace, beside the HPA, fixed capacity and an oracle. */
export function backtest(trace: Trace, options: BacktestOptions): BacktestResult {
  const { capacity, demand = { capacityPerReplica: capacity }, hpaTarget = 0.7, onProgress } = options;
  const { points, stepMs, notes } = tidy(trace);
  const policy = { ...options.policy, every: stepMs };
  const [first, loads] = [firstScored(points), Float64Array.from(points, ({ load }) => load)];
  const lead = Math.ceil(policy.startup / stepMs) + 1;
  const setting: Setting = { loads, capacity, stepMs, lead, first, min: policy.min, max: policy.max };
  const timeAt = (index: number): number => (points.at(index) as Point).time;

  const others = otherPolicies(policy);
  const fork = Math.max(first, points.length - ALTERNATIVE_POINTS);
  const work = points.length + others.length * (points.length - fork);
  let done = 0;
  const onPoints = (count: number): void => {
    done += count;
    onProgress?.(done / work);
  };
  const own = replay(points, policy, demand, { saveAt: fork, countFrom: first, onPoints });
  const alternative = ({ quantile, cooldown }: Policy, ending: Plan): Alternative => {
    const plan = own.plan.slice();
    plan.set(ending, fork);
    return { quantile, cooldownInMs: cooldown.in, ...score(plan, { ...setting, first: fork }) };
  };
  const tried = [
    alternative(policy, own.plan.subarray(fork)),
    ...others.map((other) =>
      alternative(other, replay(points.slice(fork), other, demand, { from: own.saved, onPoints }).plan),
    ),
  ];

  const slipway = score(own.plan, setting);
  const [plain, tuning] = [{ target: hpaTarget, windowMs: DEFAULT_WINDOW_MS }, tunedHpa(setting, slipway.replicaHours)];
  const tunedPlan = hpaPlan(setting, tuning);
  return {
    trace: {
      name: trace.name,
      generated: trace.generated ?? false,
      points: points.length,
      stepMs,
      from: timeAt(0),
      to: timeAt(-1),
      scoredFrom: timeAt(first),
      peak: loads.reduce((highest, load) => Math.max(highest, load), 0),
      notes,
    },
    capacity,
    demand,
    policy,
    scores: {
      slipway,
      hpa: { ...score(hpaPlan(setting, plain), setting), ...plain },
      tunedHpa: { ...score(tunedPlan, setting), ...tuning },
      fixed: score(fixedPlan(setting), setting),
      oracle: score(oraclePlan(setting), setting),
    },
    accuracy: own.accuracy,
    modes: asShares(own.modes, points.length - first),
    models: asShares(own.models, points.length - first),
    alternatives: { from: timeAt(fork), tried },
    suggestions: suggest(tried, own),
    ...timelinesOf(points, own, tunedPlan, setting),
  };
}
