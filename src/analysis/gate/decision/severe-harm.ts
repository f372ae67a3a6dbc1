// Severe harm is so plain that neither a burst nor a cold start explains it. It fails a release at once, without the
// sequential test. Reports call it a gross failure.

import { P50 } from '../metrics/latency.js';
import type { Allowance, ComparedSides, Metric } from '../metrics/metric.js';
import { ERRORS, REJECTED, UNSUCCESSFUL } from '../metrics/service.js';
import { emptySides, mergeSides, quantile, type Sample, type Sides, withoutLatency } from '../sample.js';
import { logLikelihoodRatios } from '../stats/likelihood.js';
import { LatencyTail } from '../stats/tail.js';

/** The likelihood ratio that severe harm needs. It is this high because the check is repeated on every window. */
const SEVERE_AT = 1e5;
/** One pause can hold up most of the requests in a shorter window than this. */
const MIN_SECONDS_FOR_LATENCY = 5;

const severeLimit = (harm: Allowance): Allowance => ({
  ...harm,
  errors: harm.errors + 0.1,
  errorGrowth: 4,
  statuses: harm.statuses + 0.3,
  statusGrowth: 1,
  slower: harm.slower + 9,
  slowerMs: harm.slowerMs + 500,
});

/** Returns the metric on which the candidate is severely worse. Latency is checked only if `seconds` is long enough. */
export function findSevereHarm(sides: ComparedSides, harm: Allowance, seconds = 0): Metric | undefined {
  if (sides.candidate.requests === 0 || sides.stable.requests === 0) return undefined;
  const metrics = [ERRORS, UNSUCCESSFUL, REJECTED].filter((metric) => metric.appliesTo?.(sides) ?? true);
  const failedRate = metrics.find((metric) => {
    const counts = metric.badCounts(sides, severeLimit(harm));
    return counts && Math.max(...logLikelihoodRatios(counts, [1.5, 3, 8], 0)) > Math.log(SEVERE_AT);
  });
  if (failedRate || seconds < MIN_SECONDS_FOR_LATENCY) return failedRate;
  return isSeverelySlow(sides, severeLimit(harm)) ? P50 : undefined;
}

/** Whether clearly most of the candidate's requests are beyond what stable's median allows. */
function isSeverelySlow({ stable, candidate }: Sides, { slower, slowerMs }: Allowance): boolean {
  const median = quantile(stable, 0.5);
  const tail = new LatencyTail(candidate);
  if (median === null || tail.total < 10) return false;
  const limit = Math.max(median * (1 + slower), median + slowerMs);
  // Nothing is known of a request beyond the last bound, except that it took longer than that.
  const slow = limit <= (tail.bounds.at(-1) ?? 0) ? tail.above(limit) : 0;
  return slow > tail.total / 2 + 1.5 * Math.sqrt(tail.total);
}

/** The total of the latest windows in which every request to the candidate failed, and none to stable did. */
export interface ErrorStreak extends Sides {
  seconds: number;
  /** Whether the streak began with the candidate's first request. */
  fromStart: boolean;
}

export const newStreak = (fromStart: boolean): ErrorStreak => ({ ...emptySides(), seconds: 0, fromStart });

export function extendStreak(streak: ErrorStreak, sides: Sides, seconds: number): ErrorStreak {
  const { stable, candidate } = sides;
  if (candidate.errors < candidate.requests) return newStreak(false);
  if (stable.errors >= 1) return newStreak(streak.fromStart && streak.candidate.requests + candidate.requests === 0);
  const total = mergeSides(streak, sides);
  return {
    stable: withoutLatency(total.stable),
    candidate: withoutLatency(total.candidate),
    seconds: total.candidate.requests > 0 ? streak.seconds + seconds : 0,
    fromStart: streak.fromStart,
  };
}

/**
 * Whether a streak of errors is too long to be chance, given stable's usual errors in `past`. On a quiet service, three
 * failures in a row say more than a rate can.
 */
export function isFailingOutright(streak: ErrorStreak, past: Sample, harm: Allowance): boolean {
  const { stable, candidate, seconds, fromStart } = streak;
  if (candidate.errors < 3 || stable.requests < 3) return false;
  if (fromStart && past.errors === 0) return true;
  const usualRate = (past.errors + 0.5) / (past.requests + 1) + harm.errors;
  // A streak within one window may be one burst.
  return seconds > 10 && usualRate ** candidate.errors < 1 / SEVERE_AT;
}
