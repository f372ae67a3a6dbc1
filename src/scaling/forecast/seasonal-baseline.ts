// Seasonal baselines: the load at the same local time on earlier days. They are robust to outliers, so that one day's
// outage or spike is not expected again.
import type { LoadHistory } from './history.js';
import { GAP, INFINITY, isGap, max, min } from './math.js';
import { clamp, median } from './numbers.js';

/** The lags, in days, from which each baseline is taken. */
export const DAILY_LAGS: readonly number[] = [1, 2, 3, 4, 5, 6, 7];
export const WEEKLY_LAGS: readonly number[] = [7, 14, 21];

/** How far one day may lie outside all the others. Values are square roots, so this is about a fifth in load. */
const OUTLIER_RATIO = 1.1;

/** Returns the mean within `reach` slots of the same local time, some days before. */
function valueDaysBefore(history: LoadHistory, slot: number, days: number, reach: number): number {
  const then = history.daysBefore(slot, days);
  return reach === 0 ? history.at(then) : history.mean(then - reach, then + reach);
}

/**
 * Returns the value some days before, clamped to about the range of the week's other days. It returns NaN unless one of
 * those is known too.
 */
export function clampedSeasonalValue(history: LoadHistory, slot: number, days: number, reach: number): number {
  const value = valueDaysBefore(history, slot, days, reach);
  let low = INFINITY;
  let high = -INFINITY;
  for (const back of DAILY_LAGS) {
    const other = back === days ? GAP : valueDaysBefore(history, slot, back, reach);
    if (other < low) low = other;
    if (other > high) high = other;
    if (value >= low / OUTLIER_RATIO && value <= high * OUTLIER_RATIO) return value;
  }
  return low <= high ? clamp(value, low / OUTLIER_RATIO, high * OUTLIER_RATIO) : GAP;
}

/**
 * Returns the median over the given earlier days, or NaN. Fewer than three values cannot outvote an outlier, so they
 * are checked against each other or against other days.
 */
export function seasonalMedian(history: LoadHistory, slot: number, days: readonly number[], reach: number): number {
  const values: number[] = [];
  for (const back of days) {
    const value = valueDaysBefore(history, slot, back, reach);
    if (!isGap(value)) values.push(value);
  }
  if (values.length >= 3 || values.length === 0) return median(values);
  // Two values that agree need no other day to confirm them, since a peak may belong to one weekday.
  const [first, second = GAP] = values as [number, number?];
  if (max(first, second) <= OUTLIER_RATIO * OUTLIER_RATIO * min(first, second)) return median(values);
  // If two days differ, either may be the outlier.
  if (days === DAILY_LAGS) return values.length === 1 ? first : GAP;
  return median(days.map((back) => clampedSeasonalValue(history, slot, back, reach)).filter((value) => !isGap(value)));
}
