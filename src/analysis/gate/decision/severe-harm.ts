// Harm so plain that neither a burst nor a cold start excuses it. It fails a release at once.
import { logOdds } from '../stats/wealth.js';
import { P50 } from '../metrics/latency.js';
import type { Allowance, Comparison, Metric } from '../metrics/metric.js';
import { ERRORS, REJECTED, UNSUCCESSFUL } from '../metrics.js';
import { emptySides, mergeSides, quantile, type Sample, type Sides, withoutLatency } from '../sample.js';
import { Tail } from '../stats/tail.js';

const GROSS_ODDS = 1e5;
/** One pause can hold up most of the requests in a shorter window than this. */
const MIN_SECONDS_FOR_LATENCY = 5;

const grossly = (harm: Allowance): Allowance => ({
  ...harm,
  errors: harm.errors + 0.1,
  errorGrowth: 4,
  statuses: harm.statuses + 0.3,
  statusGrowth: 1,
  slower: harm.slower + 9,
  slowerMs: harm.slowerMs + 500,
});

/** The metric on which the candidate is grossly worse over these seconds. Without them, latency is not looked at. */
export function grossHarm(sides: Comparison, harm: Allowance, seconds = 0): Metric | undefined {
  if (sides.candidate.requests === 0 || sides.stable.requests === 0) return undefined;
  const metrics = [ERRORS, UNSUCCESSFUL, REJECTED].filter((metric) => metric.appliesTo?.(sides) ?? true);
  const rate = metrics.find((metric) => {
    const contrast = metric.contrast(sides, grossly(harm));
    return contrast && Math.max(...logOdds(contrast, [1.5, 3, 8], 0)) > Math.log(GROSS_ODDS);
  });
  if (rate || seconds < MIN_SECONDS_FOR_LATENCY) return rate;
  return isGrosslySlow(sides, grossly(harm)) ? P50 : undefined;
}

/** Whether clearly most of the candidate's requests are beyond what stable's median allows. */
function isGrosslySlow({ stable, candidate }: Sides, { slower, slowerMs }: Allowance): boolean {
  const median = quantile(stable, 0.5);
  const tail = new Tail(candidate);
  if (median === null || tail.total < 10) return false;
  const limit = Math.max(median * (1 + slower), median + slowerMs);
  // Nothing is known of a request beyond the last bound, except that it took longer than that.
  const slow = limit <= (tail.bounds.at(-1) ?? 0) ? tail.above(limit) : 0;
  return slow > tail.total / 2 + 1.5 * Math.sqrt(tail.total);
}

/** The latest windows, for as long as every request to the candidate has failed and none to stable has. */
export interface Streak extends Sides {
  seconds: number;
  /** Whether the streak began with the candidate's first request. */
  fromStart: boolean;
}

export const newStreak = (fromStart: boolean): Streak => ({ ...emptySides(), seconds: 0, fromStart });

export function extendStreak(streak: Streak, sides: Sides, seconds: number): Streak {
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

/** On a quiet service, three failures in a row say more than a rate can. `past` is what stable usually does. */
export function isFailingOutright(streak: Streak, past: Sample, harm: Allowance): boolean {
  const { stable, candidate, seconds, fromStart } = streak;
  if (candidate.errors < 3 || stable.requests < 3) return false;
  if (fromStart && past.errors === 0) return true;
  const usualRate = (past.errors + 0.5) / (past.requests + 1) + harm.errors;
  // A streak within one window may be one burst.
  return seconds > 10 && usualRate ** candidate.errors < 1 / GROSS_ODDS;
}
