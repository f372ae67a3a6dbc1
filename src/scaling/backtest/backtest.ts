import { UNIT_MS } from '../../common/format.js';
import type { Demand, ScalingPolicy } from '../../spec/service/scaling.js';
import type { Point } from '../engine/decision.js';
import { clamp } from '../forecast/numbers.js';
import { DEFAULT_WINDOW_MS, fixedPlan, hpaPlan, oraclePlan, tunedHpa } from './baselines.js';
import { replay } from './replay.js';
import type { Alternative, BacktestResult } from './result.js';
import { type ReplicaPlan, type Scenario, score } from './score.js';
import { otherPolicies, suggest } from './suggest.js';
import { timelinesOf } from './timeline.js';
import { normaliseTrace, type Trace } from './trace.js';

const WARM_UP_MS = 7 * UNIT_MS.d;
/** Other settings are tried on this many of the last points, which is a week at one point a minute. */
const ALTERNATIVE_POINTS = 10_080;

export interface BacktestOptions {
  /** The load that one replica can serve. Any load beyond that is unserved. */
  capacity: number;
  /** The policy to test. Its `every` is replaced by the step of the trace. */
  policy: ScalingPolicy;
  /** How the scaler turns load into replicas. Defaults to `capacity` for each replica. */
  demand?: Demand;
  /** The utilisation that the plain HPA aims at, as a fraction. Defaults to 0.7. */
  hpaTarget?: number;
  /** Called with the fraction of the work that is done. */
  onProgress?(done: number): void;
}

/**
 * Returns the index of the first scored point. The warm-up before it is the first week, but at most half of the trace.
 * A trace shorter than a week warms up on its first third.
 */
function firstScored(points: Point[]): number {
  const start = (points[0] as Point).time;
  const afterWeek = points.findIndex(({ time }) => time >= start + WARM_UP_MS);
  if (afterWeek < 0) return Math.ceil(points.length / 3);
  return clamp(afterWeek, 1, Math.ceil(points.length / 2));
}

const asShares = <Key extends string>(counts: Record<Key, number>, total: number): Record<Key, number> =>
  Object.fromEntries(Object.entries<number>(counts).map(([key, count]) => [key, count / total])) as Record<Key, number>;

/** Replays the scaler on a trace, and scores it beside the HPA, fixed capacity and an oracle. */
export function backtest(trace: Trace, options: BacktestOptions): BacktestResult {
  const { capacity, demand = { capacityPerReplica: capacity }, hpaTarget = 0.7, onProgress } = options;
  const { points, stepMs, notes } = normaliseTrace(trace);
  const policy = { ...options.policy, every: stepMs };
  const first = firstScored(points);
  const loads = Float64Array.from(points, ({ load }) => load);
  const lead = Math.ceil(policy.startup / stepMs) + 1;
  const scenario: Scenario = { loads, capacity, stepMs, lead, first, min: policy.min, max: policy.max };
  const timeAt = (index: number): number => (points.at(index) as Point).time;

  const others = otherPolicies(policy);
  // Each other policy continues from the engine as it was at this point, so the warm-up is replayed only once.
  const fork = Math.max(first, points.length - ALTERNATIVE_POINTS);
  const work = points.length + others.length * (points.length - fork);
  let done = 0;
  const onPoints = (count: number): void => {
    done += count;
    onProgress?.(done / work);
  };
  const replayed = replay(points, policy, demand, { saveAt: fork, countFrom: first, onPoints });
  const alternative = ({ quantile, cooldown }: ScalingPolicy, ending: ReplicaPlan): Alternative => {
    const plan = replayed.plan.slice();
    plan.set(ending, fork);
    return { quantile, cooldownInMs: cooldown.in, ...score(plan, { ...scenario, first: fork }) };
  };
  const tried = [
    alternative(policy, replayed.plan.subarray(fork)),
    ...others.map((other) =>
      alternative(other, replay(points.slice(fork), other, demand, { from: replayed.saved, onPoints }).plan),
    ),
  ];

  const slipway = score(replayed.plan, scenario);
  const plain = { target: hpaTarget, windowMs: DEFAULT_WINDOW_MS };
  const tuning = tunedHpa(scenario, slipway.replicaHours);
  const tunedPlan = hpaPlan(scenario, tuning);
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
      hpa: { ...score(hpaPlan(scenario, plain), scenario), ...plain },
      tunedHpa: { ...score(tunedPlan, scenario), ...tuning },
      fixed: score(fixedPlan(scenario), scenario),
      oracle: score(oraclePlan(scenario), scenario),
    },
    accuracy: replayed.accuracy,
    modes: asShares(replayed.modes, points.length - first),
    models: asShares(replayed.models, points.length - first),
    alternatives: { from: timeAt(fork), tried },
    suggestions: suggest(tried, replayed),
    ...timelinesOf(points, replayed, tunedPlan, scenario),
  };
}
