import type { Allowance } from './metrics.js';

/** A step fails on evidence that the candidate is beyond `harm`, and passes on evidence that it is within `tolerance`. */
export interface Limits {
  harm: Allowance;
  tolerance: Allowance;
  /** The wealth at which a metric is shown to be within tolerance. */
  passAt: number;
}

export const FALSE_ALARM_RATE = 0.01;

const TOLERANCE: Allowance = { errors: 0.005, errorGrowth: 0.25, slower: 0.2, slowerMs: 2, stragglers: 0.005 };
const HARM: Allowance = { errors: 0.001, errorGrowth: 0.1, slower: 0.1, slowerMs: 1, stragglers: 0.001 };
const MAX_LOOSENESS = 10;

/** At 100% the baseline is stable's past, under other load, so nothing cancels and only large changes count. */
const AGAINST_THE_PAST: Limits = {
  harm: { errors: 0.01, errorGrowth: 0.5, slower: 1, slowerMs: 10, stragglers: 0.01 },
  tolerance: { errors: 0.03, errorGrowth: 1, slower: 2, slowerMs: 20, stragglers: 0.03 },
  passAt: 10,
};

/** A small step has few requests and exposes few users, so it need only show that the next step is safe to try. */
export function limitsAt(weight: number, steps: readonly number[]): Limits {
  if (weight >= 100) return AGAINST_THE_PAST;
  const last = Math.max(weight, ...steps.filter((step) => step < 100));
  const looseness = Math.min(MAX_LOOSENESS, last / weight);
  const { errors, errorGrowth, slower, slowerMs, stragglers } = TOLERANCE;
  const root = Math.sqrt(looseness);
  return {
    harm: HARM,
    tolerance: {
      errors: errors * looseness,
      errorGrowth: errorGrowth * root,
      slower: slower * root,
      slowerMs: slowerMs * root,
      stragglers: stragglers * looseness,
    },
    passAt: weight === last ? 20 : 5,
  };
}
