// The limits that a step is judged by, once they allow for a cold start and for slow hosts.

import { mayBeCold } from './confounders/warm-up.js';
import type { EndpointRecord } from './endpoints/record.js';
import { type GateRules, type Limits, limitsAt, widerOf } from './limits.js';
import type { GateState } from './state.js';

/** What the decisions and their reasons need to know about the step that a window belongs to. */
export interface StepContext {
  limits: Limits;
  /** Whether the candidate has all the traffic, so that it is compared with stable's past. */
  isBake: boolean;
  endpoints: readonly EndpointRecord[];
}

export const stepContext = (rules: GateRules, state: GateState, weight: number): StepContext => ({
  limits: adjustedLimits(rules, state, weight),
  isBake: weight >= 100,
  endpoints: state.endpoints ?? [],
});

/**
 * A candidate that started cold can stay up to this many times slower long after its warm-up. The harm limit on latency
 * is raised by this factor, so that such slowness alone does not fail it.
 */
const LINGERING_COLD_FACTOR = 1.12;

/**
 * A candidate that may still be cold can pass a step within these wider tolerances. Holding it back spares no user,
 * since warming it takes the same number of slow requests at any weight. The decisive step keeps its own tolerance.
 */
const ALLOWED_WHILE_TOO_EARLY = { slower: 2, slowerMs: 10, stragglers: 0.05 };
const ALLOWED_WHILE_IMPROVING = { slower: 5, slowerMs: 25, stragglers: 0.05 };

/** Returns the limits at a weight, widened for slowness that is not the version's doing. */
export function adjustedLimits(rules: GateRules, { warmUp, hostLuck = 1 }: GateState, weight: number): Limits {
  const plain = limitsAt(weight, rules);
  if (weight >= 100) return plain;
  const limits = allowSlowerBy(plain, hostLuck * (warmUp.startedCold ? LINGERING_COLD_FACTOR : 1));
  const whileCold = warmUp.improving ? ALLOWED_WHILE_IMPROVING : ALLOWED_WHILE_TOO_EARLY;
  return {
    ...limits,
    harm: warmUp.startedCold ? widerOf(limits.harm, { slowerMs: plain.endpointHarm.slowerMs }) : limits.harm,
    tolerance: mayBeCold(warmUp) && !limits.decisive ? widerOf(limits.tolerance, whileCold) : limits.tolerance,
  };
}

/** The least ratio of the tolerated latency to the harm limit's that leaves room for a verdict. */
const MIN_LATENCY_GAP = 1.04;

/**
 * Raises the harm limit on latency for a candidate that may be `factor` times slower for reasons outside its code. The
 * decisive step keeps its tolerance, so there the harm limit stops just short of that.
 */
function allowSlowerBy(limits: Limits, factor: number): Limits {
  const { harm, tolerance, endpointHarm, decisive } = limits;
  if (factor <= 1) return limits;
  const highestRatio = decisive ? (1 + tolerance.slower) / MIN_LATENCY_GAP : Infinity;
  const harmRatio = Math.min(highestRatio, (1 + harm.slower) * factor);
  return {
    ...limits,
    harm: widerOf(harm, { slower: harmRatio - 1 }),
    tolerance: decisive ? tolerance : widerOf(tolerance, { slower: harmRatio * MIN_LATENCY_GAP ** 3 - 1 }),
    endpointHarm: widerOf(endpointHarm, { slower: (1 + endpointHarm.slower) * factor - 1 }),
  };
}
