// Whether a rate is above or below a limit, by evidence that may be looked at after every window.
import { sum } from '../../common/lists.js';
import type { Limits } from '../gate/limits.js';

type Mixture = [oddsRatio: number, weight: number][];

const ABOVE: Mixture = [
  [1.3, 0.2],
  [2, 0.3],
  [5, 0.3],
  [25, 0.2],
];
const BELOW: Mixture = [
  [0.001, 0.5],
  [0.25, 0.2],
  [0.55, 0.2],
  [0.8, 0.1],
];

/** No count can show a rate to be zero, so a limit of zero is met by showing this. */
const NEXT_TO_NONE = 0.001;
const MAX_EVIDENCE = 1e12;

/** A mixture of likelihood ratios against `rate`. While the truth is on the other side, it reaches x with a chance of 1/x. */
function evidence(bad: number, of: number, rate: number, mixture: Mixture): number {
  const gains = mixture.map(
    ([ratio, weight]) => weight * Math.exp(bad * Math.log(ratio) - of * Math.log1p(rate * (ratio - 1))),
  );
  return Math.min(MAX_EVIDENCE, sum(gains));
}

export interface RateTest {
  /** The evidence of being above the limit, on the scale of `failAt`. */
  harm: number;
  /** The evidence of being below it, as a fraction of what a pass needs. */
  safety: number;
}

export interface Counts {
  /** Surely bad, and possibly so. */
  bad: number;
  doubtful: number;
  of: number;
}

/** Each of `steps` is tested afresh, so they share the false alarm rate. `limit` is a fraction. */
export function testRate(
  { bad, doubtful, of }: Counts,
  limit: number,
  { passAt, tolerance }: Limits,
  steps: number,
): RateTest {
  const harm = limit === 0 ? (bad > 0 ? MAX_EVIDENCE : 0) : evidence(bad, of, limit, ABOVE) / steps;
  const allowed = Math.max(limit, Math.min(0.5, (limit || NEXT_TO_NONE) * tolerance.looseness));
  const safety = of === 0 ? 0 : limit >= 1 ? 1 : evidence(bad + doubtful, of, allowed, BELOW) / passAt;
  return { harm, safety: Math.min(1, safety) };
}
