// The counts that the gate judges, and the arithmetic on them.

import { toSignificantFigures } from '../../common/format.js';
import { sum } from '../../common/lists.js';

/** What one side served in one window. */
export interface Sample {
  requests: number;
  errors: number;
  /**
   * A histogram. `le` has rising upper bounds in ms. `counts` is per bucket, not cumulative, plus one for the overflow.
   */
  latency: { le: number[]; counts: number[] };
  /** Requests that have been open for long. They are in no other count until they end. */
  stalled?: number;
  /** The requests by status: a code such as `404`, a class such as `4xx`, `0` for no reply, or `grpc 13`. */
  statuses?: Record<string, number>;
  /** The requests by method and template, such as `GET /items/{n}`. The parts add up to the whole. */
  endpoints?: Record<string, Sample>;
  /** The requests by the instance that served them. */
  instances?: Record<string, Sample>;
}

/** What both sides served over the same seconds. */
export interface Window {
  seconds: number;
  /** The percentage of traffic that the candidate was meant to get. */
  weight: number;
  stable: Sample;
  candidate: Sample;
}

/** A sample with what the gate has derived from the windows before it. */
export interface TrackedSample extends Sample {
  /** The requests that began to hang. Stable's count also has those that ended late. */
  hanging?: number;
}

export interface Sides {
  stable: TrackedSample;
  candidate: TrackedSample;
}

export const SIDES = ['stable', 'candidate'] as const;

export const emptySample = (): Sample => ({ requests: 0, errors: 0, latency: { le: [], counts: [0] } });
export const emptySides = (): Sides => ({ stable: emptySample(), candidate: emptySample() });

/** Returns a histogram's counts in the buckets `le`. Each count goes to the first bucket that is sure to hold it. */
export function rebucket(latency: Sample['latency'], le: number[]): number[] {
  const counts = new Array<number>(le.length + 1).fill(0);
  let target = 0;
  latency.counts.forEach((count, i) => {
    while ((le[target] ?? Infinity) < (latency.le[i] ?? Infinity)) target++;
    counts[target] = (counts[target] ?? 0) + count;
  });
  return counts;
}

/** Adds `factor` times `part` to `base`, in the buckets of `base`. The result has no endpoints or instances. */
function addScaled(base: TrackedSample, part: TrackedSample, factor: number): TrackedSample {
  const add = (a = 0, b = 0): number => Math.max(0, a + factor * b);
  const { le, counts } = base.latency;
  const added = part.latency.le === le ? part.latency.counts : rebucket(part.latency, le);
  const statuses = (base.statuses || part.statuses) && { ...base.statuses };
  if (statuses) {
    for (const [status, count] of Object.entries(part.statuses ?? {})) statuses[status] = add(statuses[status], count);
  }
  return {
    requests: add(base.requests, part.requests),
    errors: add(base.errors, part.errors),
    latency: { le, counts: counts.map((count, i) => add(count, added[i])) },
    ...(statuses && { statuses }),
    ...((base.hanging ?? part.hanging) !== undefined && { hanging: add(base.hanging, part.hanging) }),
  };
}

/** Adds two samples, in the buckets of the second unless only the first has requests. */
export const merge = (a: TrackedSample, b: TrackedSample): TrackedSample =>
  b.requests === 0 && a.requests > 0 ? addScaled(a, b, 1) : addScaled(b, a, 1);

export const subtract = (whole: TrackedSample, part: TrackedSample): TrackedSample => addScaled(whole, part, -1);

export const scaled = (sample: TrackedSample, factor: number): TrackedSample => addScaled(sample, sample, factor - 1);

export const mergeSides = (a: Sides, b: Sides): Sides => ({
  stable: merge(a.stable, b.stable),
  candidate: merge(a.candidate, b.candidate),
});

/** Scales a sample down to at most `requests` requests, keeping its rates. */
export const limitRequests = (sample: TrackedSample, requests: number): TrackedSample =>
  sample.requests <= requests ? sample : scaled(sample, requests / sample.requests);

export const withoutLatency = (sample: TrackedSample): TrackedSample => ({ ...sample, latency: emptySample().latency });

export const errorRate = ({ errors, requests }: Sample): number => (requests > 0 ? errors / requests : 0);

/** Returns the sample with its `count` fastest requests taken out of the histogram. */
export function withoutFastest(sample: Sample, count: number): Sample {
  let left = count;
  const counts = sample.latency.counts.map((inBucket) => {
    const taken = Math.min(inBucket, left);
    left -= taken;
    return inBucket - taken;
  });
  return { ...sample, latency: { le: sample.latency.le, counts } };
}

/** Returns a quantile of latency in ms, interpolated within its bucket, or null if no request was timed. */
export function quantile({ latency: { le, counts } }: Sample, q: number): number | null {
  let rank = q * sum(counts);
  if (rank === 0) return null;
  for (const [i, upper] of le.entries()) {
    const count = counts[i] ?? 0;
    const lower = le[i - 1] ?? 0;
    if (count > 0 && rank <= count) return lower + ((upper - lower) * rank) / count;
    rank -= count;
  }
  return le.at(-1) ?? null;
}

/** The figures of a sample that people read. A latency is null where there was no request. */
export interface Summary {
  requests: number;
  errors: number;
  p50: number | null;
  p90: number | null;
  p99: number | null;
}

export function summarise(sample: Sample): Summary {
  const at = (q: number): number | null => {
    const ms = quantile(sample, q);
    return ms === null ? null : toSignificantFigures(ms, 4);
  };
  return { requests: sample.requests, errors: sample.errors, p50: at(0.5), p90: at(0.9), p99: at(0.99) };
}
