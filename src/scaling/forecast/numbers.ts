import { floor, GAP, max, min } from './math.js';

export const clamp = (value: number, low: number, high: number): number => min(high, max(low, value));

export const zeros = (length: number): number[] => Array.from({ length }, () => 0);

/** One step of a moving average that remembers about `memory` values. */
export const smooth = (average: number, value: number, memory: number): number =>
  average + (value - average) / max(1, memory);

/** For a handful of values, which it sorts in place. NaN if there are none. */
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

/** The mean of no values is 0. */
export function mean(values: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i] as number;
  return total / max(1, values.length);
}

/** Pulls in the values that lie far outside the bulk, so that one spike does not decide a least-squares fit. */
export function withoutSpikes(values: Float64Array): Float64Array {
  const sorted = values.toSorted();
  const low = sorted[floor(0.05 * sorted.length)] as number;
  const high = sorted[floor(0.95 * sorted.length)] as number;
  const reach = (high - low) / 2;
  return values.map((value) => clamp(value, low - reach, high + reach));
}

/** A deep copy of plain data. */
export const copyOf = <Data>(data: Data): Data => JSON.parse(JSON.stringify(data)) as Data;
