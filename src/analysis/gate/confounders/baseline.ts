// What the candidate is compared with in the bake, when stable has no traffic.
import { sum } from '../../../common/lists.js';
import { logOdds } from '../stats/wealth.js';
import { P50, P90 } from '../metrics/latency.js';
import { logLatencyOf, typicalMs } from '../stats/log-latency.js';
import type { Allowance, Comparison, Metric } from '../metrics/metric.js';
import { ERRORS, UNSUCCESSFUL } from '../metrics.js';
import { type Counted, emptySample, errorRate, merge, quantile, type Sides, scaled, shrink } from '../sample.js';
import { unsuccessful } from '../metrics/statuses.js';
import { Tail } from '../stats/tail.js';

export interface History {
  /** What stable has served, without the windows in which it was failing or unusually slow. */
  past: Counted;
  /** The last window of each side, with earlier ones where it had few requests. */
  latest?: Sides;
  /** Stable's latency in the worst slowdown that both sides have shared. */
  slowest?: Counted;
}

const CLEARLY: Allowance = {
  errors: 0.01,
  errorGrowth: 1,
  statuses: 0.05,
  statusGrowth: 0.5,
  slower: 0.5,
  slowerMs: 5,
  stragglers: 0.01,
  looseness: 1,
};
const LATEST_REQUESTS = 30;
/** A slowdown that has passed may come back. It counts as this many times less, since the bake's lines are wide anyway. */
const RECURRENCE = 1.5;
/** Fewer requests than this are too few to replace a baseline. */
const MIN_BASELINE = 50;

function isClearlyWorse(sample: Counted, than: Counted, metrics: Metric[]): boolean {
  const sides = { candidate: sample, stable: than };
  return metrics.some((metric) => {
    const contrast = metric.appliesTo?.(sides) === false ? undefined : metric.contrast(sides, CLEARLY);
    return contrast !== undefined && Math.max(...logOdds(contrast, [1.3, 2, 5], 0)) > Math.log(100);
  });
}

const SIGNS_OF_TROUBLE = [ERRORS, UNSUCCESSFUL, P50, P90];

/** A window that is clearly worse than the past is an outage. A past that is clearly worse than a window was one. */
function addToPast(past: Counted, stable: Counted): Counted {
  if (stable.requests === 0) return past;
  if (past.requests < MIN_BASELINE) return merge(past, stable);
  // Failing is often fast, so errors decide before latency does.
  for (const signs of [[ERRORS], SIGNS_OF_TROUBLE]) {
    if (isClearlyWorse(stable, past, signs)) return past;
    if (isClearlyWorse(past, stable, signs)) return merge(emptySample(), stable);
  }
  return merge(past, stable);
}

const follow = (earlier: Counted | undefined, later: Counted): Counted =>
  merge(shrink(earlier ?? emptySample(), Math.max(0, LATEST_REQUESTS - later.requests)), later);

function slowestOf(before: Counted | undefined, latest: Sides): Counted | undefined {
  const [stable, candidate] = [logLatencyOf(latest.stable), logLatencyOf(latest.candidate)];
  const isShared = stable.count >= LATEST_REQUESTS && candidate.mean > stable.mean - Math.log(RECURRENCE);
  return isShared && (!before || stable.mean > logLatencyOf(before).mean) ? latest.stable : before;
}

export function addToHistory(history: History, { stable, candidate }: Sides, weight: number): History {
  const { past, latest, slowest } = history;
  if (weight < 100) {
    const now = { stable: follow(latest?.stable, stable), candidate: follow(latest?.candidate, candidate) };
    return { past: addToPast(past, stable), latest: now, slowest: slowestOf(slowest, now) };
  }
  // Once the candidate has recovered from trouble that both sides shared, that trouble no longer counts as the present.
  const hasRecovered = latest && isClearlyWorse(latest.candidate, candidate, SIGNS_OF_TROUBLE);
  return { past, slowest, latest: hasRecovered ? { ...latest, candidate: merge(emptySample(), candidate) } : latest };
}

/** A slowdown that began late in a window moves its typical latency only a little. */
const SLOWING = Math.log(1.12);

/** Whether stable has just slowed down. A bake that began now would not know how slow both sides have become. */
export function isSlowingDown({ latest }: History, { stable, strata }: Comparison): boolean {
  if (!latest) return false;
  const parts = (strata ?? [{ stable, typicalMs: typicalMs(logLatencyOf(latest.stable)) }]).map((part) => {
    const { count, mean, variance } = logLatencyOf(part.stable);
    return { count, rise: count * (mean - Math.log(part.typicalMs)), squares: count * variance };
  });
  const total = (key: keyof (typeof parts)[number]): number => sum(parts.map((part) => part[key]));
  return total('rise') > SLOWING * total('count') + 3 * Math.sqrt(2 * total('squares'));
}

/** At each time, the share of slower requests is the past's, or a share that both sides have had if that is more. */
function slowerOf(past: Counted, { stable, candidate }: Sides, slowest = past): Counted['latency'] {
  const { le, counts } = past.latency;
  const shareAbove = (sample: Counted): ((ms: number) => number) => {
    const tail = new Tail(sample);
    return (ms) => (tail.total > 0 ? tail.above(ms) / tail.total : 0);
  };
  const [usual, worst] = [shareAbove(past), shareAbove(slowest)];
  const lately = [shareAbove(stable), shareAbove(candidate)];
  const shares = le.map((bound) =>
    Math.max(usual(bound), worst(bound * RECURRENCE), Math.min(...lately.map((share) => share(bound)))),
  );
  const total = sum(counts);
  return { le, counts: [1, ...shares].map((share, i) => total * Math.max(0, share - (shares[i] ?? 0))) };
}

/** Of the past and the better of the two sides lately, the one with the higher rate. */
function worseOf(past: Counted, { stable, candidate }: Sides, rateOf: (sample: Counted) => number): Counted {
  const shared = rateOf(stable) < rateOf(candidate) ? stable : candidate;
  return rateOf(shared) > rateOf(past) ? scaled(shared, past.requests / shared.requests) : past;
}

/** Stable as it usually was, or as both sides last were where that is worse: what both showed is not the candidate's doing. */
export function baselineOf({ past, latest, slowest }: History): Counted {
  if (!latest) return past;
  const { errors } = worseOf(past, latest, errorRate);
  const { statuses } = worseOf(past, latest, (sample) =>
    sample.requests ? unsuccessful(sample) / sample.requests : 0,
  );
  return { ...past, errors, statuses, latency: slowerOf(past, latest, slowest) };
}

/** How many times slower than usual both sides last were. */
export function sharedSlowdown(history: History): number {
  const [usual, lately] = [history.past, baselineOf(history)].map((sample) => quantile(sample, 0.5));
  return usual && lately ? Math.max(1, lately / usual) : 1;
}

/** What the candidate is compared with: stable in the same windows or, at 100%, the baseline. */
export function withBaseline<Compared extends Sides>(
  sides: Compared,
  weight: number,
  history: History,
): Compared | Sides {
  const { candidate } = sides;
  if (weight < 100) return sides;
  return { candidate, stable: shrink(baselineOf(history), 10 * (candidate.requests + (candidate.hanging ?? 0))) };
}
