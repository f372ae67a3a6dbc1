// Watches the values of one noisy field, for a candidate whose values have stopped varying or have changed their shape.
//
// If the versions behave alike, a change of shape goes each way equally often. This file only picks out the changes that
// have so far gone one way. They are then counted as differences of the kind `shape`, and noise.ts judges those afresh.
import type { FieldDifference } from './fields.js';
import { EMPTY, type ShapeChange, type ValueSample } from './shapes.js';

/** A change is picked out while it has been seen this many times more than `ratio` times its reverse. */
const ONE_SIDED = { lead: 5, ratio: 3 };
/** A field with few values beyond one for each instance, such as a host's name, has no shape to keep. */
const MIN_VALUES = 8;
/** The candidate is constant if it has at most `values` values, and stable has had `ratio` times as many meanwhile. */
const CONSTANT = { values: 4, ratio: 20 };
const MAX_INSTANCES = 100;
const MAX_CHANGES = 16;
/** Stable must have had this many values before it is said not to be a counter. */
const MIN_VALUES_FOR_TREND = 40;

const keyOf = (from: string, to: string): string => `${from}>${to}`;

export class ShapeWatch {
  /** The hashes of stable's latest values, and how many values have been new to that list. */
  readonly #recent: number[] = [];
  #values = 0;
  /** Stable's and the candidate's highest number, and how often each has risen. */
  readonly #highest = [-Infinity, -Infinity];
  readonly #rises = [0, 0];
  #changes: Map<string, number> | undefined;
  /** The values of both sides since the candidate last had too many to be constant. */
  #run = { stable: [] as number[], candidate: [] as number[], returns: 0 };

  /** Adds a pair of values, and returns the difference that it counts as, if any. `instances` is stable's number. */
  add(sample: ValueSample, instances: number): FieldDifference | undefined {
    const known = Math.min(instances, MAX_INSTANCES);
    this.#learn(sample, known);
    const isConstant = this.#addToRun(sample, known);
    const direction = sample.change ? this.#addChange(sample.change, known) : 0;
    if (direction === 0 && !isConstant) return undefined;
    const { stable, candidate } =
      sample.change && direction > 0 ? sample.change : { stable: 'varies', candidate: 'does not vary' };
    const example = direction < 0 ? undefined : { stable: `(${stable})`, candidate: `(${candidate})` };
    return { path: sample.path, kind: 'shape', direction: direction || 1, example };
  }

  #learn({ stable, numbers }: ValueSample, instances: number): void {
    if (!this.#recent.includes(stable)) {
      this.#values++;
      if (this.#recent.push(stable) > instances + MIN_VALUES) this.#recent.shift();
    }
    numbers?.forEach((value, side) => {
      if (value <= (this.#highest[side] as number)) return;
      this.#highest[side] = value;
      (this.#rises[side] as number)++;
    });
  }

  /** Of n values in random order, about ln n are the highest so far. A counter has far more. */
  #mayBeCounter(): boolean {
    return this.#values < MIN_VALUES_FOR_TREND || Math.max(...this.#rises) > 2 * Math.log(this.#values) + 2;
  }

  /** Returns 1 for a change that has been one-sided, -1 for the reverse of one, and otherwise 0. */
  #addChange({ stable, candidate, fitsCounter }: ShapeChange, instances: number): -1 | 0 | 1 {
    this.#changes ??= new Map();
    const count = this.#changes.get(keyOf(stable, candidate)) ?? 0;
    const reverse = this.#changes.get(keyOf(candidate, stable)) ?? 0;
    if (count + reverse > 0 || this.#changes.size < MAX_CHANGES) this.#changes.set(keyOf(stable, candidate), count + 1);

    const hasShape = this.#values >= instances + MIN_VALUES || stable === EMPTY || candidate === EMPTY;
    if (!hasShape || (fitsCounter && this.#mayBeCounter())) return 0;
    if (count >= ONE_SIDED.lead + ONE_SIDED.ratio * reverse) return 1;
    return reverse >= ONE_SIDED.lead + ONE_SIDED.ratio * count ? -1 : 0;
  }

  /** Returns whether the candidate has been constant while stable has varied. */
  #addToRun({ stable, candidate, numbers }: ValueSample, instances: number): boolean {
    if (!this.#run.candidate.includes(candidate) && this.#run.candidate.push(candidate) > CONSTANT.values) {
      this.#run = { stable: [], candidate: [candidate], returns: 0 };
    }
    const run = this.#run;
    if (run.stable.length < CONSTANT.ratio * (CONSTANT.values + 1) + instances) {
      const at = run.stable.lastIndexOf(stable);
      if (at < 0) run.stable.push(stable);
      // Replies arrive out of order, so a time in whole seconds may go back by one.
      else if (at < run.stable.length - 2) run.returns++;
    }
    // Text that keeps coming back names one of a fixed set, such as the hosts behind a load balancer.
    const isFixedSet = !numbers && 10 * run.returns > run.stable.length;
    return !isFixedSet && run.stable.length >= CONSTANT.ratio * run.candidate.length + instances;
  }
}
