// Scores a plan of replica counts by its cost and by the load that it misses. Every scaler is scored in the same way.
import { UNIT_MS } from '../../common/format.js';
import { mean } from '../forecast/numbers.js';

/** The load and the constraints that every plan of one backtest is scored against. */
export interface Scenario {
  loads: Float64Array;
  capacity: number;
  stepMs: number;
  /**
   * The start-up time in points. A replica is paid for as soon as it is asked for, and serves this many points later.
   */
  lead: number;
  /** The index of the first scored point. Those before it are the warm-up. */
  first: number;
  min: number;
  max: number;
}

/** The replicas asked for after each point. */
export type ReplicaPlan = Float64Array;

export interface Score {
  replicaHours: number;
  meanReplicas: number;
  /** The share of all load that was above the ready capacity. */
  unserved: number;
  /** The share of the time in which some load was unserved. */
  overloaded: number;
  /** How often the count changed, and how often it changed direction. */
  actions: number;
  reversals: number;
}

/** Tracks the highest of the last `width` values with a monotonic queue, in amortised constant time. */
export class SlidingMax {
  readonly #values: Float64Array;
  readonly #indexes: Int32Array;
  /** The ring's length is a power of two, so this mask wraps an index into it. */
  readonly #mask: number;
  #head = 0;
  #tail = 0;
  #count = 0;

  constructor(private readonly width: number) {
    const length = 2 ** Math.ceil(Math.log2(width));
    this.#values = new Float64Array(length);
    this.#indexes = new Int32Array(length);
    this.#mask = length - 1;
  }

  /** Adds a value, and returns the highest in the window. */
  push(value: number): number {
    const mask = this.#mask;
    if (this.#head < this.#tail && (this.#indexes[this.#head & mask] as number) <= this.#count - this.width)
      this.#head++;
    while (this.#head < this.#tail && (this.#values[(this.#tail - 1) & mask] as number) <= value) this.#tail--;
    this.#values[this.#tail & mask] = value;
    this.#indexes[this.#tail++ & mask] = this.#count++;
    return this.#values[this.#head & mask] as number;
  }
}

/** Returns the replicas that serve at each point. A new one waits for its start-up, and a removed one goes at once. */
export function readyReplicas(plan: ReplicaPlan, lead: number): Float64Array {
  const lowest = new SlidingMax(lead);
  const ready = new Float64Array(plan.length);
  for (let i = 0; i < plan.length; i++) ready[i] = -lowest.push(-(plan[Math.max(0, i - 1)] as number));
  return ready;
}

/** Returns the load above what is served. Rounding error in `replicas × capacity` does not count. */
export const shortfall = (load: number, served: number): number => (load > served * (1 + 1e-9) ? load - served : 0);

export const replicaHoursOf = (plan: ReplicaPlan, { stepMs, first }: Scenario): number =>
  (mean(plan.subarray(first - 1, -1)) * (plan.length - first) * stepMs) / UNIT_MS.h;

export function score(plan: ReplicaPlan, scenario: Scenario): Score {
  const { loads, capacity, lead, first } = scenario;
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
    replicaHours: replicaHoursOf(plan, scenario),
    meanReplicas: mean(plan.subarray(first - 1, -1)),
    unserved: total.load > 0 ? total.unserved / total.load : 0,
    overloaded: total.overloaded / scored,
    actions: total.actions,
    reversals: total.reversals,
  };
}
