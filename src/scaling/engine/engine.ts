import { SlipwayError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { Accuracy } from '../forecast/accuracy.js';
import { LocalClock } from '../forecast/clock.js';
import { deepCopy } from '../forecast/numbers.js';
import type { Decision, EngineInput, MetricDecision, Point } from './decision.js';
import { applyBounds, applyCooldownsAndSteps, type CooldownState, recordRecommendation } from './limits.js';
import { isLoad, isTime, MetricScaler, type NamedDemand, type SavedMetric } from './metric.js';
import { scheduledFloor } from './schedule.js';

/** After this many steps with no decision, the engine no longer knows what the load asked for meanwhile. */
const BREAK_STEPS = 3;

/** What the engine remembers of its earlier decisions. */
interface DecisionState extends CooldownState {
  /** The time and the result of the last decision. */
  time: number | null;
  replicas: number | null;
}

/** An engine as plain JSON. It is carried from one workflow run to the next, so its keys must not change. */
export interface SavedEngine {
  format: 1;
  /** The last decision, and the state of the cooldowns. */
  course: DecisionState;
  metrics: (SavedMetric & { name: string })[];
}

const asCount = (value: number | undefined): number | undefined =>
  Number.isSafeInteger(value) && (value as number) >= 0 ? value : undefined;

/** Says why `wanted` replicas are wanted. `holdReason` is why the engine must not scale in, if it must not. */
function explain(largest: MetricDecision, wanted: number, current: number, holdReason: string | undefined): string {
  const need = `${largest.reason}: ${plural(wanted, 'replica')} wanted`;
  if (!holdReason) return need;
  return wanted > current ? `${need}; ${holdReason}` : `${holdReason}: nothing shrinks`;
}

/** Decides replica counts from several metrics. It reads no clock, so the same calls always give the same decisions. */
export class ScalingEngine {
  readonly #clock: LocalClock;
  readonly #metrics: MetricScaler[];
  readonly #state: DecisionState;

  /** `saved` may come from an engine with another policy or other metrics. A metric finds its history by its name. */
  constructor(
    private readonly policy: ScalingPolicy,
    demands: NamedDemand[],
    saved?: SavedEngine,
  ) {
    if (saved && saved.format !== 1) {
      throw new SlipwayError('bad-input', `the saved scaler has format ${saved.format}, and this version reads 1`);
    }
    if (demands.length === 0) throw new SlipwayError('bad-input', 'a scaler needs at least one metric');
    this.#clock = new LocalClock(policy.timezone);
    this.#state = saved ? deepCopy(saved.course) : { time: null, replicas: null, wishes: [], grewAt: null };
    this.#metrics = demands.map((demand) => {
      const learned = saved?.metrics.find(({ name }) => name === demand.name);
      return new MetricScaler(demand, policy, this.#clock, learned);
    });
  }

  /** Learns past load without deciding. Pass the oldest chunk first. The points within a chunk may be in any order. */
  learn(name: string, points: readonly Point[]): void {
    const metric = this.#metrics.find(({ demand }) => demand.name === name);
    if (!metric) throw new SlipwayError('bad-input', `the scaler has no metric "${name}"`);
    const usable = points.filter(({ time, load }) => isTime(time) && isLoad(load));
    for (const point of usable.sort((a, b) => a.time - b.time)) metric.learn(point);
  }

  /** Learns the readings, and returns the replicas that the most demanding metric needs, within the policy's limits. */
  decide({ time: readAt, readings, ...live }: EngineInput): Decision {
    const { policy } = this;
    const state = this.#state;
    const current = asCount(live.current) ?? state.replicas ?? undefined;
    const time = Math.max(isTime(readAt) ? readAt : 0, state.time ?? 0);
    const metrics: Record<string, MetricDecision> = {};
    const all = this.#metrics.map((metric) => {
      const { name } = metric.demand;
      const reading = isTime(readAt) ? readings[name] : { fault: `${readAt} is no time` };
      metrics[name] = metric.assess(readAt, reading, current);
      return metrics[name];
    });
    const largest = all.reduce((most, one) => (one.wanted > most.wanted ? one : most));
    const outOfOrder = readAt < time ? 'the readings are older than the last ones' : undefined;
    const holdReason = all.find(({ mode }) => mode === 'holding')?.reason ?? outOfOrder;
    const wanted = Math.max(largest.wanted, holdReason ? (current ?? 0) : 0);

    // One reading, at the start or after a break, is too little to scale in on. So the cooldown starts from `current`.
    const isFirst = state.time === null || time - state.time > BREAK_STEPS * policy.every;
    if (isFirst && current !== undefined) recordRecommendation(state, time, current, policy);
    recordRecommendation(state, time, wanted, policy);
    const stabilised = applyCooldownsAndSteps(state, time, wanted, current ?? wanted, policy);
    const { replicas, by, why } = applyBounds(stabilised, policy, {
      scheduled: scheduledFloor(policy, this.#clock, time),
      floor: asCount(live.floor),
      ceiling: asCount(live.ceiling),
    });
    if (replicas > (current ?? replicas)) state.grewAt = time;
    state.time = time;
    state.replicas = replicas;

    const cause = explain(largest, wanted, current ?? 0, holdReason);
    return {
      replicas,
      wanted,
      reason: why ? `${cause}, but ${why}` : cause,
      confidence: holdReason ? 0 : largest.confidence,
      mode: holdReason ? 'holding' : largest.mode,
      limitedBy: by,
      horizon: time + policy.startup + policy.every,
      metrics,
    };
  }

  accuracy(): Record<string, Accuracy> {
    return Object.fromEntries(this.#metrics.map((metric) => [metric.demand.name, metric.accuracy()]));
  }

  /** Returns plain JSON, from which a new engine goes on to make exactly the decisions that this one would. */
  save(): SavedEngine {
    const metrics = this.#metrics.map((metric) => ({ name: metric.demand.name, ...metric.save() }));
    return { format: 1, course: deepCopy(this.#state), metrics };
  }
}
