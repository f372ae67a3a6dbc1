// The tests that each endpoint gets. They can only fail a release: most endpoints are too quiet to be shown safe.
import { slowBeyond, tailsOf } from '../metrics/latency.js';
import type { LogLatency } from '../stats/log-latency.js';
import type { Allowance, Harm } from '../metrics/metric.js';
import { type AllowedRate, allowedErrors, allowedHanging } from '../metrics.js';
import type { Counted, Sides } from '../sample.js';
import { hasStatuses, rejected, unsuccessful } from '../metrics/statuses.js';

export type Count = [bad: number, of: number];

export interface Counts {
  candidate: Count;
  stable: Count;
}

export interface CheckContext {
  allowance: Allowance;
  /** Stable's latency on this endpoint in earlier windows. Absent where latency cannot be compared. */
  usual?: LogLatency;
  /** Whether the check has counted anything on this endpoint before. */
  hasBegun: boolean;
}

export interface Check {
  name: string;
  label: string;
  harm: Harm;
  /** Its part of the endpoint's chance of a false alarm. The parts add up to 1. */
  share: number;
  burstiness: number;
  allowed: AllowedRate;
  count(sides: Sides, context: CheckContext): Counts | undefined;
}

const countEach = ({ stable, candidate }: Sides, bad: (sample: Counted) => number): Counts => ({
  candidate: [bad(candidate), candidate.requests],
  stable: [bad(stable), stable.requests],
});

/** Wide buckets can put all of an endpoint's requests in one, and so hide their spread. */
const MIN_SPREAD = 0.1;

/** A request is slow if it is this many standard deviations beyond the endpoint's usual time, and beyond the allowance. */
const countingSlow =
  (deviations: number, floorScale: number): Check['count'] =>
  (sides, { usual, allowance }) => {
    if (!usual) return undefined;
    const ms = Math.exp(usual.mean + deviations * Math.max(MIN_SPREAD, Math.sqrt(usual.variance)));
    const slack = { slower: allowance.slower, floorMs: floorScale * allowance.slowerMs };
    const tails = tailsOf(sides);
    if (tails.candidate.bounds.length === 0) return undefined;
    const [candidate, stable] = slowBeyond(tails, ms, slack);
    return { candidate: [candidate, tails.candidate.total], stable: [stable, tails.stable.total] };
  };

const allowedSlow: AllowedRate = (rate, { stragglers }) => Math.min(1, rate + stragglers + 0.01);

/** The growth shrinks as the rate rises, or an endpoint that refuses most requests could refuse them all. */
const allowedOnEndpoint: AllowedRate = (rate, { statuses, statusGrowth }) =>
  Math.min(1, rate * (1 + statusGrowth * (1 - rate)) + statuses);

/** The plainest comes first. */
export const CHECKS: readonly Check[] = [
  {
    name: 'errors',
    label: 'error rate',
    harm: 'errors',
    share: 0.35,
    burstiness: 0.6,
    allowed: allowedErrors,
    count: (sides) => countEach(sides, ({ errors }) => errors),
  },
  {
    name: 'unsuccessful',
    label: 'share of unsuccessful replies',
    harm: 'statuses',
    share: 0.2,
    burstiness: 0.4,
    allowed: allowedOnEndpoint,
    count: (sides) => (hasStatuses(sides) ? countEach(sides, unsuccessful) : undefined),
  },
  {
    name: 'rejected',
    label: 'share of rejected requests',
    harm: 'statuses',
    share: 0.1,
    burstiness: 0.4,
    allowed: allowedOnEndpoint,
    count(sides, { hasBegun }) {
      const redirects = unsuccessful(sides.stable) > rejected(sides.stable);
      return hasStatuses(sides) && (hasBegun || redirects) ? countEach(sides, rejected) : undefined;
    },
  },
  {
    name: 'slow',
    label: 'typical latency',
    harm: 'latency',
    share: 0.2,
    burstiness: 0.2,
    allowed: allowedSlow,
    count: countingSlow(0.6, 1.5),
  },
  {
    name: 'verySlow',
    label: 'share of very slow requests',
    harm: 'latency',
    share: 0.1,
    burstiness: 0.5,
    allowed: allowedSlow,
    count: countingSlow(2.4, 10),
  },
  {
    name: 'hanging',
    label: 'share of hanging requests',
    harm: 'hanging',
    share: 0.05,
    burstiness: 0.5,
    allowed: allowedHanging,
    count({ stable, candidate }, { hasBegun }) {
      const count = ({ hanging = 0, requests }: Counted): Count => [hanging, requests + hanging];
      return hasBegun || stable.hanging || candidate.hanging
        ? { candidate: count(candidate), stable: count(stable) }
        : undefined;
    },
  },
];
