// Turns the series that a query returns into samples. This file does no I/O.

import { rebucket, type Sample } from '../../../src/analysis/gate/sample.js';
import { OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import { toSignificantFigures } from '../../../src/common/format.js';
import { sum, sumByName } from '../../../src/common/lists.js';
import { isErrorStatus, NO_REPLY } from '../../../src/common/statuses.js';
import { type InstantSeries, parseNumber } from './api.js';
import { FAILED_UNANSWERED, type Preset } from './preset-types.js';

type Latency = Sample['latency'];

export interface RequestCounts {
  statuses: Record<string, number>;
  latency: Latency;
}

/** How much a counter rose for each status, and how much a histogram rose for each bound. */
export interface Increases {
  requests: InstantSeries[];
  buckets: InstantSeries[];
}

export const totalOf = (series: InstantSeries[]): number => sum(series.map(({ value }) => value));

const boundOf = ({ labels }: InstantSeries, unitMs: number): number =>
  toSignificantFigures(parseNumber(labels.le ?? '') * unitMs, 6);

const boundsOf = (buckets: InstantSeries[], unitMs: number): number[] =>
  [...new Set(buckets.map((bucket) => boundOf(bucket, unitMs)))].filter(Number.isFinite).sort((a, b) => a - b);

export function histogramOf(buckets: InstantSeries[], unitMs: number, le = boundsOf(buckets, unitMs)): Latency {
  // Targets may spell one bound in two ways, such as "1" and "1.0".
  const upTo = new Map<number, number>();
  for (const bucket of buckets) {
    const bound = boundOf(bucket, unitMs);
    upTo.set(bound, (upTo.get(bound) ?? 0) + bucket.value);
  }
  const all = upTo.get(Infinity) ?? 0;
  // A reset can leave the cumulative counts out of order.
  let below = 0;
  const counts = le.map((bound) => {
    const count = Math.max(0, Math.min(upTo.get(bound) ?? 0, all) - below);
    below += count;
    return count;
  });
  return { le, counts: [...counts, all - below] };
}

/** Returns the labels that tell how a request ended. */
export const outcomeLabels = ({ statusLabel, detail }: Preset): string[] =>
  detail ? [statusLabel, detail.label] : [statusLabel];

function statusOf({ statusLabel, detail }: Preset, labels: InstantSeries['labels']): string {
  const code = labels[statusLabel] ?? '';
  const fromDetail = detail?.statusOf(code, labels[detail.label] ?? '');
  return fromDetail ?? (/^(\d\d\d|[1-5]xx|grpc \d\d?|graphql error)$/.test(code) ? code : NO_REPLY);
}

export const countsOf = (preset: Preset, { requests, buckets }: Increases, le?: number[]): RequestCounts => ({
  statuses: sumByName(requests.map(({ labels, value }) => ({ [statusOf(preset, labels)]: value }))),
  latency: histogramOf(buckets, preset.unitMs, le),
});

export function sampleOf({ statuses, latency }: RequestCounts, errorStatuses: string[]): Sample {
  const seen = Object.entries(statuses).filter(([, count]) => count > 0);
  const failed = seen.filter(([status]) => status === FAILED_UNANSWERED || isErrorStatus(status, errorStatuses));
  return {
    requests: sum(seen.map(([, count]) => count)),
    errors: sum(failed.map(([, count]) => count)),
    latency,
    statuses: sumByName(seen.map(([status, count]) => ({ [status === FAILED_UNANSWERED ? NO_REPLY : status]: count }))),
  };
}

/**
 * Divides the whole among its parts, and puts what is left under OTHER_ENDPOINTS. Around a reset the series of a part
 * can claim more than the whole has, so each takes only what is still there, and the parts always add up.
 */
export function apportion(
  preset: Preset,
  whole: RequestCounts,
  parts: Map<string, Increases>,
): Map<string, RequestCounts> {
  const buckets = [...parts.values()].flatMap((part) => part.buckets);
  // The parts may have a coarser histogram than the whole.
  const le = buckets.length > 0 ? boundsOf(buckets, preset.unitMs) : whole.latency.le;
  const left: RequestCounts = { statuses: { ...whole.statuses }, latency: { le, counts: rebucket(whole.latency, le) } };
  function take<Key extends string | number>(from: Record<Key, number>, key: Key, wanted: number): number {
    const taken = Math.min(wanted, from[key] ?? 0);
    if (taken > 0) from[key] -= taken;
    return taken;
  }
  const shares = [...parts].map(([name, increases]): [string, RequestCounts] => {
    const claim = countsOf(preset, increases, le);
    const statuses = Object.entries(claim.statuses).map(([status, n]) => [status, take(left.statuses, status, n)]);
    const counts = claim.latency.counts.map((n, i) => take<number>(left.latency.counts, i, n));
    return [name, { statuses: Object.fromEntries(statuses), latency: { le, counts } }];
  });
  return new Map([...shares, [OTHER_ENDPOINTS, left]]);
}
