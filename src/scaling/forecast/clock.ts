import { UNIT_MS } from '../../common/format.js';
import { floor } from './math.js';

/** Time zones change their offsets only on a quarter of an hour. */
const QUARTER_MS = 15 * UNIT_MS.m;
const MAX_CACHED = 4096;

/**
 * The wall clock of a time zone. `Intl` is slow, so offsets are cached: one for each day, and one for each quarter of
 * an hour on a day when the clocks change.
 */
export class LocalClock {
  readonly #format: Intl.DateTimeFormat | undefined;
  readonly #offsets = new Map<number, number>();

  constructor(readonly timezone: string) {
    if (timezone === 'UTC') return;
    const fields = { weekday: 'short', hour: 'numeric', minute: 'numeric', hourCycle: 'h23' } as const;
    this.#format = new Intl.DateTimeFormat('en-US', { timeZone: timezone, ...fields });
  }

  /** Returns how far the wall clock is ahead of UTC, in ms. */
  offset(time: number): number {
    if (!this.#format) return 0;
    const midnight = floor(time / UNIT_MS.d) * (UNIT_MS.d / QUARTER_MS);
    const atStart = this.#offsetAt(midnight);
    const atEnd = this.#offsetAt(midnight + UNIT_MS.d / QUARTER_MS);
    return atStart === atEnd ? atStart : this.#offsetAt(floor(time / QUARTER_MS));
  }

  /** Returns the ms since local midnight. */
  timeOfDay(time: number): number {
    const local = time + this.offset(time);
    return local - floor(local / UNIT_MS.d) * UNIT_MS.d;
  }

  /** Returns the local day of the week, where 0 is Monday. */
  weekday(time: number): number {
    return weekdayOf(time + this.offset(time));
  }

  /**
   * Converts a wall-clock time to epoch ms. A time that occurs twice gives the first occurrence, and a time that the
   * clocks skip gives the hour after.
   */
  fromWall(wall: number): number {
    const before = this.offset(wall - UNIT_MS.d);
    const after = this.offset(wall + UNIT_MS.d);
    const changed = this.offset(wall - before) !== before && this.offset(wall - after) === after;
    return wall - (changed ? after : before);
  }

  #offsetAt(quarter: number): number {
    const known = this.#offsets.get(quarter);
    if (known !== undefined) return known;
    const time = quarter * QUARTER_MS;
    const parts = Object.fromEntries(this.#format?.formatToParts(time).map(({ type, value }) => [type, value]) ?? []);
    const daysAhead = ((WEEKDAYS.indexOf(parts.weekday as string) - weekdayOf(time) + 8) % 7) - 1;
    const wall = daysAhead * UNIT_MS.d + Number(parts.hour) * UNIT_MS.h + Number(parts.minute) * UNIT_MS.m;
    const offset = wall - (time - floor(time / UNIT_MS.d) * UNIT_MS.d);
    if (this.#offsets.size >= MAX_CACHED) this.#offsets.clear();
    this.#offsets.set(quarter, offset);
    return offset;
  }
}

const WEEKDAYS: readonly string[] = ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'];

/** Returns the UTC day of the week, where 0 is Monday. The epoch began on a Thursday. */
const weekdayOf = (time: number): number => (((floor(time / UNIT_MS.d) + 3) % 7) + 7) % 7;
