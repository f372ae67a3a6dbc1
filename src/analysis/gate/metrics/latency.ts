// Compares a percentile of latency, as the share of each side's requests that are slower than a bucket bound near it.
import { formatLatency } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import type { Comparison, Metric } from './metric.js';
import { errorRate, quantile, type Sample, type Sides, withoutFastest } from '../sample.js';
import { hasStatuses, unsuccessful } from './statuses.js';
import { firstIndex, Tail } from '../stats/tail.js';

/** Failing is often fast. Failures that only stable has are set aside, or a fix would look slower than what it fixes. */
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
  stable: Tail;
  candidate: Tail;
}

export function tailsOf(sides: Sides): Tails {
  const { stable, candidate } = sides;
  // A candidate without requests has no bounds of its own, and stable's slow requests must be counted all the same.
  const latency = candidate.latency.le.length > 0 ? candidate.latency : { le: stable.latency.le, counts: [] };
  return { stable: new Tail(stableLatency(sides)), candidate: new Tail({ ...candidate, latency }) };
}

/** How much slower the candidate may be: by a fraction, or by `floorMs` if that is more. */
export interface Slack {
  slower: number;
  floorMs: number;
}

const MIN_GAIN_FROM_SLACK = 0.7;

export type SlowCounts = [candidate: number, stable: number];

/** The candidate is counted exactly, at one of its bounds. Stable is counted at the time that this bound allows for. */
function slowAtBound({ stable, candidate }: Tails, index: number, { slower, floorMs }: Slack): SlowCounts {
  const bound = candidate.bounds[index] as number;
  const allowed = stable.above(Math.min(bound / (1 + slower), bound - floorMs));
  // Between cache hits and misses there are no requests for the slack to take in, so it adds some in any case.
  const atLeast = Math.min(stable.total, stable.above(bound) * (1 + MIN_GAIN_FROM_SLACK * Math.min(1, slower)));
  return [candidate.above(bound), Math.max(allowed, atLeast)];
}

/** The index of the candidate's first bound that is beyond what a time of stable's allows, or else of its last. */
export function boundBeyond({ bounds }: Tail, stableMs: number, { slower, floorMs }: Slack): number {
  const allowedMs = Math.max(stableMs * (1 + slower), stableMs + floorMs);
  return firstIndex(bounds.length - 1, (i) => (bounds[i] as number) >= allowedMs);
}

/** Counts stable's requests that are slower than about `stableMs`, and the candidate's that are beyond the slack too. */
export const slowBeyond = (tails: Tails, stableMs: number, slack: Slack): SlowCounts =>
  slowAtBound(tails, boundBeyond(tails.candidate, stableMs, slack), slack);

/** The slow requests of both sides, at each of a rising series of thresholds. */
interface Thresholds {
  length: number;
  totals: SlowCounts;
  slowAt(index: number, slack: Slack): SlowCounts;
}

function bucketThresholds(sides: Sides): Thresholds {
  const tails = tailsOf(sides);
  return {
    length: tails.candidate.bounds.length,
    totals: [tails.candidate.total, tails.stable.total],
    slowAt: (index, slack) => slowAtBound(tails, index, slack),
  };
}

/** From a twentieth of a stratum's typical time to 400 times it, 5% apart. */
const MULTIPLES = Array.from({ length: 180 }, (_, i) => Math.exp(i / 20 - 3));

function stratifiedThresholds({ strata = [] }: Comparison): Thresholds {
  const all = strata.map((stratum) => ({ ...tailsOf(stratum), typicalMs: stratum.typicalMs }));
  const add = (pairs: SlowCounts[]): SlowCounts => [sum(pairs.map(([a]) => a)), sum(pairs.map(([, b]) => b))];
  return {
    length: MULTIPLES.length + 1,
    totals: add(all.map(({ stable, candidate }) => [candidate.total, stable.total])),
    slowAt(index, slack) {
      const multiple = MULTIPLES[index - 1];
      if (multiple) return add(all.map((one) => slowBeyond(one, multiple * one.typicalMs, slack)));
      // The first threshold is the floor itself, for a floor that is far beyond every typical time.
      return add(all.map(({ stable, candidate }) => [candidate.above(slack.floorMs), stable.total]));
    },
  };
}

const THRESHOLDS = new WeakMap<Comparison, Thresholds>();

/** Every percentile asks for these, once for each line. */
function thresholdsOf(sides: Comparison): Thresholds {
  const thresholds = THRESHOLDS.get(sides) ?? (sides.strata ? stratifiedThresholds(sides) : bucketThresholds(sides));
  THRESHOLDS.set(sides, thresholds);
  return thresholds;
}

interface Percentile {
  q: number;
  burstiness: number;
  /** Tails jitter by more milliseconds than medians do, so this widens what is always allowed. */
  floorScale: number;
  stragglerScale?: number;
  failsOnly?: boolean;
}

function latency(name: string, { q, burstiness, floorScale, stragglerScale = 1, failsOnly }: Percentile): Metric {
  return {
    name,
    label: `${name} latency`,
    harm: 'latency',
    burstiness,
    failsOnly,
    contrast(sides, { slower, slowerMs, stragglers }) {
      const { length, totals, slowAt } = thresholdsOf(sides);
      const [candidate, stable] = totals;
      if (stable < 0.5 || candidate === 0 || length === 0) return undefined;
      const slack = { slower, floorMs: floorScale * slowerMs };
      // The threshold is picked from both sides pooled, which says nothing about how the slow requests divide.
      const miss = (i: number): number => {
        const slow = sum(slowAt(i, slack));
        return Math.log((slow + 0.01) / (stable + candidate - slow + 0.01)) - Math.log((1 - q) / q);
      };
      const below = firstIndex(length - 1, (i) => miss(i) <= 0);
      const nearest = below > 0 && miss(below - 1) < -miss(below) ? below - 1 : below;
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

export const P50 = latency('p50', { q: 0.5, burstiness: 0.1, floorScale: 1 });
export const P90 = latency('p90', { q: 0.9, burstiness: 0.25, floorScale: 3 });

export const PERCENTILES: readonly Metric[] = [
  P50,
  P90,
  latency('p99', { q: 0.99, burstiness: 0.45, floorScale: 10 }),
  latency('p99.8', { q: 0.998, burstiness: 0.5, floorScale: 20, stragglerScale: 2, failsOnly: true }),
];
