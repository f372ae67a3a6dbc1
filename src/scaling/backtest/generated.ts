import { UNIT_MS } from '../../common/format.js';
import type { Point } from '../engine/decision.js';
import type { Trace } from './trace.js';

/** The default start is a Monday. */
const START = Date.UTC(2025, 0, 6);
const SPIKE_EVERY_DAYS = 6;

/** A replica's capacity for a generated trace, which then peaks at about 30 replicas. */
export const GENERATED_CAPACITY = 50;

/** Returns Lehmer's random number generator, which gives numbers between 0 and 1. */
function randomFrom(seed: number): () => number {
  const modulus = 2 ** 31 - 1;
  let state = 1 + ((Math.abs(Math.trunc(seed)) * 2_654_435_761) % (modulus - 1));
  return () => {
    state = (state * 48_271) % modulus;
    return state / modulus;
  };
}

const sigmoid = (x: number): number => 1 / (1 + Math.exp(-x));

/**
 * Generates a shop's load by the minute, with a steep morning rise, peaks at lunch and in the evening, quiet weekends,
 * noise, and a few spikes.
 */
export function generatedTrace(days: number, { seed = 1, start = START } = {}): Trace {
  const random = randomFrom(seed);
  const normal = (): number => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  const points: Point[] = [];
  let drift = 0;
  let spike = 0;
  let spikeTarget = 0;
  for (let time = start; time < start + days * UNIT_MS.d; time += UNIT_MS.m) {
    const hour = (time % UNIT_MS.d) / UNIT_MS.h;
    const open = sigmoid(3 * (hour - 8)) * sigmoid(1.5 * (22 - hour));
    const peaks = 0.35 * Math.exp(-((hour - 12.5) ** 2)) + 0.5 * Math.exp(-((hour - 19.5) ** 2) / 2);
    const weekend = new Date(time).getUTCDay() % 6 === 0;
    drift = 0.995 * drift + 0.005 * normal();
    spikeTarget =
      0.97 * spikeTarget + (random() < UNIT_MS.m / (SPIKE_EVERY_DAYS * UNIT_MS.d) ? 500 + 700 * random() : 0);
    spike += (spikeTarget - spike) / 20;
    const expected = (150 + (weekend ? 450 : 800) * (open + peaks)) * Math.exp(drift) + spike;
    points.push({ time, load: Math.max(0, Math.round(expected + Math.sqrt(expected) * normal())) });
  }
  return { name: 'generated data', points, generated: true };
}
