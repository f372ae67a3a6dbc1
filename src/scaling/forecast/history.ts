import { UNIT_MS } from '../../common/format.js';
import type { LocalClock } from './clock.js';
import { floor, GAP, INFINITY, isGap, max, min, round } from './math.js';
import { pack, packable, unpack } from './packing.js';

/** Three of each weekday, so that a median can outvote one odd week. */
const KEPT_DAYS = 22;

export interface SavedHistory {
  last: number;
  values: string;
}

/** The last weeks of a series, one value a slot. Slot `n` is at `n × slotMs` since the epoch, and a gap is NaN. */
export class History {
  /** The newest slot, or -1. */
  last = -1;
  readonly slotsPerDay: number;
  readonly #ring: Float32Array;
  /** Where the newest slot is in the ring. Counting back from it is much faster than a remainder for each read. */
  #head = 0;

  constructor(
    readonly slotMs: number,
    readonly clock: LocalClock,
    saved?: SavedHistory,
  ) {
    this.slotsPerDay = round(UNIT_MS.d / slotMs);
    this.#ring = new Float32Array(KEPT_DAYS * this.slotsPerDay).fill(GAP);
    if (!saved) return;
    const values = unpack(saved.values);
    for (const [i, value] of values.entries()) this.set(saved.last - values.length + 1 + i, value);
  }

  at(slot: number): number {
    return this.#holds(slot) ? (this.#ring[this.#placeOf(slot)] as number) : GAP;
  }

  set(slot: number, value: number): void {
    const { length } = this.#ring;
    for (let gap = max(this.last + 1, slot - length); gap < slot; gap++) this.#ring[gap % length] = GAP;
    this.last = max(this.last, slot);
    this.#head = (this.last % length) | 0;
    if (this.#holds(slot)) this.#ring[slot % length] = packable(value);
  }

  /** The mean of the known values from one slot to another, or NaN. */
  mean(from: number, to: number): number {
    const ring = this.#ring;
    const first = max(from, this.last - ring.length + 1, 0);
    let total = 0;
    let count = 0;
    for (let left = min(to, this.last) - first, place = this.#placeOf(first); left >= 0; left--, place++) {
      if (place === ring.length) place = 0;
      const value = ring[place] as number;
      if (isGap(value)) continue;
      total += value;
      count++;
    }
    return total / count;
  }

  /** Up to `count` slots that end with the newest and start with a known value. */
  recent(count: number): Float64Array {
    let first = this.last - min(count, this.#ring.length) + 1;
    while (first <= this.last && isGap(this.at(first))) first++;
    const values = new Float64Array(this.last - first + 1);
    for (let i = 0; i < values.length; i++) values[i] = this.at(first + i);
    return values;
  }

  /** The same, with the gaps closed up. */
  known(count: number): Float64Array {
    return this.recent(count).filter((value) => !isGap(value));
  }

  /** The slot in which the wall clock showed the same time, some days before. */
  daysBefore(slot: number, days: number): number {
    const time = slot * this.slotMs;
    const then = time - days * UNIT_MS.d;
    return round((then + this.clock.offset(time) - this.clock.offset(then)) / this.slotMs);
  }

  /** Which of `parts` equal parts of the local day a slot is in. */
  partOfDay(slot: number, parts: number): number {
    return floor((this.clock.timeOfDay(slot * this.slotMs) * parts) / UNIT_MS.d);
  }

  save(): SavedHistory {
    return { last: this.last, values: pack(this.recent(INFINITY)) };
  }

  #placeOf(slot: number): number {
    const place = (this.#head - (this.last - slot)) | 0;
    return place < 0 ? place + this.#ring.length : place;
  }

  #holds(slot: number): boolean {
    return slot <= this.last && slot > this.last - this.#ring.length && slot >= 0;
  }
}
