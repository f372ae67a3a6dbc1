// What earlier days say about a local time. One day's outage or crowd must not be expected again.
import type { History } from './history.js';
import { GAP, INFINITY, isGap, max, min } from './math.js';
import { clamp, median } from './numbers.js';

export const DAILY: readonly number[] = [1, 2, 3, 4, 5, 6, 7];
export const WEEKLY: readonly number[] = [7, 14, 21];

/** How far one day may lie outside all the others. As a root, so about a fifth in load. */
const LEEWAY = 1.1;

/** The mean within `reach` slots of the same local time, some days before. */
function earlier(history: History, slot: number, days: number, reach: number): number {
  const then = history.daysBefore(slot, days);
  return reach === 0 ? history.at(then) : history.mean(then - reach, then + reach);
}

/** The value some days before, kept near those of the week's other days. NaN unless one of them is known too. */
export function confirmedAt(history: History, slot: number, days: number, reach: number): number {
  const value = earlier(history, slot, days, reach);
  let low = INFINITY;
  let high = -INFINITY;
  for (const back of DAILY) {
    const other = back === days ? GAP : earlier(history, slot, back, reach);
    if (other < low) low = other;
    if (other > high) high = other;
    if (value >= low / LEEWAY && value <= high * LEEWAY) return value;
  }
  return low <= high ? clamp(value, low / LEEWAY, high * LEEWAY) : GAP;
}

/** The median over those earlier days, or NaN. Fewer than three cannot outvote an odd one, so they are confirmed. */
export function usualAt(history: History, slot: number, days: readonly number[], reach: number): number {
  const values: number[] = [];
  for (const back of days) {
    const value = earlier(history, slot, back, reach);
    if (!isGap(value)) values.push(value);
  }
  if (values.length >= 3 || values.length === 0) return median(values);
  // Two weeks that agree need no other day: a peak may belong to one weekday.
  const [first, second = GAP] = values as [number, number?];
  if (max(first, second) <= LEEWAY * LEEWAY * min(first, second)) return median(values);
  // Of two days that differ, either may be the odd one.
  if (days === DAILY) return values.length === 1 ? first : GAP;
  return median(days.map((back) => confirmedAt(history, slot, back, reach)).filter((value) => !isGap(value)));
}
