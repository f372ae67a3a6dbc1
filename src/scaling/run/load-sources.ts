// What a scaler's workflow needs to know of a metric's source. A workflow cannot load the adapters to ask them.
import type { LoadMetric } from '../../spec/service/autoscale.js';

/**
 * Identifies where a metric's load comes from. A scaler's state stores the result, so the first three sources keep
 * their places in the list, and any other follows them.
 */
export function sourceKeyOf(metric: LoadMetric): string {
  const { name, capacityPerReplica, scaleOutAbove, scaleInBelow, prometheus, cloudwatch, gateway, ...others } = metric;
  return JSON.stringify([prometheus, cloudwatch, gateway, ...Object.entries(others)]);
}

/** Whether a metric's source is worth asking for past load. Slipway's own gateway keeps none. */
export const mayHavePastLoad = (metric: LoadMetric): boolean => metric.gateway === undefined;
