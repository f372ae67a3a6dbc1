import { formatCount, formatDuration, oneLine, toFigures } from '../../common/format.js';
import type { Demand, Policy } from '../../spec/service/scaling.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { LocalClock } from '../forecast/clock.js';
import { type SavedSeries, Series } from '../forecast/series.js';
import type { MetricDecision, Point, Reading } from './decision.js';
import { type DropWatch, doubts, newDropWatch } from './drop.js';

/** Beyond this a value is a sentinel or an overflow, not a load. */
const MAX_LOAD = 1e18;
const MAX_TIME = Date.UTC(9999, 0);
/** Without a forecast, the room left for load to grow while replicas start. */
const REACTIVE_HEADROOM = 1.2;
/** A replica goes only when this much more of the margin would fit without it, or noise would add and remove it. */
const SCALE_IN_SLACK = 0.5;

export type NamedDemand = Demand & { name: string };

export interface SavedMetric {
  series: SavedSeries;
  drop: DropWatch;
}

export const isTime = (time: number): boolean => typeof time === 'number' && time >= 0 && time < MAX_TIME;
export const isLoad = (load: unknown): load is number => typeof load === 'number' && load >= 0 && load <= MAX_LOAD;

/** 0.3 / 0.1 must be 3 replicas, not 4. */
export const replicasFor = (load: number, each: number): number =>
  Math.min(Number.MAX_SAFE_INTEGER, Math.ceil((load / each) * (1 - 1e-12)));

export function formatLoad(load: number): string {
  if (load >= 999.5) return formatCount(load);
  return String(load >= 100 ? Math.round(load) : toFigures(load, 3));
}

function faultOf(reading: Reading): string {
  if (reading === undefined || reading === null) return 'has no reading';
  return typeof reading === 'object'
    ? `has no reading (${oneLine(reading.fault, 200)})`
    : `reads ${reading}, which is no load`;
}

/** One metric: what it has learned, and how many replicas it asks for. */
export class Metric {
  readonly #series: Series;
  readonly #drop: DropWatch;
  readonly #within: string;

  constructor(
    readonly demand: NamedDemand,
    private readonly policy: Policy,
    clock: LocalClock,
    saved?: SavedMetric,
  ) {
    const timing = { stepMs: policy.every, startupMs: policy.startup };
    this.#series = new Series(timing, policy.quantile / 100, clock, saved?.series);
    this.#drop = saved ? { ...saved.drop } : newDropWatch();
    this.#within = formatDuration(policy.startup + policy.every);
  }

  /** Says whether the point was believed. One that was not is left as a gap, so that an outage is not learned. */
  learn({ time, load }: Point): boolean {
    const series = this.#series;
    if (time >= series.time && doubts(this.#drop, time, load, this.policy.holdOnDrop, series.history)) return false;
    series.add(time, load);
    return true;
  }

  assess(time: number, reading: Reading, current: number | undefined): MetricDecision {
    const { name } = this.demand;
    if (!isLoad(reading)) {
      return { mode: 'holding', wanted: current ?? 0, confidence: 0, reason: `${name} ${faultOf(reading)}` };
    }
    const [load, now] = [reading, `${name} is ${formatLoad(reading)}`];
    if (!this.learn({ time, load })) {
      const left = formatDuration((this.#drop.since ?? time) + this.policy.holdOnDrop - time);
      const reason = `${now}, suddenly under half of the usual, which is taken for an outage for ${left} more`;
      const wanted = Math.max(current ?? 0, this.#replicas(load, current));
      return { mode: 'holding', load, wanted, confidence: 0, reason };
    }
    const { forecaster } = this.#series;
    const ahead = this.#series.forecast();
    if (!ahead) {
      const wanted = this.#replicas(load * (this.demand.capacityPerReplica ? REACTIVE_HEADROOM : 1), current);
      const lacks = formatDuration(Math.max(forecaster.lacksMs, this.#series.history.slotMs));
      const reason = `${now}, and a forecast needs ${lacks} more of history`;
      return { mode: 'reactive', load, wanted, confidence: 0, reason };
    }
    const { load: forecast, upper, peak, model } = ahead;
    const { forecasts, coverage } = forecaster.accuracy();
    const confidence = (upper > 0 ? forecast / upper : 1) * (forecasts > 0 ? coverage : 1);
    const reason = peak > load ? `${now} and may reach ${formatLoad(peak)} within ${this.#within}` : `${now} now`;
    const needed = this.#replicas(Math.max(load, peak), current);
    const kept = Math.min(current ?? 0, this.#replicas(peak + SCALE_IN_SLACK * (upper - forecast), current));
    const wanted = Math.max(needed, kept);
    return { mode: 'predictive', load, forecast, upper, model, wanted, confidence, reason };
  }

  accuracy(): Accuracy {
    return this.#series.forecaster.accuracy();
  }

  save(): SavedMetric {
    return { series: this.#series.save(), drop: { ...this.#drop } };
  }

  /** Between two thresholds the count stays. Outside them it goes to the middle, from where neither is near. */
  #replicas(load: number, current: number | undefined): number {
    const { capacityPerReplica, scaleOutAbove = 0, scaleInBelow = 0 } = this.demand;
    if (capacityPerReplica) return replicasFor(load, capacityPerReplica);
    const centred = replicasFor(load, (scaleOutAbove + scaleInBelow) / 2);
    return current && load <= current * scaleOutAbove && load >= current * scaleInBelow ? current : centred;
  }
}
