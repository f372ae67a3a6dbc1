import { SlipwayError } from '../../common/errors.js';
import { isTimeZone } from '../../common/time-zone.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import { SCALING_DEFAULTS } from '../defaults.js';
import type { Decision, Point } from './decision.js';
import { ScalingEngine } from './engine.js';

export interface ScalerOptions {
  /** How much load one replica can serve. */
  capacityPerReplica: number;
  /** The time between two points, from 1 to 3600. */
  stepSeconds: number;
  /** The time from asking for a replica until it serves, up to 6 hours. */
  startupSeconds: number;
  min: number;
  max: number;
  /** The time zone of the daily and weekly seasons. Defaults to UTC. */
  timezone?: string;
  /** The share of the time for which there should be enough replicas, in percent. Defaults to 99. */
  quantile?: number;
}

export interface Scaler {
  /** Learns a point and returns a decision. A skipped point is a gap. An invalid load, such as NaN, never scales in. */
  observe(point: Point): Decision;
}

function checkOptions(options: Required<ScalerOptions>): void {
  const refuseUnless = (name: keyof ScalerOptions, wanted: string, test: (value: number) => boolean): void => {
    const value = options[name];
    if (typeof value === 'number' && test(value)) return;
    throw new SlipwayError('bad-input', `${name} must be ${wanted}, not ${value}`);
  };
  const from = (low: number) => (count: number) => Number.isSafeInteger(count) && count >= low;
  refuseUnless('capacityPerReplica', 'a number above 0', (value) => value > 0 && value < Infinity);
  refuseUnless('stepSeconds', 'from 1 to 3600', (value) => value >= 1 && value <= 3600);
  refuseUnless('startupSeconds', 'from 0 to 21600', (value) => value >= 0 && value <= 21_600);
  refuseUnless('min', 'a whole number from 0 up', from(0));
  refuseUnless('max', `a whole number from ${Math.max(1, options.min)} up`, from(Math.max(1, options.min)));
  refuseUnless('quantile', 'from 50 to 99.99', (value) => value >= 50 && value <= 99.99);
  if (!isTimeZone(options.timezone)) {
    throw new SlipwayError('bad-input', `timezone must be a time zone such as Europe/Berlin, not ${options.timezone}`);
  }
}

/** Creates a scaler for one metric, with a spec's default policy. It decides with the autoscale workflow's engine. */
export function createScaler(options: ScalerOptions): Scaler {
  const { timezone = SCALING_DEFAULTS.timezone, quantile = SCALING_DEFAULTS.quantile } = options;
  checkOptions({ ...options, timezone, quantile });
  const { capacityPerReplica, stepSeconds, startupSeconds, min, max } = options;
  const policy: ScalingPolicy = {
    ...SCALING_DEFAULTS,
    min,
    max,
    every: Math.round(1000 * stepSeconds),
    startup: Math.round(1000 * startupSeconds),
    timezone,
    quantile,
    maxStep: {},
    schedule: [],
  };
  const engine = new ScalingEngine(policy, [{ name: 'load', capacityPerReplica }]);
  return { observe: ({ time, load }) => engine.decide({ time, readings: { load } }) };
}
