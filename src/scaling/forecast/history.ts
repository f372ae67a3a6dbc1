import { UNIT_MS } from '../../common/format.js';
import type { LocalClock } from './clock.js';
import { floor, GAP, INFINITY, isGap, max, min, round } from './math.js';
import { packValues, quantise, unpackValues } from './packing.js';

/** Enough for three of each weekday, so that a median can outvote one unusual week. */
const KEPT_DAYS = 22;

export interface SavedLoadHistory {
  last: number;
  /** The values up to slot `last`, as `packValues` writes them. */
  values: string;
}

/**
 * A ring buffer of the last weeks of a series, one value a slot. Slot `n` is at `n × slotMs` since the epoch, and a gap
 * is NaN.
 */
export class LoadHistory {
  /** The newest slot, or -1 while the history is empty. */
  last = -1;
  readonly slotsPerDay: number;
  readonly #ring: Float32Array;
  /** The index of the newest slot in the ring. Counting back from it is much faster than a remainder for each read. */
  #head = 0;

  constructor(
    readonly slotMs: number,
    readonly clock: LocalClock,
    saved?: SavedLoadHistory,
  ) {
    this.slotsPerDay = round(UNIT_MS.d / slotMs);
    this.#ring = new Float32Array(KEPT_DAYS * this.slotsPerDay).fill(GAP);
    if (!saved) return;
    const values = unpackValues(saved.values);
    for (const [i, value] of values.entries()) this.set(saved.last - values.length + 1 + i, value);
  }

  at(slot: number): number {
    return this.#holds(slot) ? (this.#ring[this.#indexOf(slot)] as number) : GAP;
  }

  /** Sets the value of a slot. Any slots that it skips become gaps. */
  set(slot: number, value: number): void {
    const { length } = this.#ring;
    for (let gap = max(this.last + 1, slot - length); gap < slot; gap++) this.#ring[gap % length] = GAP;
    this.last = max(this.last, slot);
    this.#head = (this.last % length) | 0;
    if (this.#holds(slot)) this.#ring[slot % length] = quantise(value);
  }

  /** Returns the mean of the known values from one slot to another, inclusive, or NaN if there are none. */
  mean(from: number, to: number): number {
    const ring = this.#ring;
    const first = max(from, this.last - ring.length + 1, 0);
    let total = 0;
    let count = 0;
    for (let left = min(to, this.last) - first, index = this.#indexOf(first); left >= 0; left--, index++) {
      if (index === ring.length) index = 0;
      const value = ring[index] as number;
      if (isGap(value)) continue;
      total += value;
      count++;
    }
    return total / count;
  }

  /** Returns the last `count` slots or fewer, without leading gaps. */
  recent(count: number): Float64Array {
    let first = this.last - min(count, this.#ring.length) + 1;
    while (first <= this.last && isGap(this.at(first))) first++;
    const values = new Float64Array(this.last - first + 1);
    for (let i = 0; i < values.length; i++) values[i] = this.at(first + i);
    return values;
  }

  /** Returns the known values among the last `count` slots. */
  known(count: number): Float64Array {
    return this.recent(count).filter((value) => !isGap(value));
  }

  /** Returns the slot in which the wall clock showed the same time, some days before. */
  daysBefore(slot: number, days: number): number {
    const time = slot * this.slotMs;
    const then = time - days * UNIT_MS.d;
    return round((then + this.clock.offset(time) - this.clock.offset(then)) / this.slotMs);
  }

  /** Splits the local day into `parts` equal parts, and returns the index of the one that holds the slot. */
  partOfDay(slot: number, parts: number): number {
    return floor((this.clock.timeOfDay(slot * this.slotMs) * parts) / UNIT_MS.d);
  }

  save(): SavedLoadHistory {
    return { last: this.last, values: packValues(this.recent(INFINITY)) };
  }

  #indexOf(slot: number): number {
    const index = (this.#head - (this.last - slot)) | 0;
    return index < 0 ? index + this.#ring.length : index;
  }

  #holds(slot: number): boolean {
    return slot <= this.last && slot > this.last - this.#ring.length && slot >= 0;
  }
}
