import { formatCount, formatDuration, oneLine, toSignificantFigures } from '../../common/format.js';
import type { Demand, ScalingPolicy } from '../../spec/service/scaling.js';
import type { Accuracy } from '../forecast/accuracy.js';
import type { LocalClock } from '../forecast/clock.js';
import { LoadSeries, type SavedLoadSeries } from '../forecast/series.js';
import type { LoadReading, MetricDecision, Point } from './decision.js';
import { type DropDetector, detectOutage, newDropDetector } from './drop-detector.js';

/** A larger value is a sentinel or an overflow, and not a load. */
const MAX_LOAD = 1e18;
const MAX_TIME = Date.UTC(9999, 0);
/** With no forecast, the load is multiplied by this, to leave room for growth while replicas start. */
const REACTIVE_HEADROOM = 1.2;
/**
 * A replica is removed only if the rest could serve the upper bound plus this share of the forecast's margin. Without
 * that hysteresis, noise would add and remove the same replica again and again.
 */
const SCALE_IN_SLACK = 0.5;

export type NamedDemand = Demand & { name: string };

export interface SavedMetric {
  series: SavedLoadSeries;
  drop: DropDetector;
}

export const isTime = (time: number): boolean => typeof time === 'number' && time >= 0 && time < MAX_TIME;
export const isLoad = (load: unknown): load is number => typeof load === 'number' && load >= 0 && load <= MAX_LOAD;

/** Returns the replicas that a load needs. It allows for floating-point error, which must not add a replica. */
export const replicasFor = (load: number, each: number): number =>
  Math.min(Number.MAX_SAFE_INTEGER, Math.ceil((load / each) * (1 - 1e-12)));

export function formatLoad(load: number): string {
  if (load >= 999.5) return formatCount(load);
  return String(load >= 100 ? Math.round(load) : toSignificantFigures(load, 3));
}

/** Says why a reading cannot be used. */
function describeUnusable(reading: LoadReading): string {
  if (reading === undefined || reading === null) return 'has no reading';
  if (typeof reading === 'object') return `has no reading (${oneLine(reading.fault, 200)})`;
  return `reads ${reading}, which is no load`;
}

/** Learns and forecasts one metric, and works out how many replicas it asks for. */
export class MetricScaler {
  readonly #series: LoadSeries;
  readonly #drop: DropDetector;
  readonly #horizonText: string;

  constructor(
    readonly demand: NamedDemand,
    private readonly policy: ScalingPolicy,
    clock: LocalClock,
    saved?: SavedMetric,
  ) {
    const timing = { stepMs: policy.every, startupMs: policy.startup };
    this.#series = new LoadSeries(timing, policy.quantile / 100, clock, saved?.series);
    this.#drop = saved ? { ...saved.drop } : newDropDetector();
    this.#horizonText = formatDuration(policy.startup + policy.every);
  }

  /** Learns a point, and returns whether it was accepted. A suspected outage is not learned, and stays a gap. */
  learn({ time, load }: Point): boolean {
    const series = this.#series;
    if (time >= series.time && detectOutage(this.#drop, time, load, this.policy.holdOnDrop, series.history))
      return false;
    series.add(time, load);
    return true;
  }

  /** Learns the reading, and returns the replicas that this metric alone asks for. */
  assess(time: number, reading: LoadReading, current: number | undefined): MetricDecision {
    const { name } = this.demand;
    if (!isLoad(reading)) {
      return { mode: 'holding', wanted: current ?? 0, confidence: 0, reason: `${name} ${describeUnusable(reading)}` };
    }
    const load = reading;
    const now = `${name} is ${formatLoad(load)}`;
    if (!this.learn({ time, load })) {
      const left = formatDuration((this.#drop.since ?? time) + this.policy.holdOnDrop - time);
      const reason = `${now}, suddenly under half of the usual, which is taken for an outage for ${left} more`;
      const wanted = Math.max(current ?? 0, this.#replicas(load, current));
      return { mode: 'holding', load, wanted, confidence: 0, reason };
    }
    const { forecaster } = this.#series;
    const prediction = this.#series.forecast();
    if (!prediction) {
      const wanted = this.#replicas(load * (this.demand.capacityPerReplica ? REACTIVE_HEADROOM : 1), current);
      const missing = formatDuration(Math.max(forecaster.missingHistoryMs, this.#series.history.slotMs));
      const reason = `${now}, and a forecast needs ${missing} more of history`;
      return { mode: 'reactive', load, wanted, confidence: 0, reason };
    }
    const { load: forecast, upper, peak, model } = prediction;
    const { forecasts, coverage } = forecaster.accuracy();
    const confidence = (upper > 0 ? forecast / upper : 1) * (forecasts > 0 ? coverage : 1);
    const reason = peak > load ? `${now} and may reach ${formatLoad(peak)} within ${this.#horizonText}` : `${now} now`;
    const needed = this.#replicas(Math.max(load, peak), current);
    const keptByHysteresis = Math.min(
      current ?? 0,
      this.#replicas(peak + SCALE_IN_SLACK * (upper - forecast), current),
    );
    const wanted = Math.max(needed, keptByHysteresis);
    return { mode: 'predictive', load, forecast, upper, model, wanted, confidence, reason };
  }

  accuracy(): Accuracy {
    return this.#series.forecaster.accuracy();
  }

  save(): SavedMetric {
    return { series: this.#series.save(), drop: { ...this.#drop } };
  }

  /**
   * Returns the replicas for a load. With two thresholds, the count stays while the load per replica is between them.
   * Otherwise it aims at their midpoint, so that neither is crossed again soon.
   */
  #replicas(load: number, current: number | undefined): number {
    const { capacityPerReplica, scaleOutAbove = 0, scaleInBelow = 0 } = this.demand;
    if (capacityPerReplica) return replicasFor(load, capacityPerReplica);
    const centred = replicasFor(load, (scaleOutAbove + scaleInBelow) / 2);
    return current && load <= current * scaleOutAbove && load >= current * scaleInBelow ? current : centred;
  }
}
