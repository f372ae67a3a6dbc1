import { formatLatency, formatShare } from '../common/format.js';
import type { Contrast } from './evidence.js';
import { quantile, type Sample, type Sides, withoutFastest } from './sample.js';
import { firstIndex, Tail } from './tail.js';

/** How much worse than stable the candidate may be. */
export interface Allowance {
  /** Extra errors, as a fraction of all requests. */
  errors: number;
  /** Extra errors on top of those, as a fraction of stable's errors. */
  errorGrowth: number;
  /** Extra time, as a fraction of stable's. */
  slower: number;
  /** Extra time at the median that is allowed however fast stable is. */
  slowerMs: number;
  /** The fraction of requests that may be slower still. */
  stragglers: number;
}

export type MetricName = 'errors' | 'p50' | 'p90' | 'p99';

export interface Metric {
  name: MetricName;
  label: string;
  /** The spread of one window's log ratio that is put down to bursts until the windows show otherwise. */
  burstiness: number;
  contrast(sides: Sides, allowance: Allowance): Contrast | undefined;
  /** The candidate's value, stable's, and the limit that follows from stable's. */
  figures(sides: Sides, allowance: Allowance): { candidate: string; stable: string; limit: string };
}

export const errorRate = ({ errors, requests }: Sample): number => (requests > 0 ? errors / requests : 0);

const allowedErrorRate = (stable: Sample, { errors, errorGrowth }: Allowance): number =>
  Math.min(1, errorRate(stable) * (1 + errorGrowth) + errors);

export const ERRORS: Metric = {
  name: 'errors',
  label: 'error rate',
  burstiness: 0.8,
  contrast: ({ stable, candidate }, allowance) => ({
    candidate: { bad: candidate.errors, of: candidate.requests },
    stable: { bad: allowedErrorRate(stable, allowance) * stable.requests, of: stable.requests },
  }),
  figures: ({ stable, candidate }, allowance) => ({
    candidate: formatShare(errorRate(candidate)),
    stable: formatShare(errorRate(stable)),
    limit: formatShare(allowedErrorRate(stable, allowance)),
  }),
};

/** Failing is often fast. Errors that only stable has are set aside, or a fix would look slower than what it fixes. */
function baseline({ stable, candidate }: Sides): Sample {
  const excess = errorRate(stable) > 0.5 ? stable.errors : stable.errors - errorRate(candidate) * stable.requests;
  return excess > 0 ? withoutFastest(stable, excess) : stable;
}

/** Tails jitter by more milliseconds than medians do, so `floorScale` widens what is always allowed. */
function latency(name: MetricName, q: number, floorScale: number, burstiness: number): Metric {
  return {
    name,
    label: `${name} latency`,
    burstiness,
    // A request is bad if it is slower than a bucket bound. Stable is counted at the time that the bound allows for.
    contrast(sides, { slower, slowerMs, stragglers }) {
      const [stable, candidate] = [new Tail(baseline(sides)), new Tail(sides.candidate)];
      const { bounds } = candidate;
      if (stable.total < 0.5 || candidate.total === 0 || bounds.length === 0) return undefined;
      const countsAt = (i: number): [number, number] => {
        const bound = bounds[i] as number;
        return [candidate.above(bound), stable.above(Math.min(bound / (1 + slower), bound - floorScale * slowerMs))];
      };
      // The bound is picked from both sides pooled, which says nothing about how the slow requests divide.
      const total = stable.total + candidate.total;
      const miss = (i: number): number => {
        const [a, b] = countsAt(i);
        return Math.log((a + b + 0.01) / (total - a - b + 0.01)) - Math.log((1 - q) / q);
      };
      const below = firstIndex(bounds.length - 1, (i) => miss(i) <= 0);
      const [slowCandidate, slowStable] = countsAt(below > 0 && miss(below - 1) < -miss(below) ? below - 1 : below);
      return {
        candidate: { bad: slowCandidate, of: candidate.total },
        stable: { bad: Math.min(stable.total, slowStable + stragglers * stable.total), of: stable.total },
      };
    },
    figures(sides, { slower, slowerMs }) {
      const stable = quantile(baseline(sides), q) ?? 0;
      return {
        candidate: formatLatency(quantile(sides.candidate, q) ?? 0),
        stable: formatLatency(stable),
        limit: formatLatency(Math.max(stable * (1 + slower), stable + floorScale * slowerMs)),
      };
    },
  };
}

export const METRICS: readonly Metric[] = [
  ERRORS,
  latency('p50', 0.5, 1, 0.1),
  latency('p90', 0.9, 3, 0.25),
  latency('p99', 0.99, 10, 0.45),
];
