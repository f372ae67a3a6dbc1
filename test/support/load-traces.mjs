// Generates seeded load traces for the scaler's tests.
import { seeded } from './helpers.mjs';

export const MINUTE = 60_000;
export const HOUR = 3_600_000;
export const DAY = 86_400_000;
export const MONDAY = Date.UTC(2025, 0, 6);

/** Returns a seeded generator of standard normal numbers. */
export function normalGenerator(seed) {
  const random = seeded(seed);
  return () => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
}

/** Samples `shape(ms since the start)`. `noise` is the standard deviation of each point's relative error. */
export function loads(days, shape, { step = 5 * MINUTE, start = MONDAY, noise = 0, seed = 1 } = {}) {
  const normal = normalGenerator(seed);
  return Array.from({ length: Math.round((days * DAY) / step) }, (_, i) => ({
    time: start + i * step,
    load: Math.max(0, shape(i * step) * (1 + noise * normal())),
  }));
}

/** A daily wave, from 500 at midnight to 1,500 at noon. */
export const dailyWave = (ms) => 1000 - 500 * Math.cos((2 * Math.PI * ms) / DAY);

/** A load of 1,000 from 09:00 to 17:00, and of 200 at other times. */
export const officeHours = (ms) => (ms % DAY >= 9 * HOUR && ms % DAY < 17 * HOUR ? 1000 : 200);

export const csvOf = (points) =>
  `timestamp,load\n${points.map(({ time, load }) => `${new Date(time).toISOString()},${load}\n`).join('')}`;
