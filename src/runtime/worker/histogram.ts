import type { Labels, MetricSample } from '../../common/prometheus-text.js';

/** One series of a Prometheus histogram. */
export class Histogram {
  /** Each bucket is cumulative: it counts the values at or below its bound. */
  readonly #buckets: { bound: number; count: number }[];
  #sum = 0;
  #count = 0;

  constructor(bounds: readonly number[]) {
    this.#buckets = bounds.map((bound) => ({ bound, count: 0 }));
  }

  observe(value: number): void {
    for (const bucket of this.#buckets) if (value <= bucket.bound) bucket.count++;
    this.#sum += value;
    this.#count++;
  }

  samples(labels: Labels = {}): MetricSample[] {
    return [
      ...this.#buckets.map(({ bound, count }) => ({
        suffix: '_bucket',
        labels: { ...labels, le: bound },
        value: count,
      })),
      { suffix: '_bucket', labels: { ...labels, le: '+Inf' }, value: this.#count },
      { suffix: '_sum', labels, value: this.#sum },
      { suffix: '_count', labels, value: this.#count },
    ];
  }
}
