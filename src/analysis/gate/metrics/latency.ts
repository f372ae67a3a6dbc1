// Compares a percentile of latency, as the share of each side's requests that are slower than a bucket bound near it.

import { formatLatency } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { errorRate, quantile, type Sample, type Sides, withoutFastest } from '../sample.js';
import { firstIndex, LatencyTail } from '../stats/tail.js';
import type { ComparedSides, Metric } from './metric.js';
import { hasStatuses, unsuccessful } from './statuses.js';

/**
 * Returns stable's sample without as many of its fastest requests as it has failures that the candidate lacks. Failing
 * is often fast, so a fix would otherwise look slower than the version that it fixes.
 */
export function stableLatency(sides: Sides): Sample {
  const { stable, candidate } = sides;
  let excess = errorRate(stable) > 0.5 ? stable.errors : stable.errors - errorRate(candidate) * stable.requests;
  if (hasStatuses(sides) && candidate.requests > 0) {
    const expected = (unsuccessful(stable) / stable.requests) * candidate.requests;
    const missing = expected - unsuccessful(candidate);
    if (missing > 3 * Math.sqrt(expected)) excess = Math.max(excess, (missing * stable.requests) / candidate.requests);
  }
  return excess > 0 ? withoutFastest(stable, excess) : stable;
}

export interface Tails {
  stable: LatencyTail;
  candidate: LatencyTail;
}

export function tailsOf(sides: Sides): Tails {
  const { stable, candidate } = sides;
  // A candidate without requests has no bounds of its own, and stable's slow requests must be counted all the same.
  const latency = candidate.latency.le.length > 0 ? candidate.latency : { le: stable.latency.le, counts: [] };
  return { stable: new LatencyTail(stableLatency(sides)), candidate: new LatencyTail({ ...candidate, latency }) };
}

/** How much slower the candidate may be: by a fraction, or by `floorMs` if that is more. */
export interface LatencySlack {
  slower: number;
  floorMs: number;
}

/** The allowed share of slow requests grows by at least this fraction of `slower`. */
const MIN_GAIN_FROM_SLACK = 0.7;

export type SlowCounts = [candidate: number, stable: number];

/** Counts the candidate's requests beyond one of its bounds, exactly, and stable's beyond that bound less the slack. */
function countSlowAtBound({ stable, candidate }: Tails, index: number, { slower, floorMs }: LatencySlack): SlowCounts {
  const bound = candidate.bounds[index] as number;
  const allowed = stable.above(Math.min(bound / (1 + slower), bound - floorMs));
  // In a gap of the distribution, as between cache hits and misses, the slack takes in no request, so stable's count
  // is raised by a minimum in any case.
  const atLeast = Math.min(stable.total, stable.above(bound) * (1 + MIN_GAIN_FROM_SLACK * Math.min(1, slower)));
  return [candidate.above(bound), Math.max(allowed, atLeast)];
}

/**
 * Returns the index of the candidate's first bound that is at least `stableMs` plus the slack, or of its last bound.
 */
function boundBeyond({ bounds }: LatencyTail, stableMs: number, { slower, floorMs }: LatencySlack): number {
  const allowedMs = Math.max(stableMs * (1 + slower), stableMs + floorMs);
  return firstIndex(bounds.length - 1, (i) => (bounds[i] as number) >= allowedMs);
}

/**
 * Counts stable's requests that are slower than about `stableMs`, and the candidate's that are beyond the slack too.
 */
export const countSlow = (tails: Tails, stableMs: number, slack: LatencySlack): SlowCounts =>
  countSlowAtBound(tails, boundBeyond(tails.candidate, stableMs, slack), slack);

/** The slow requests of both sides, at each of a rising series of thresholds. */
interface Thresholds {
  length: number;
  totals: SlowCounts;
  slowAt(index: number, slack: LatencySlack): SlowCounts;
}

function bucketThresholds(sides: Sides): Thresholds {
  const tails = tailsOf(sides);
  return {
    length: tails.candidate.bounds.length,
    totals: [tails.candidate.total, tails.stable.total],
    slowAt: (index, slack) => countSlowAtBound(tails, index, slack),
  };
}

/** The thresholds as multiples of a stratum's typical time: from a twentieth of it to 400 times it, 5% apart. */
const MULTIPLES = Array.from({ length: 180 }, (_, i) => Math.exp(i / 20 - 3));

function stratifiedThresholds({ strata = [] }: ComparedSides): Thresholds {
  const all = strata.map((stratum) => ({ ...tailsOf(stratum), typicalMs: stratum.typicalMs }));
  const add = (pairs: SlowCounts[]): SlowCounts => [sum(pairs.map(([a]) => a)), sum(pairs.map(([, b]) => b))];
  return {
    length: MULTIPLES.length + 1,
    totals: add(all.map(({ stable, candidate }) => [candidate.total, stable.total])),
    slowAt(index, slack) {
      const multiple = MULTIPLES[index - 1];
      if (multiple) return add(all.map((one) => countSlow(one, multiple * one.typicalMs, slack)));
      // The first threshold is the floor itself, for a floor that is far beyond every typical time.
      return add(all.map(({ stable, candidate }) => [candidate.above(slack.floorMs), stable.total]));
    },
  };
}

const THRESHOLD_CACHE = new WeakMap<ComparedSides, Thresholds>();

/** Returns a window's thresholds. They are cached, since each percentile asks for them once for each limit. */
function thresholdsOf(sides: ComparedSides): Thresholds {
  const thresholds =
    THRESHOLD_CACHE.get(sides) ?? (sides.strata ? stratifiedThresholds(sides) : bucketThresholds(sides));
  THRESHOLD_CACHE.set(sides, thresholds);
  return thresholds;
}

interface PercentileSettings {
  /** The quantile, from 0 to 1. */
  q: number;
  burstiness: number;
  /** Multiplies the allowance's `slowerMs`, since tails jitter by more milliseconds than medians do. */
  floorScale: number;
  /** Multiplies the allowance's `stragglers`. */
  stragglerScale?: number;
  failsOnly?: boolean;
}

function percentileMetric(
  name: string,
  { q, burstiness, floorScale, stragglerScale = 1, failsOnly }: PercentileSettings,
): Metric {
  return {
    name,
    label: `${name} latency`,
    harmKind: 'latency',
    burstiness,
    failsOnly,
    badCounts(sides, { slower, slowerMs, stragglers }) {
      const { length, totals, slowAt } = thresholdsOf(sides);
      const [candidate, stable] = totals;
      if (stable < 0.5 || candidate === 0 || length === 0) return undefined;
      const slack = { slower, floorMs: floorScale * slowerMs };
      // The threshold nearest the percentile is picked from both sides pooled, which says nothing about how the slow
      // requests divide between them. The distance is in log odds, and falls as the threshold rises.
      const distance = (i: number): number => {
        const slow = sum(slowAt(i, slack));
        return Math.log((slow + 0.01) / (stable + candidate - slow + 0.01)) - Math.log((1 - q) / q);
      };
      const below = firstIndex(length - 1, (i) => distance(i) <= 0);
      const nearest = below > 0 && distance(below - 1) < -distance(below) ? below - 1 : below;
      const [slowCandidate, slowStable] = slowAt(nearest, slack);
      const allowed = slowStable + stragglerScale * stragglers * stable;
      return {
        candidate: { bad: slowCandidate, of: candidate },
        stable: { bad: Math.min(stable, allowed), of: stable },
      };
    },
    figures(sides, { slower, slowerMs }) {
      const stable = quantile(stableLatency(sides), q) ?? 0;
      return {
        candidate: formatLatency(quantile(sides.candidate, q) ?? 0),
        stable: formatLatency(stable),
        limit: formatLatency(Math.max(stable * (1 + slower), stable + floorScale * slowerMs)),
      };
    },
  };
}

export const P50 = percentileMetric('p50', { q: 0.5, burstiness: 0.1, floorScale: 1 });
export const P90 = percentileMetric('p90', { q: 0.9, burstiness: 0.25, floorScale: 3 });

export const PERCENTILES: readonly Metric[] = [
  P50,
  P90,
  percentileMetric('p99', { q: 0.99, burstiness: 0.45, floorScale: 10 }),
  percentileMetric('p99.8', { q: 0.998, burstiness: 0.5, floorScale: 20, stragglerScale: 2, failsOnly: true }),
];
