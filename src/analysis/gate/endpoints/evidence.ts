// The evidence of one check on one endpoint.
import { toFigures } from '../../../common/format.js';
import { bet, type Contrast, logOdds, logOddsOfOutage, noWealth, type Wealth, worth } from '../stats/wealth.js';
import { type Allowance, isSlowness } from '../metrics/metric.js';
import type { Check, Count, Counts } from './checks.js';
import { type ShiftTally, shiftSuspicion } from './slowdown.js';

export interface Tally {
  /** Requests that wait for the other side to serve one. A quiet endpoint seldom has both in one window. */
  batch?: Counts;
  /** The last few hundred of the candidate's requests, and a thousand or so of stable's. */
  recent: Counts;
  /** How many of the candidate's recent bad requests stable's rate at the same time would explain. */
  expected: number;
  wealth: Wealth;
  /** Stable alone has had a burst of bad requests here, so one on the candidate says little. */
  isBursty?: boolean;
  /** A second test of the same thing, which only typical latency has. */
  shift?: ShiftTally;
}

export interface TallyOccasion {
  allowance: Allowance;
  /** Whether stable has no traffic, so that its earlier requests stand in. */
  isBake: boolean;
  /** Whether the candidate may be cold, so that only an outage of the endpoint is evidence. */
  warming: boolean;
  /** The log of the most that one window can multiply the evidence by. */
  cap: number;
  /** What stands in for stable on an endpoint that it has never served. */
  fallback?: Count;
}

const NO_COUNTS: Counts = { candidate: [0, 0], stable: [0, 0] };
const WORSE_BY = [1.4, 3, 15];
const RECENT_CANDIDATE = 300;
const RECENT_STABLE = 1000;
/** The candidate's requests after which stable is taken to have none on this endpoint. */
const MAX_UNMATCHED = 10;
const MIN_HISTORY = 10;
/** The requests on each side from which a batch is no longer a handful. */
const PLENTY = 20;
const BURSTY_CAP = Math.log(4);

export const emptyTally = (): Tally => ({ recent: NO_COUNTS, expected: 0, wealth: noWealth() });

const add = ([bad, of]: Count, [moreBad, more]: Count, factor = 1): Count => [
  toFigures(factor * bad + moreBad, 4),
  toFigures(factor * of + more, 4),
];

export const rateOf = ([bad, of]: Count): number => (of > 0 ? bad / of : 0);

/** A few requests without a bad one do not show a rate of zero. */
const cautiousRate = ([bad, of]: Count): number => (bad + 0.25) / (of + 1);

/** The factor that leaves `memory` earlier requests, or two batches' worth if that is more. */
const fading = ([, earlier]: Count, [, batch]: Count, memory: number): number =>
  Math.min(1, Math.max(memory, 2 * batch) / Math.max(1, earlier));

/** What the candidate's batch is held against, or nothing if it must wait. */
function baselineFor(batch: Counts, { recent }: Tally, { isBake, fallback }: TallyOccasion): Count | undefined {
  const [, requests] = batch.candidate;
  if (requests === 0) return undefined;
  if (!isBake && batch.stable[1] > 0) return batch.stable;
  if (!isBake && requests < MAX_UNMATCHED) return undefined;
  const history = recent.stable[1] >= MIN_HISTORY ? recent.stable : fallback;
  if (!history || history[1] === 0) return undefined;
  const of = Math.min(history[1], 3 * requests);
  return [cautiousRate(history) * of, of];
}

function oddsOf(check: Check, contrast: Contrast, { recent, isBursty }: Tally, occasion: TallyOccasion): number[] {
  const { stable, candidate } = contrast;
  const cap = isBursty ? Math.min(BURSTY_CAP, occasion.cap) : occasion.cap;
  // A share that is near 1 has little room to burst in.
  const burstiness = check.burstiness * (check.harm === 'statuses' ? 1 - stable.bad / stable.of : 1);
  const isSparse = Math.min(stable.of, candidate.of) < PLENTY;
  // No rate is above 1, so a greater ratio than leads there would be a bet that cannot win.
  const ratios = WORSE_BY.map((ratio) => Math.max(1, Math.min(ratio, stable.of / stable.bad)));
  const worse = occasion.warming ? ratios.map(() => 0) : logOdds(contrast, ratios, burstiness ** 2, isSparse);
  const capped = worse.map((odds) => Math.min(cap, odds));
  if (isSlowness(check.harm)) return capped;
  // An endpoint that has failed from its first request on is gross harm, which one window may show.
  const [bad, of] = recent.candidate;
  const isGross = check.harm === 'errors' && of - bad < 5 && !isBursty;
  return [...capped, Math.min(isGross ? Infinity : cap, logOddsOfOutage(contrast))];
}

function isBurstOnStable(check: Check, { stable, candidate }: Counts, { recent }: Tally): boolean {
  if (isSlowness(check.harm) || recent.stable[1] < PLENTY || stable[0] < 4) return false;
  return rateOf(stable) > 0.1 + 3 * rateOf(recent.stable) && rateOf(stable) > 3 * rateOf(candidate);
}

export function addCounts(check: Check, tally: Tally, counts: Counts, occasion: TallyOccasion): Tally {
  const waiting = tally.batch ?? NO_COUNTS;
  const batch = { candidate: add(waiting.candidate, counts.candidate), stable: add(waiting.stable, counts.stable) };
  const baseline = baselineFor(batch, tally, occasion);
  if (!baseline) return { ...tally, batch };

  const [bad, of] = batch.candidate;
  const allowed = check.allowed(rateOf(baseline), occasion.allowance);
  const contrast = { candidate: { bad, of }, stable: { bad: allowed * baseline[1], of: baseline[1] } };
  const { recent } = tally;
  const candidateFading = fading(recent.candidate, batch.candidate, RECENT_CANDIDATE);
  // An outage of stable alone is left out of its history, which is the baseline in the bake.
  const isBurst = isBurstOnStable(check, batch, tally);
  const stableFading = fading(recent.stable, batch.stable, RECENT_STABLE);
  return {
    recent: {
      candidate: add(recent.candidate, batch.candidate, candidateFading),
      stable: isBurst ? recent.stable : add(recent.stable, batch.stable, stableFading),
    },
    expected: toFigures(candidateFading * tally.expected + rateOf(baseline) * of, 3),
    wealth: bet(tally.wealth, oddsOf(check, contrast, tally, occasion), Infinity, 3),
    isBursty: tally.isBursty || isBurst || undefined,
    shift: tally.shift,
  };
}

export const evidenceIn = ({ wealth, shift }: Tally): number =>
  shift ? (worth(wealth) + worth(shift.wealth)) / 2 : worth(wealth);

/** The recent requests of both sides, with those that still wait in a batch. */
export function recentCounts({ recent, batch = NO_COUNTS }: Tally): Counts {
  return { candidate: add(recent.candidate, batch.candidate), stable: add(recent.stable, batch.stable) };
}

/** Stable's rate while the candidate served its recent requests. An outage that both shared raises it. */
export function stableRate(tally: Tally): number {
  const [, of] = tally.recent.candidate;
  return Math.max(of > 0 ? tally.expected / of : 0, rateOf(recentCounts(tally).stable));
}

/**
 * How unlikely the candidate's recent count is at the rate that it is allowed, as log odds. This leans on stable's
 * history, so it is quicker than the evidence and less sure. It can hold a step, and cannot fail one.
 */
export const suspicionOf = (check: Check, tally: Tally, allowance: Allowance): number =>
  Math.max(countSuspicion(check, tally, allowance), tally.shift ? shiftSuspicion(tally.shift) : 0);

function countSuspicion(check: Check, tally: Tally, allowance: Allowance): number {
  const { candidate, stable } = recentCounts(tally);
  // On an endpoint that stable has never served, only an error is known to be wrong.
  if (stable[1] === 0 && check.harm !== 'errors') return 0;
  const allowed = check.allowed(Math.max(stableRate(tally), cautiousRate(stable)), allowance);
  const rate = rateOf(candidate);
  if (allowed >= 1 || rate < Math.min(1.2 * allowed, (1 + allowed) / 2)) return 0;
  const [bad, of] = candidate;
  const good = Math.max(0, of - bad);
  return bad * Math.log(rate / allowed) + (good > 0 ? good * Math.log((1 - rate) / (1 - allowed)) : 0);
}
