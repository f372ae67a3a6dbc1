// A sequential test of whether a rate is above or below a fixed limit. gate/stats/wealth.ts explains e-values.

import { sum } from '../../common/lists.js';
import type { Limits } from '../gate/limits.js';
import { MAX_E_VALUE } from '../gate/stats/wealth.js';

/** The alternatives that are bet on, as odds ratios against the limit, each with its share of the stake. */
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
const NEAR_ZERO_RATE = 0.001;

/** Returns the e-value of `bad` in `of` against `rate`: the weighted mean of the alternatives' likelihood ratios. */
function mixtureEValue(bad: number, of: number, rate: number, mixture: Mixture): number {
  const gains = mixture.map(
    ([ratio, weight]) => weight * Math.exp(bad * Math.log(ratio) - of * Math.log1p(rate * (ratio - 1))),
  );
  return Math.min(MAX_E_VALUE, sum(gains));
}

export interface RateEvidence {
  /** The e-value for a rate above the limit, to be compared with `failAt`. */
  harm: number;
  /** The e-value for a rate below the limit, as a fraction of what a pass needs. */
  safety: number;
}

export interface RateCounts {
  bad: number;
  /** These count against safety, and not toward harm. */
  possiblyBad: number;
  of: number;
}

/**
 * Tests counts against `limit`, a fraction. Each of the `steps` is tested afresh, so they share the false-alarm rate.
 */
export function testRate(counts: RateCounts, limit: number, limits: Limits, steps: number): RateEvidence {
  return { harm: evidenceAbove(counts, limit, steps), safety: evidenceBelow(counts, limit, limits) };
}

function evidenceAbove({ bad, of }: RateCounts, limit: number, steps: number): number {
  if (limit === 0) return bad > 0 ? MAX_E_VALUE : 0;
  return mixtureEValue(bad, of, limit, ABOVE) / steps;
}

function evidenceBelow({ bad, possiblyBad, of }: RateCounts, limit: number, { passAt, tolerance }: Limits): number {
  if (of === 0) return 0;
  if (limit >= 1) return 1;
  // An early step has a wider tolerance, as it has in a canary.
  const allowed = Math.max(limit, Math.min(0.5, (limit || NEAR_ZERO_RATE) * tolerance.looseness));
  return Math.min(1, mixtureEValue(bad + possiblyBad, of, allowed, BELOW) / passAt);
}
