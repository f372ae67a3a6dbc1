// Estimates overdispersion. Bad requests come in bursts, so the ratio between the two sides' rates jumps from window to
// window by more than independent requests would explain. A test that ignored this would take a burst for harm.
import type { BadCounts } from './likelihood.js';

/** A running estimate of the variance that bursts add. Its keys are stored with the gate's state. */
export interface Bursts {
  /** The last window's log ratio of the two rates, and the variance that sampling alone gives it. */
  last: { logRatio: number; variance: number } | null;
  /** The weighted sum of the variance that was seen beyond that of sampling, and the sum of the weights. */
  excess: number;
  weight: number;
}

export const noBursts = (): Bursts => ({ last: null, excess: 0, weight: 0 });

/** The prior counts as this many windows. */
const PRIOR_WINDOWS = 1;
/** Each window multiplies the weight of the earlier ones by this. */
const DECAY = 0.98;

/** Adds a window to the estimate. `prior` is the standard deviation that is assumed until windows show another. */
export function trackBursts(bursts: Bursts, { candidate, stable }: BadCounts, prior: number): Bursts {
  const now = {
    logRatio: Math.log((candidate.bad + 0.5) / candidate.of) - Math.log((stable.bad + 0.5) / stable.of),
    variance: 1 / (candidate.bad + 0.5) + 1 / (stable.bad + 0.5),
  };
  if (!bursts.last) return { ...bursts, last: now };
  // Neighbouring windows are compared, so that a lasting change counts as one jump and not as lasting noise.
  const samplingVariance = (now.variance + bursts.last.variance) / 2;
  const excess = (now.logRatio - bursts.last.logRatio) ** 2 / 2 - samplingVariance;
  const weight = (prior ** 2 / (prior ** 2 + samplingVariance)) ** 2;
  return {
    last: now,
    excess: DECAY * bursts.excess + weight * Math.min(excess, 9 * prior ** 2),
    weight: DECAY * bursts.weight + weight,
  };
}

/** Returns the variance that bursts add to one window's log ratio: `prior` squared at first, then what was seen. */
export function burstVariance({ excess, weight }: Bursts, prior: number): number {
  return (PRIOR_WINDOWS * prior ** 2 + Math.max(0, excess)) / (PRIOR_WINDOWS + weight);
}
