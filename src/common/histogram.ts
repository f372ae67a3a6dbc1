import { toSignificantFigures } from './format.js';
import type { CountedStatus } from './statuses.js';

export const BUCKETS_PER_DOUBLING = 8;
const LOWEST_MS = 0.25;

/** Upper bounds from 0.25 ms to 65 s, 9% apart: fine enough to see a version that is a tenth slower. */
export const LATENCY_BOUNDS: number[] = Array.from({ length: 18 * BUCKETS_PER_DOUBLING + 1 }, (_, i) =>
  toSignificantFigures(LOWEST_MS * 2 ** (i / BUCKETS_PER_DOUBLING), 5),
);

export function bucketOf(ms: number): number {
  if (ms <= LOWEST_MS) return 0;
  return Math.min(LATENCY_BOUNDS.length, Math.ceil(BUCKETS_PER_DOUBLING * Math.log2(ms / LOWEST_MS)));
}

/** Counts requests by latency bucket and by status. */
export class RequestHistogram {
  readonly buckets = new Float64Array(LATENCY_BOUNDS.length + 1);
  readonly statuses = new Map<CountedStatus, number>();
  totalMs = 0;

  /** `bucket` is `bucketOf(ms)`, which the caller computes once for all the histograms that count the request. */
  observe(ms: number, bucket: number, status: CountedStatus): void {
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
    this.statuses.set(status, (this.statuses.get(status) ?? 0) + 1);
    this.totalMs += ms;
  }
}
