import { SlipwayError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { Policy } from '../../spec/service/scaling.js';
import type { Accuracy } from '../forecast/accuracy.js';
import { LocalClock } from '../forecast/clock.js';
import { copyOf } from '../forecast/numbers.js';
import type { Decision, MetricDecision, Observation, Point } from './decision.js';
import { bounded, noteWish, type Pace, paced } from './limits.js';
import { isLoad, isTime, Metric, type NamedDemand, type SavedMetric } from './metric.js';
import { scheduledFloor } from './schedule.js';

/** After this many steps with no decision, what was wanted meanwhile is unknown. */
const BREAK_STEPS = 3;

interface Course extends Pace {
  /** Of the last decision. */
  time: number | null;
  replicas: number | null;
}

export interface SavedEngine {
  format: 1;
  course: Course;
  metrics: (SavedMetric & { name: string })[];
}

const asCount = (value: number | undefined): number | undefined =>
  Number.isSafeInteger(value) && (value as number) >= 0 ? value : undefined;

/** Decides replica counts from several metrics. It reads no clock, so the same calls always give the same decisions. */
export class Engine {
  readonly #clock: LocalClock;
  readonly #metrics: Metric[];
  readonly #course: Course;

  /** `saved` may come from an engine with another policy or other metrics. A metric finds its history by its name. */
  constructor(
    private readonly policy: Policy,
    demands: NamedDemand[],
    saved?: SavedEngine,
  ) {
    if (saved && saved.format !== 1) {
      throw new SlipwayError('bad-input', `the saved scaler has format ${saved.format}, and this version reads 1`);
    }
    if (demands.length === 0) throw new SlipwayError('bad-input', 'a scaler needs at least one metric');
    this.#clock = new LocalClock(policy.timezone);
    this.#course = saved ? copyOf(saved.course) : { time: null, replicas: null, wishes: [], grewAt: null };
    this.#metrics = demands.map((demand) => {
      const learned = saved?.metrics.find(({ name }) => name === demand.name);
      return new Metric(demand, policy, this.#clock, learned);
    });
  }

  /** Takes in past load without deciding. Give the oldest chunk first; within one, any order will do. */
  learn(name: string, points: readonly Point[]): void {
    const metric = this.#metrics.find(({ demand }) => demand.name === name);
    if (!metric) throw new SlipwayError('bad-input', `the scaler has no metric "${name}"`);
    const usable = points.filter(({ time, load }) => isTime(time) && isLoad(load));
    for (const point of usable.sort((a, b) => a.time - b.time)) metric.learn(point);
  }

  decide({ time: stamp, readings, ...live }: Observation): Decision {
    const [course, policy] = [this.#course, this.policy];
    const current = asCount(live.current) ?? course.replicas ?? undefined;
    const time = Math.max(isTime(stamp) ? stamp : 0, course.time ?? 0);
    const metrics: Record<string, MetricDecision> = {};
    const all = this.#metrics.map((metric) => {
      const { name } = metric.demand;
      metrics[name] = metric.assess(stamp, isTime(stamp) ? readings[name] : { fault: `${stamp} is no time` }, current);
      return metrics[name];
    });
    const largest = all.reduce((most, one) => (one.wanted > most.wanted ? one : most));
    const late = stamp < time ? 'the readings are older than the last ones' : undefined;
    const doubt = all.find(({ mode }) => mode === 'holding')?.reason ?? late;
    const wanted = Math.max(largest.wanted, doubt ? (current ?? 0) : 0);

    // A first look, or the first after a break, is too little to shrink on.
    const resumes = course.time === null || time - course.time > BREAK_STEPS * policy.every;
    if (resumes && current !== undefined) noteWish(course, time, current, policy);
    noteWish(course, time, wanted, policy);
    const { replicas, by, why } = bounded(paced(course, time, wanted, current ?? wanted, policy), policy, {
      scheduled: scheduledFloor(policy, this.#clock, time),
      floor: asCount(live.floor),
      ceiling: asCount(live.ceiling),
    });
    if (replicas > (current ?? replicas)) course.grewAt = time;
    course.time = time;
    course.replicas = replicas;

    const need = `${largest.reason}: ${plural(wanted, 'replica')} wanted`;
    const cause = !doubt ? need : wanted > (current ?? 0) ? `${need}; ${doubt}` : `${doubt}: nothing shrinks`;
    return {
      replicas,
      wanted,
      reason: why ? `${cause}, but ${why}` : cause,
      confidence: doubt ? 0 : largest.confidence,
      mode: doubt ? 'holding' : largest.mode,
      limitedBy: by,
      horizon: time + policy.startup + policy.every,
      metrics,
    };
  }

  accuracy(): Record<string, Accuracy> {
    return Object.fromEntries(this.#metrics.map((metric) => [metric.demand.name, metric.accuracy()]));
  }

  /** Plain JSON, from which a new engine goes on to make exactly the decisions that this one would. */
  save(): SavedEngine {
    const metrics = this.#metrics.map((metric) => ({ name: metric.demand.name, ...metric.save() }));
    return { format: 1, course: copyOf(this.#course), metrics };
  }
}
