import { toFigures } from '../common/format.js';
import { sum } from '../common/lists.js';

/** What one side served in one window. */
export interface Sample {
  requests: number;
  errors: number;
  /** `le`: rising upper bounds in ms. `counts`: per bucket, not cumulative, plus one for the overflow. */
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

export interface Window {
  seconds: number;
  /** The percentage of traffic that the candidate was meant to get. */
  weight: number;
  stable: Sample;
  candidate: Sample;
}

export interface Sides {
  stable: Sample;
  candidate: Sample;
}

export const emptySample = (): Sample => ({ requests: 0, errors: 0, latency: { le: [], counts: [0] } });
export const emptySides = (): Sides => ({ stable: emptySample(), candidate: emptySample() });

const isCount = (value: unknown): boolean => typeof value === 'number' && value >= 0 && value < 2 ** 53;

function sampleFault(sample: Sample | undefined): string | undefined {
  if (!sample) return 'is missing';
  const { requests, errors, latency } = sample;
  if (!isCount(requests)) return `has ${requests} requests`;
  if (!isCount(errors) || errors > requests) return `has ${errors} errors in ${requests} requests`;
  if (!Array.isArray(latency?.le) || latency.counts?.length !== latency.le.length + 1) {
    return 'needs one latency count for each bound, and one more';
  }
  if (!latency.le.every((bound, i) => isCount(bound) && bound > (latency.le[i - 1] ?? -1))) {
    return 'has latency bounds that do not rise';
  }
  return latency.counts.every(isCount) ? undefined : 'has a latency count that is not a count';
}

/** Why a window cannot be evidence. JSON turns NaN into null, and `null < limit` is true, so nothing is assumed. */
export function windowFault(window: Window): string | undefined {
  if (!isCount(window.seconds)) return `the window lasts ${window.seconds} seconds`;
  if (!isCount(window.weight) || window.weight > 100) return `the window's weight is ${window.weight}`;
  for (const side of ['stable', 'candidate'] as const) {
    const fault = sampleFault(window[side]);
    if (fault) return `${side} ${fault}`;
  }
  return undefined;
}

/** The total of two samples, in the buckets of the second. */
export function merge(a: Sample, b: Sample): Sample {
  if (b.requests === 0 && a.requests > 0) return a;
  const { le } = b.latency;
  const counts = [...b.latency.counts];
  let target = 0;
  a.latency.counts.forEach((count, i) => {
    while ((le[target] ?? Infinity) < (a.latency.le[i] ?? Infinity)) target++;
    counts[target] = (counts[target] ?? 0) + count;
  });
  return { requests: a.requests + b.requests, errors: a.errors + b.errors, latency: { le, counts } };
}

export const mergeSides = (a: Sides, b: Sides): Sides => ({
  stable: merge(a.stable, b.stable),
  candidate: merge(a.candidate, b.candidate),
});

/** The same rates over at most `requests` requests. */
export function shrink(sample: Sample, requests: number): Sample {
  if (sample.requests <= requests) return sample;
  const factor = requests / sample.requests;
  const counts = sample.latency.counts.map((count) => count * factor);
  return { requests, errors: sample.errors * factor, latency: { le: sample.latency.le, counts } };
}

/** The sample without its `count` fastest requests. */
export function withoutFastest(sample: Sample, count: number): Sample {
  let left = count;
  const counts = sample.latency.counts.map((inBucket) => {
    const taken = Math.min(inBucket, left);
    left -= taken;
    return inBucket - taken;
  });
  return { ...sample, latency: { le: sample.latency.le, counts } };
}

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
    return ms === null ? null : toFigures(ms, 4);
  };
  return { requests: sample.requests, errors: sample.errors, p50: at(0.5), p90: at(0.9), p99: at(0.99) };
}
