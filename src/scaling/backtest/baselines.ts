// The baselines that a backtest compares the scaler with. All keep to the same minimum and maximum.
import { UNIT_MS } from '../../common/format.js';
import { replicasFor } from '../engine/metric.js';
import { clamp } from '../forecast/numbers.js';
import { type ReplicaPlan, replicaHoursOf, type Scenario, SlidingMax, score } from './score.js';

/** The HPA's default tolerance and sync period. */
const TOLERANCE = 0.1;
const SYNC_MS = 15 * UNIT_MS.s;
export const DEFAULT_WINDOW_MS = 5 * UNIT_MS.m;
const WINDOWS_MS = [DEFAULT_WINDOW_MS, 30 * UNIT_MS.m, UNIT_MS.h];

export interface HpaTuning {
  /** The utilisation that the HPA aims at, as a fraction of capacity. */
  target: number;
  /** The HPA's scale-down stabilisation window. */
  windowMs: number;
}

/** Simulates Kubernetes' Horizontal Pod Autoscaler, with nothing in its `behavior` block but the window. */
export function hpaPlan({ loads, capacity, stepMs, min, max }: Scenario, { target, windowMs }: HpaTuning): ReplicaPlan {
  const proposals = new SlidingMax(Math.max(1, Math.round(windowMs / stepMs)));
  // The HPA can double the replicas at each sync, and one step may hold several syncs.
  const growth = 2 ** Math.max(1, Math.floor(stepMs / SYNC_MS));
  const least = Math.max(1, min);
  const plan = new Float64Array(loads.length);
  let replicas = clamp(replicasFor(loads[0] as number, capacity * target), least, max);
  for (let i = 0; i < loads.length; i++) {
    const exact = (loads[i] as number) / (capacity * target);
    const proposal = Math.abs(exact / replicas - 1) <= TOLERANCE ? replicas : Math.ceil(exact);
    const stabilised = Math.max(proposal, Math.min(replicas, proposals.push(proposal)));
    replicas = clamp(Math.min(stabilised, growth * Math.max(2, replicas)), least, max);
    plan[i] = replicas;
  }
  return plan;
}

/**
 * Tunes the HPA in hindsight to cost `replicaHours`. For each window it bisects for the target that just spends them,
 * and it returns the tuning that leaves least load unserved.
 */
export function tunedHpa(scenario: Scenario, replicaHours: number): HpaTuning {
  const tunings = WINDOWS_MS.map((windowMs) => {
    let low = 0.02;
    let high = 3;
    for (let round = 0; round < 12; round++) {
      const target = Math.sqrt(low * high);
      if (replicaHoursOf(hpaPlan(scenario, { target, windowMs }), scenario) >= replicaHours) low = target;
      else high = target;
    }
    const tuning = { target: low, windowMs };
    return { tuning, unserved: score(hpaPlan(scenario, tuning), scenario).unserved };
  });
  return tunings.reduce((best, one) => (one.unserved < best.unserved ? one : best)).tuning;
}

/** Returns a constant replica count that serves the peak. */
export function fixedPlan({ loads, capacity, first, min, max }: Scenario): ReplicaPlan {
  const peak = loads.subarray(first).reduce((highest, load) => Math.max(highest, load), 0);
  return new Float64Array(loads.length).fill(clamp(replicasFor(peak, capacity), min, max));
}

/**
 * Returns the cheapest plan that serves all load. It knows the future, and asks for each replica at the last moment.
 */
export function oraclePlan({ loads, capacity, lead, min, max }: Scenario): ReplicaPlan {
  const coming = new SlidingMax(lead);
  const plan = new Float64Array(loads.length);
  for (let i = loads.length - 1; i >= 0; i--) {
    const peak = coming.push(loads[Math.min(i + 1, loads.length - 1)] as number);
    plan[i] = clamp(replicasFor(peak, capacity), min, max);
  }
  return plan;
}
