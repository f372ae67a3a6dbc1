// Builds the baseline from stable's earlier windows. The candidate is compared with it in the bake, when stable is
// idle.

import { sum } from '../../../common/lists.js';
import { P50, P90 } from '../metrics/latency.js';
import type { Allowance, ComparedSides, Metric } from '../metrics/metric.js';
import { ERRORS, UNSUCCESSFUL } from '../metrics/service.js';
import { unsuccessful } from '../metrics/statuses.js';
import {
  emptySample,
  errorRate,
  limitRequests,
  merge,
  quantile,
  type Sides,
  scaled,
  type TrackedSample,
} from '../sample.js';
import { logLikelihoodRatios } from '../stats/likelihood.js';
import { logLatencyOf, typicalMs } from '../stats/log-latency.js';
import { LatencyTail } from '../stats/tail.js';

export interface StableHistory {
  /** What stable has served, without the windows in which it was failing or unusually slow. */
  past: TrackedSample;
  /** The last window of each side, with earlier ones where it had few requests. */
  latest?: Sides;
  /** Stable's latency in the worst slowdown that both sides have shared. */
  slowest?: TrackedSample;
}

/** The margin by which one sample must be worse than another to count as an outage. */
const CLEARLY_WORSE: Allowance = {
  errors: 0.01,
  errorGrowth: 1,
  statuses: 0.05,
  statusGrowth: 0.5,
  slower: 0.5,
  slowerMs: 5,
  stragglers: 0.01,
  looseness: 1,
};
/** `latest` is filled up to this many requests from earlier windows. */
const LATEST_REQUESTS = 30;
/** A past slowdown may come back. The baseline has it divided by this, since the bake's limits are wide anyway. */
const RECURRENCE_DISCOUNT = 1.5;
/** Fewer requests than this are too few to replace a baseline. */
const MIN_BASELINE = 50;

function isClearlyWorse(sample: TrackedSample, than: TrackedSample, metrics: Metric[]): boolean {
  const sides = { candidate: sample, stable: than };
  return metrics.some((metric) => {
    const counts = metric.appliesTo?.(sides) === false ? undefined : metric.badCounts(sides, CLEARLY_WORSE);
    return counts !== undefined && Math.max(...logLikelihoodRatios(counts, [1.3, 2, 5], 0)) > Math.log(100);
  });
}

const HEALTH_METRICS = [ERRORS, UNSUCCESSFUL, P50, P90];

/**
 * Adds stable's window to its past, leaving outages out. A window that is clearly worse than the past is skipped, and a
 * past that is clearly worse than the window is replaced by it.
 */
function addToPast(past: TrackedSample, stable: TrackedSample): TrackedSample {
  if (stable.requests === 0) return past;
  if (past.requests < MIN_BASELINE) return merge(past, stable);
  // Failing is often fast, so errors decide before latency does.
  for (const metrics of [[ERRORS], HEALTH_METRICS]) {
    if (isClearlyWorse(stable, past, metrics)) return past;
    if (isClearlyWorse(past, stable, metrics)) return merge(emptySample(), stable);
  }
  return merge(past, stable);
}

const withRecentRequests = (earlier: TrackedSample | undefined, later: TrackedSample): TrackedSample =>
  merge(limitRequests(earlier ?? emptySample(), Math.max(0, LATEST_REQUESTS - later.requests)), later);

function worstSharedSlowdown(before: TrackedSample | undefined, latest: Sides): TrackedSample | undefined {
  const stable = logLatencyOf(latest.stable);
  const candidate = logLatencyOf(latest.candidate);
  const isShared = stable.count >= LATEST_REQUESTS && candidate.mean > stable.mean - Math.log(RECURRENCE_DISCOUNT);
  return isShared && (!before || stable.mean > logLatencyOf(before).mean) ? latest.stable : before;
}

export function addToHistory(history: StableHistory, { stable, candidate }: Sides, weight: number): StableHistory {
  const { past, latest, slowest } = history;
  if (weight < 100) {
    const now = {
      stable: withRecentRequests(latest?.stable, stable),
      candidate: withRecentRequests(latest?.candidate, candidate),
    };
    return { past: addToPast(past, stable), latest: now, slowest: worstSharedSlowdown(slowest, now) };
  }
  // Once the candidate has recovered from trouble that both sides shared, that trouble no longer counts as the present.
  const hasRecovered = latest && isClearlyWorse(latest.candidate, candidate, HEALTH_METRICS);
  return { past, slowest, latest: hasRecovered ? { ...latest, candidate: merge(emptySample(), candidate) } : latest };
}

/** A slowdown that began late in a window moves its typical latency only a little. */
const MIN_LOG_SLOWDOWN = Math.log(1.12);

/** Whether stable has just slowed down. A bake that began now would not know how slow both sides have become. */
export function isSlowingDown({ latest }: StableHistory, { stable, strata }: ComparedSides): boolean {
  if (!latest) return false;
  const parts = (strata ?? [{ stable, typicalMs: typicalMs(logLatencyOf(latest.stable)) }]).map((part) => {
    const { count, mean, variance } = logLatencyOf(part.stable);
    return { count, rise: count * (mean - Math.log(part.typicalMs)), squares: count * variance };
  });
  const total = (key: keyof (typeof parts)[number]): number => sum(parts.map((part) => part[key]));
  return total('rise') > MIN_LOG_SLOWDOWN * total('count') + 3 * Math.sqrt(2 * total('squares'));
}

/** Returns the past's histogram, made as slow at each bound as both sides have lately been or as `slowest` suggests. */
function baselineLatency(past: TrackedSample, { stable, candidate }: Sides, slowest = past): TrackedSample['latency'] {
  const { le, counts } = past.latency;
  const shareAbove = (sample: TrackedSample): ((ms: number) => number) => {
    const tail = new LatencyTail(sample);
    return (ms) => (tail.total > 0 ? tail.above(ms) / tail.total : 0);
  };
  const usual = shareAbove(past);
  const worst = shareAbove(slowest);
  const lately = [shareAbove(stable), shareAbove(candidate)];
  const shares = le.map((bound) =>
    Math.max(usual(bound), worst(bound * RECURRENCE_DISCOUNT), Math.min(...lately.map((share) => share(bound)))),
  );
  const total = sum(counts);
  return { le, counts: [1, ...shares].map((share, i) => total * Math.max(0, share - (shares[i] ?? 0))) };
}

/** Returns the past or, if both sides have lately had a higher rate, the better of them scaled to the past's size. */
function worseOf(
  past: TrackedSample,
  { stable, candidate }: Sides,
  rateOf: (sample: TrackedSample) => number,
): TrackedSample {
  const shared = rateOf(stable) < rateOf(candidate) ? stable : candidate;
  return rateOf(shared) > rateOf(past) ? scaled(shared, past.requests / shared.requests) : past;
}

/**
 * Returns stable as it usually was, or as both sides last were if that is worse: shared trouble is not the candidate's.
 */
export function baselineOf({ past, latest, slowest }: StableHistory): TrackedSample {
  if (!latest) return past;
  const { errors } = worseOf(past, latest, errorRate);
  const { statuses } = worseOf(past, latest, (sample) =>
    sample.requests ? unsuccessful(sample) / sample.requests : 0,
  );
  return { ...past, errors, statuses, latency: baselineLatency(past, latest, slowest) };
}

/** Returns how many times slower than usual both sides last were. */
export function sharedSlowdown(history: StableHistory): number {
  const usual = quantile(history.past, 0.5);
  const lately = quantile(baselineOf(history), 0.5);
  return usual && lately ? Math.max(1, lately / usual) : 1;
}

/** Returns the sides unchanged below 100%. In the bake, the baseline takes stable's place. */
export function withBaseline<Compared extends Sides>(
  sides: Compared,
  weight: number,
  history: StableHistory,
): Compared | Sides {
  const { candidate } = sides;
  if (weight < 100) return sides;
  return {
    candidate,
    stable: limitRequests(baselineOf(history), 10 * (candidate.requests + (candidate.hanging ?? 0))),
  };
}
