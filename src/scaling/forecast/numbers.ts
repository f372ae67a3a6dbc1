import { floor, GAP, max, min } from './math.js';

export const clamp = (value: number, low: number, high: number): number => min(high, max(low, value));

export const zeros = (length: number): number[] => Array.from({ length }, () => 0);

/** Returns the next value of an exponentially weighted moving average that spans about `memory` values. */
export const ewma = (average: number, value: number, memory: number): number =>
  average + (value - average) / max(1, memory);

/** Returns the median, or NaN of no values. It sorts them in place by insertion, so it suits only a handful. */
export function median(values: number[]): number {
  for (let i = 1; i < values.length; i++) {
    const value = values[i] as number;
    let place = i;
    for (; place > 0 && (values[place - 1] as number) > value; place--) values[place] = values[place - 1] as number;
    values[place] = value;
  }
  if (values.length === 0) return GAP;
  return ((values[(values.length - 1) >> 1] as number) + (values[values.length >> 1] as number)) / 2;
}

export function dot(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += (a[i] as number) * (b[i] as number);
  return total;
}

/** Returns the mean, or 0 of no values. */
export function mean(values: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i] as number;
  return total / max(1, values.length);
}

/** Clamps the values that lie far outside the 5th to 95th percentile, so that a spike does not decide a fit. */
export function winsorise(values: Float64Array): Float64Array {
  const sorted = values.toSorted();
  const low = sorted[floor(0.05 * sorted.length)] as number;
  const high = sorted[floor(0.95 * sorted.length)] as number;
  const reach = (high - low) / 2;
  return values.map((value) => clamp(value, low - reach, high + reach));
}

/** Returns a deep copy of plain data. */
export const deepCopy = <Data>(data: Data): Data => JSON.parse(JSON.stringify(data)) as Data;
