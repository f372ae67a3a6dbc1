import type { Sample } from '../sample.js';

const logit = (share: number): number => Math.log(share / (1 - share));

/** Counts the requests of a sample that took longer than a given time. */
export class Tail {
  readonly total: number;
  readonly bounds: number[];
  readonly #above: number[];

  constructor({ latency: { le, counts } }: Sample) {
    this.bounds = le;
    this.#above = new Array<number>(le.length);
    let total = counts[le.length] ?? 0;
    for (let i = le.length - 1; i >= 0; i--) {
      this.#above[i] = total;
      total += counts[i] ?? 0;
    }
    this.total = total;
  }

  /** Exact at a bound. Between two, it assumes a log-logistic shape, which is near the truth for wide buckets. */
  above(ms: number): number {
    if (ms <= 0) return this.total;
    const i = firstIndex(this.bounds.length, (index) => (this.bounds[index] as number) >= ms);
    const [lower = 0, upper] = [this.bounds[i - 1], this.bounds[i]];
    const [more = this.total, fewer = 0] = [this.#above[i - 1], this.#above[i]];
    if (upper === undefined || more === fewer) return more;
    if (ms === upper) return fewer;
    if (lower === 0) return more - ((more - fewer) * ms) / upper;

    const [from, to] = [(more + 0.5) / (this.total + 1), (fewer + 0.5) / (this.total + 1)];
    const along = Math.log(ms / lower) / Math.log(upper / lower);
    const share = 1 / (1 + Math.exp(-(logit(from) + along * (logit(to) - logit(from)))));
    return fewer + ((more - fewer) * (share - to)) / (from - to);
  }
}

/** The first index below `length` that passes a test which, once passed, stays so; or `length`. */
export function firstIndex(length: number, passes: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
