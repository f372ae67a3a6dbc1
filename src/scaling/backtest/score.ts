// What a plan of replica counts would have cost and missed. Every scaler is judged by this one simulation.
import { UNIT_MS } from '../../common/format.js';
import { mean } from '../forecast/numbers.js';

export interface Setting {
  loads: Float64Array;
  capacity: number;
  stepMs: number;
  /** A replica asked for after one point is paid for at once, and serves the point this many later. */
  lead: number;
  /** The points before this one are history, and are not scored. */
  first: number;
  min: number;
  max: number;
}

/** The replicas asked for after each point. */
export type Plan = Float64Array;

export interface Score {
  replicaHours: number;
  meanReplicas: number;
  /** The share of all load that was above the ready capacity. */
  unserved: number;
  /** The share of the time in which any was. */
  overloaded: number;
  /** How often the count changed, and how often it turned round. */
  actions: number;
  reversals: number;
}

/** The highest of the last `width` values, in constant time each. */
export class SlidingMax {
  readonly #values: Float64Array;
  readonly #places: Int32Array;
  /** The ring's length is a power of two, so that this finds a place in it. */
  readonly #mask: number;
  #head = 0;
  #tail = 0;
  #count = 0;

  constructor(private readonly width: number) {
    const length = 2 ** Math.ceil(Math.log2(width));
    this.#values = new Float64Array(length);
    this.#places = new Int32Array(length);
    this.#mask = length - 1;
  }

  push(value: number): number {
    const mask = this.#mask;
    if (this.#head < this.#tail && (this.#places[this.#head & mask] as number) <= this.#count - this.width)
      this.#head++;
    while (this.#head < this.#tail && (this.#values[(this.#tail - 1) & mask] as number) <= value) this.#tail--;
    this.#values[this.#tail & mask] = value;
    this.#places[this.#tail++ & mask] = this.#count++;
    return this.#values[this.#head & mask] as number;
  }
}

/** The replicas that serve at each point: a new one waits for its start-up, and one that is removed goes at once. */
export function readyReplicas(plan: Plan, lead: number): Float64Array {
  const lowest = new SlidingMax(lead);
  const ready = new Float64Array(plan.length);
  for (let i = 0; i < plan.length; i++) ready[i] = -lowest.push(-(plan[Math.max(0, i - 1)] as number));
  return ready;
}

/** Rounding in `replicas × capacity` is not an overload. */
export const shortfall = (load: number, served: number): number => (load > served * (1 + 1e-9) ? load - served : 0);

export const replicaHoursOf = (plan: Plan, { stepMs, first }: Setting): number =>
  (mean(plan.subarray(first - 1, -1)) * (plan.length - first) * stepMs) / UNIT_MS.h;

export function score(plan: Plan, setting: Setting): Score {
  const { loads, capacity, lead, first } = setting;
  const ready = readyReplicas(plan, lead);
  const total = { load: 0, unserved: 0, overloaded: 0, actions: 0, reversals: 0 };
  let direction = 0;
  for (let i = first; i < loads.length; i++) {
    const short = shortfall(loads[i] as number, (ready[i] as number) * capacity);
    total.load += loads[i] as number;
    total.unserved += short;
    if (short > 0) total.overloaded++;
    const change = Math.sign((plan[i] as number) - (plan[i - 1] as number));
    if (change === 0) continue;
    total.actions++;
    if (change === -direction) total.reversals++;
    direction = change;
  }
  const scored = loads.length - first;
  return {
    replicaHours: replicaHoursOf(plan, setting),
    meanReplicas: mean(plan.subarray(first - 1, -1)),
    unserved: total.load > 0 ? total.unserved / total.load : 0,
    overloaded: total.overloaded / scored,
    actions: total.actions,
    reversals: total.reversals,
  };
}
