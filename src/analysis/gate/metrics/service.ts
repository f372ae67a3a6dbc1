// The metrics that the gate compares over all of a service's requests.

import { formatLatency, formatShare } from '../../../common/format.js';
import { quantile, type TrackedSample } from '../sample.js';
import type { BadCounts } from '../stats/likelihood.js';
import { LatencyTail } from '../stats/tail.js';
import { PERCENTILES } from './latency.js';
import type { Allowance, Metric } from './metric.js';
import { hasStatuses, rejected, unsuccessful } from './statuses.js';

/** Returns the highest rate that the candidate may have, given stable's. */
export type AllowedRate = (stableRate: number, allowance: Allowance) => number;

export const allowedErrors: AllowedRate = (rate, { errors, errorGrowth }) =>
  Math.min(1, rate * (1 + errorGrowth) + errors);

/**
 * A limit that allows every reply is put well above 1. Otherwise a service that only redirects could not be shown safe.
 */
function allowedStatuses(rate: number, { statuses, statusGrowth }: Allowance): number {
  const allowed = rate * (1 + statusGrowth) + statuses;
  return allowed < 1 ? allowed : 3;
}

export const allowedHanging: AllowedRate = (rate, { stragglers }) => 2 * rate + 0.01 + stragglers;

type BadShare = (sample: TrackedSample) => { bad: number; of: number };

/** Returns the methods of a metric that is a share of the requests. */
function compareShares(shareOf: BadShare, allowed: AllowedRate): Pick<Metric, 'badCounts' | 'figures'> {
  const rateOf = (sample: TrackedSample): number => {
    const { bad, of } = shareOf(sample);
    return of > 0 ? bad / of : 0;
  };
  return {
    badCounts({ stable, candidate }, allowance) {
      const { of } = shareOf(stable);
      if (of === 0 || shareOf(candidate).of === 0) return undefined;
      return { candidate: shareOf(candidate), stable: { bad: allowed(rateOf(stable), allowance) * of, of } };
    },
    figures: ({ stable, candidate }, allowance) => ({
      candidate: formatShare(rateOf(candidate)),
      stable: formatShare(rateOf(stable)),
      limit: formatShare(Math.min(1, allowed(rateOf(stable), allowance))),
    }),
  };
}

export const ERRORS: Metric = {
  name: 'errors',
  label: 'error rate',
  harmKind: 'errors',
  burstiness: 0.7,
  ...compareShares(({ errors, requests }) => ({ bad: errors, of: requests }), allowedErrors),
};

const statusMetric = (name: string, label: string, count: typeof rejected): Metric => ({
  name,
  label,
  harmKind: 'statuses',
  burstiness: 0.4,
  appliesTo: hasStatuses,
  ...compareShares((sample) => ({ bad: count(sample), of: sample.requests }), allowedStatuses),
});

export const UNSUCCESSFUL = statusMetric('unsuccessful', 'share of unsuccessful replies', unsuccessful);
export const REJECTED: Metric = {
  ...statusMetric('rejected', 'share of rejected requests', rejected),
  failsOnly: true,
};

const HANGING: Metric = {
  name: 'hanging',
  label: 'share of hanging requests',
  harmKind: 'hanging',
  burstiness: 0.5,
  failsOnly: true,
  appliesTo: ({ candidate }) => candidate.hanging !== undefined,
  ...compareShares(({ hanging = 0, requests }) => ({ bad: hanging, of: requests + hanging }), allowedHanging),
};

/** Puts a fixed limit in the form of a comparison, against a side so large that its rate is certain. */
function againstFixedRate(bad: number, of: number, rate: number): BadCounts | undefined {
  return of > 0 ? { candidate: { bad, of }, stable: { bad: 1000 * of * Math.min(1, rate), of: 1000 * of } } : undefined;
}

const errorLimit = (rate: number): Metric => ({
  ...ERRORS,
  name: 'errorRate limit',
  label: 'error rate (fixed limit)',
  isFixed: true,
  badCounts: ({ candidate }, { looseness }) => againstFixedRate(candidate.errors, candidate.requests, rate * looseness),
  figures: (sides, allowance) => ({ ...ERRORS.figures(sides, allowance), limit: formatShare(rate) }),
});

/** The candidate's share of a latency budget. */
export interface BudgetLimit {
  name: string;
  percentile: number;
  ms: number;
}

export interface FixedLimits {
  errorRate?: number;
  p99?: number;
  budgets?: BudgetLimit[];
}

const latencyLimit = (name: string, what: string, percentile: number, ms: number): Metric => ({
  name,
  label: `p${percentile} latency (${what})`,
  harmKind: 'latency',
  isFixed: true,
  burstiness: 0.45,
  badCounts({ candidate }, { looseness }) {
    const tail = new LatencyTail(candidate);
    return againstFixedRate(tail.above(ms), tail.total, ((100 - percentile) / 100) * looseness);
  },
  figures: ({ stable, candidate }) => ({
    candidate: formatLatency(quantile(candidate, percentile / 100) ?? 0),
    stable: formatLatency(quantile(stable, percentile / 100) ?? 0),
    limit: formatLatency(ms),
  }),
});

/**
 * Returns every metric that a release may be judged on. The easiest to understand come first, and reasons prefer them.
 */
export function metricsFor({ errorRate: rate, p99, budgets = [] }: FixedLimits = {}): Metric[] {
  return [
    ERRORS,
    UNSUCCESSFUL,
    REJECTED,
    ...PERCENTILES,
    HANGING,
    ...(rate === undefined ? [] : [errorLimit(rate / 100)]),
    ...(p99 === undefined ? [] : [latencyLimit('p99 limit', 'fixed limit', 99, p99)]),
    ...budgets.map(({ name, percentile, ms }) => latencyLimit(`budget ${name}`, `budget ${name}`, percentile, ms)),
  ];
}
