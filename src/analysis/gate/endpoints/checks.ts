// The tests that each endpoint gets. They can only fail a release: most endpoints are too quiet to be shown safe.

import { countSlow, tailsOf } from '../metrics/latency.js';
import type { Allowance, HarmKind } from '../metrics/metric.js';
import { type AllowedRate, allowedErrors, allowedHanging } from '../metrics/service.js';
import { hasStatuses, rejected, unsuccessful } from '../metrics/statuses.js';
import type { Sides, TrackedSample } from '../sample.js';
import type { LogLatency } from '../stats/log-latency.js';

export type BadCount = [bad: number, of: number];

export interface CheckCounts {
  candidate: BadCount;
  stable: BadCount;
}

export interface CheckContext {
  allowance: Allowance;
  /** Stable's latency on this endpoint in earlier windows. It is absent where latency cannot be compared. */
  usual?: LogLatency;
  /** Whether the check has counted anything on this endpoint before. */
  hasBegun: boolean;
}

export interface EndpointCheck {
  /** The key of the check's evidence in the stored state, so it must not change. */
  name: string;
  label: string;
  harmKind: HarmKind;
  /** The check's part of the endpoint's false-alarm rate. The parts add up to 1. */
  alphaShare: number;
  burstiness: number;
  allowed: AllowedRate;
  /** Counts each side's bad requests, or returns undefined if the check does not apply to this window. */
  count(sides: Sides, context: CheckContext): CheckCounts | undefined;
}

const countEach = ({ stable, candidate }: Sides, bad: (sample: TrackedSample) => number): CheckCounts => ({
  candidate: [bad(candidate), candidate.requests],
  stable: [bad(stable), stable.requests],
});

/** Wide buckets can put all of an endpoint's requests in one, and so hide their spread. */
const MIN_SPREAD = 0.1;

/**
 * A request is slow if it is this many standard deviations beyond the endpoint's usual time, and beyond the allowance.
 */
const slowCounter =
  (deviations: number, floorScale: number): EndpointCheck['count'] =>
  (sides, { usual, allowance }) => {
    if (!usual) return undefined;
    const ms = Math.exp(usual.mean + deviations * Math.max(MIN_SPREAD, Math.sqrt(usual.variance)));
    const slack = { slower: allowance.slower, floorMs: floorScale * allowance.slowerMs };
    const tails = tailsOf(sides);
    if (tails.candidate.bounds.length === 0) return undefined;
    const [candidate, stable] = countSlow(tails, ms, slack);
    return { candidate: [candidate, tails.candidate.total], stable: [stable, tails.stable.total] };
  };

const allowedSlow: AllowedRate = (rate, { stragglers }) => Math.min(1, rate + stragglers + 0.01);

/**
 * The allowed growth shrinks as the rate rises. Otherwise an endpoint that refuses most requests could refuse them all.
 */
const allowedOnEndpoint: AllowedRate = (rate, { statuses, statusGrowth }) =>
  Math.min(1, rate * (1 + statusGrowth * (1 - rate)) + statuses);

/** The checks that are easiest to understand come first, and reasons prefer them. */
export const ENDPOINT_CHECKS: readonly EndpointCheck[] = [
  {
    name: 'errors',
    label: 'error rate',
    harmKind: 'errors',
    alphaShare: 0.35,
    burstiness: 0.6,
    allowed: allowedErrors,
    count: (sides) => countEach(sides, ({ errors }) => errors),
  },
  {
    name: 'unsuccessful',
    label: 'share of unsuccessful replies',
    harmKind: 'statuses',
    alphaShare: 0.2,
    burstiness: 0.4,
    allowed: allowedOnEndpoint,
    count: (sides) => (hasStatuses(sides) ? countEach(sides, unsuccessful) : undefined),
  },
  {
    name: 'rejected',
    label: 'share of rejected requests',
    harmKind: 'statuses',
    alphaShare: 0.1,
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
    harmKind: 'latency',
    alphaShare: 0.2,
    burstiness: 0.2,
    allowed: allowedSlow,
    count: slowCounter(0.6, 1.5),
  },
  {
    name: 'verySlow',
    label: 'share of very slow requests',
    harmKind: 'latency',
    alphaShare: 0.1,
    burstiness: 0.5,
    allowed: allowedSlow,
    count: slowCounter(2.4, 10),
  },
  {
    name: 'hanging',
    label: 'share of hanging requests',
    harmKind: 'hanging',
    alphaShare: 0.05,
    burstiness: 0.5,
    allowed: allowedHanging,
    count({ stable, candidate }, { hasBegun }) {
      const count = ({ hanging = 0, requests }: TrackedSample): BadCount => [hanging, requests + hanging];
      return hasBegun || stable.hanging || candidate.hanging
        ? { candidate: count(candidate), stable: count(stable) }
        : undefined;
    },
  },
];
