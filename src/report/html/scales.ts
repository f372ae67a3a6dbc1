import { formatLatency, toSignificantFigures } from '../../common/format.js';

/** An axis of a chart. */
export interface Scale {
  /** Returns a value's position, from 0 at the start of the axis to 1 at its end. */
  place(value: number): number;
  ticks: number[];
}

/** Formats a latency for an axis or a cell, where zero needs no unit. */
export const formatLatencyOrZero = (ms: number): string => (ms === 0 ? '0' : formatLatency(ms));

const clamp = (fraction: number): number => Math.min(1, Math.max(0, fraction));
const multiples = (step: number, end: number): number[] =>
  Array.from({ length: Math.floor(end / step + 1e-9) + 1 }, (_, i) => toSignificantFigures(i * step, 10));

/** Returns a scale with round ticks that covers zero, every value and `atLeast`. */
export function linearScale(values: number[], atLeast: number): Scale {
  const low = Math.min(0, ...values);
  const high = Math.max(atLeast, ...values);
  const rough = (high - low || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((round) => round * power >= rough) ?? 10);
  const start = step * Math.floor(low / step);
  const end = step * (Math.ceil(high / step - 1e-9) || (low < 0 ? 0 : 1));
  return {
    place: (value) => clamp((value - start) / (end - start)),
    ticks: multiples(step, end - start).map((tick) => toSignificantFigures(tick + start, 10)),
  };
}

/** A scale for shares from 0 to 1, with some room above. */
export const SHARES: Scale = { place: (value) => value / 1.15, ticks: [0, 0.25, 0.5, 0.75, 1] };

export function logScale(low: number, high: number): Scale {
  const start = Math.floor(Math.log10(low));
  const end = Math.ceil(Math.log10(high));
  const ticks = multiples(Math.ceil((end - start) / 5), end - start).map((power) => 10 ** (start + power));
  return { place: (value) => clamp((Math.log10(value) - start) / (end - start)), ticks };
}

const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400];

export function timeScale(seconds: number): Scale {
  const step = TIME_STEPS.find((round) => 6 * round >= seconds) ?? 86_400 * Math.ceil(seconds / 6 / 86_400);
  return { place: (value) => clamp(value / seconds), ticks: multiples(step, seconds) };
}
