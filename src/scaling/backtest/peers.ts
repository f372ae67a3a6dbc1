// The plans that the scaler is compared with. All keep to the same minimum and maximum.
import { UNIT_MS } from '../../common/format.js';
import { replicasFor } from '../engine/metric.js';
import { clamp } from '../forecast/numbers.js';
import { type Plan, replicaHoursOf, type Setting, SlidingMax, score } from './score.js';

const TOLERANCE = 0.1;
const SYNC_MS = 15 * UNIT_MS.s;
export const DEFAULT_WINDOW_MS = 5 * UNIT_MS.m;
const WINDOWS_MS = [DEFAULT_WINDOW_MS, 30 * UNIT_MS.m, UNIT_MS.h];

export interface HpaTuning {
  /** The utilisation that it aims at, as a fraction of capacity. */
  target: number;
  /** Its scale-down stabilisation window. */
  windowMs: number;
}

/** Kubernetes' Horizontal Pod Autoscaler, with no `behavior` block but the window. */
export function hpaPlan({ loads, capacity, stepMs, min, max }: Setting, { target, windowMs }: HpaTuning): Plan {
  const proposals = new SlidingMax(Math.max(1, Math.round(windowMs / stepMs)));
  // It can double at each of its syncs, of which a step has several.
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

/** The HPA that hindsight would choose for a budget: of the targets that just spend it, the one that serves most. */
export function tunedHpa(setting: Setting, replicaHours: number): HpaTuning {
  const tunings = WINDOWS_MS.map((windowMs) => {
    let [low, high] = [0.02, 3];
    for (let round = 0; round < 12; round++) {
      const target = Math.sqrt(low * high);
      if (replicaHoursOf(hpaPlan(setting, { target, windowMs }), setting) >= replicaHours) low = target;
      else high = target;
    }
    const tuning = { target: low, windowMs };
    return { tuning, unserved: score(hpaPlan(setting, tuning), setting).unserved };
  });
  return tunings.reduce((best, one) => (one.unserved < best.unserved ? one : best)).tuning;
}

export function fixedPlan({ loads, capacity, first, min, max }: Setting): Plan {
  const peak = loads.subarray(first).reduce((highest, load) => Math.max(highest, load), 0);
  return new Float64Array(loads.length).fill(clamp(replicasFor(peak, capacity), min, max));
}

/** Knows the future, and asks for each replica at the last moment: the least that serves everything. */
export function oraclePlan({ loads, capacity, lead, min, max }: Setting): Plan {
  const coming = new SlidingMax(lead);
  const plan = new Float64Array(loads.length);
  for (let i = loads.length - 1; i >= 0; i--) {
    const peak = coming.push(loads[Math.min(i + 1, loads.length - 1)] as number);
    plan[i] = clamp(replicasFor(peak, capacity), min, max);
  }
  return plan;
}
