// Keeps the evidence of one check on one endpoint, and bets on each window with it.

import { toSignificantFigures } from '../../../common/format.js';
import { type Allowance, isSlowness } from '../metrics/metric.js';
import { type BadCounts, logLikelihoodRatios, outageLogLikelihoodRatio } from '../stats/likelihood.js';
import { bet, emptyWealth, eValue, type Wealth } from '../stats/wealth.js';
import type { BadCount, CheckCounts, EndpointCheck } from './checks.js';
import { type SlowdownEvidence, slowdownSuspicion } from './slowdown.js';

/** The keys of the evidence are stored with the gate's state. */
export interface CheckEvidence {
  /** Requests that wait for the other side to serve one. A quiet endpoint seldom has both in one window. */
  batch?: CheckCounts;
  /** The last few hundred of the candidate's requests, and a thousand or so of stable's. */
  recent: CheckCounts;
  /** How many of the candidate's recent bad requests stable's rate at the same time would explain. */
  expected: number;
  wealth: Wealth;
  /** Whether stable alone has had a burst of bad requests here, so that one on the candidate says little. */
  isBursty?: boolean;
  /** The evidence of the slowdown test (slowdown.ts), which only the check of typical latency has. */
  shift?: SlowdownEvidence;
}

export interface CheckWindowContext {
  allowance: Allowance;
  /** Whether stable has no traffic, so that its earlier requests stand in. */
  isBake: boolean;
  /** Whether the candidate may be cold, so that only an outage of the endpoint is evidence. */
  warming: boolean;
  /** The log of the most that one window can multiply the evidence by. */
  logGainCap: number;
  /** The counts that stand in for stable's on an endpoint that it has never served. */
  fallback?: BadCount;
}

const NO_COUNTS: CheckCounts = { candidate: [0, 0], stable: [0, 0] };
/** The alternatives that are bet on: the candidate's rate as a multiple of the rate that it is allowed. */
const WORSE_BY = [1.4, 3, 15];
/** About how many of each side's requests `recent` remembers. */
const RECENT_CANDIDATE = 300;
const RECENT_STABLE = 1000;
/** Once this many of the candidate's requests wait in a batch, stable's history stands in for its missing requests. */
const MAX_UNMATCHED = 10;
/** Stable's history on an endpoint is used from this many requests. */
const MIN_HISTORY = 10;
/** A side with fewer requests than this has only a handful. */
const SPARSE_BELOW = 20;
/** On a bursty endpoint, a window can multiply the evidence by at most 4. */
const BURSTY_LOG_GAIN_CAP = Math.log(4);

export const emptyCheckEvidence = (): CheckEvidence => ({ recent: NO_COUNTS, expected: 0, wealth: emptyWealth() });

const add = ([bad, of]: BadCount, [moreBad, more]: BadCount, factor = 1): BadCount => [
  toSignificantFigures(factor * bad + moreBad, 4),
  toSignificantFigures(factor * of + more, 4),
];

export const rateOf = ([bad, of]: BadCount): number => (of > 0 ? bad / of : 0);

/** Returns a smoothed rate, since a few requests without a bad one do not show a rate of zero. */
const cautiousRate = ([bad, of]: BadCount): number => (bad + 0.25) / (of + 1);

/** Returns the factor that leaves `memory` earlier requests, or two batches' worth if that is more. */
const decayFactor = ([, earlier]: BadCount, [, batch]: BadCount, memory: number): number =>
  Math.min(1, Math.max(memory, 2 * batch) / Math.max(1, earlier));

/** Returns the counts that the candidate's batch is compared with, or undefined if the batch must wait for more. */
function baselineFor(
  batch: CheckCounts,
  { recent }: CheckEvidence,
  { isBake, fallback }: CheckWindowContext,
): BadCount | undefined {
  const [, requests] = batch.candidate;
  if (requests === 0) return undefined;
  if (!isBake && batch.stable[1] > 0) return batch.stable;
  if (!isBake && requests < MAX_UNMATCHED) return undefined;
  const history = recent.stable[1] >= MIN_HISTORY ? recent.stable : fallback;
  if (!history || history[1] === 0) return undefined;
  const of = Math.min(history[1], 3 * requests);
  return [cautiousRate(history) * of, of];
}

/**
 * Returns the log gain of each alternative. Checks of errors and statuses bet on one more: an outage of the endpoint.
 */
function logGainsOf(
  check: EndpointCheck,
  badCounts: BadCounts,
  { recent, isBursty }: CheckEvidence,
  context: CheckWindowContext,
): number[] {
  const { stable, candidate } = badCounts;
  const cap = isBursty ? Math.min(BURSTY_LOG_GAIN_CAP, context.logGainCap) : context.logGainCap;
  // A share that is near 1 has little room to burst in.
  const burstiness = check.burstiness * (check.harmKind === 'statuses' ? 1 - stable.bad / stable.of : 1);
  const isSparse = Math.min(stable.of, candidate.of) < SPARSE_BELOW;
  // No rate is above 1, so a ratio that would put it there is a bet that cannot win.
  const ratios = WORSE_BY.map((ratio) => Math.max(1, Math.min(ratio, stable.of / stable.bad)));
  const worse = context.warming
    ? ratios.map(() => 0)
    : logLikelihoodRatios(badCounts, ratios, burstiness ** 2, isSparse);
  const capped = worse.map((logGain) => Math.min(cap, logGain));
  if (isSlowness(check.harmKind)) return capped;
  // An endpoint that has failed from its first request on is severe harm, which one window may show, so it has no cap.
  const [bad, of] = recent.candidate;
  const isSevere = check.harmKind === 'errors' && of - bad < 5 && !isBursty;
  return [...capped, Math.min(isSevere ? Infinity : cap, outageLogLikelihoodRatio(badCounts))];
}

function isBurstOnStable(check: EndpointCheck, { stable, candidate }: CheckCounts, { recent }: CheckEvidence): boolean {
  if (isSlowness(check.harmKind) || recent.stable[1] < SPARSE_BELOW || stable[0] < 4) return false;
  return rateOf(stable) > 0.1 + 3 * rateOf(recent.stable) && rateOf(stable) > 3 * rateOf(candidate);
}

/** Adds a window's counts to the batch, and bets on the batch once there is something to compare it with. */
export function betOnCounts(
  check: EndpointCheck,
  evidence: CheckEvidence,
  counts: CheckCounts,
  context: CheckWindowContext,
): CheckEvidence {
  const waiting = evidence.batch ?? NO_COUNTS;
  const batch = { candidate: add(waiting.candidate, counts.candidate), stable: add(waiting.stable, counts.stable) };
  const baseline = baselineFor(batch, evidence, context);
  if (!baseline) return { ...evidence, batch };

  const [bad, of] = batch.candidate;
  const allowed = check.allowed(rateOf(baseline), context.allowance);
  const badCounts = { candidate: { bad, of }, stable: { bad: allowed * baseline[1], of: baseline[1] } };
  const { recent } = evidence;
  const candidateDecay = decayFactor(recent.candidate, batch.candidate, RECENT_CANDIDATE);
  // An outage of stable alone is left out of its history, which is the baseline in the bake.
  const isBurst = isBurstOnStable(check, batch, evidence);
  const stableDecay = decayFactor(recent.stable, batch.stable, RECENT_STABLE);
  return {
    recent: {
      candidate: add(recent.candidate, batch.candidate, candidateDecay),
      stable: isBurst ? recent.stable : add(recent.stable, batch.stable, stableDecay),
    },
    expected: toSignificantFigures(candidateDecay * evidence.expected + rateOf(baseline) * of, 3),
    wealth: bet(evidence.wealth, logGainsOf(check, badCounts, evidence, context), Infinity, 3),
    isBursty: evidence.isBursty || isBurst || undefined,
    shift: evidence.shift,
  };
}

export const checkEValue = ({ wealth, shift: slowdown }: CheckEvidence): number =>
  slowdown ? (eValue(wealth) + eValue(slowdown.wealth)) / 2 : eValue(wealth);

/** Returns the recent requests of both sides, with those that still wait in a batch. */
export function recentCounts({ recent, batch = NO_COUNTS }: CheckEvidence): CheckCounts {
  return { candidate: add(recent.candidate, batch.candidate), stable: add(recent.stable, batch.stable) };
}

/** Returns stable's rate while the candidate served its recent requests. An outage that both shared raises it. */
export function stableRate(evidence: CheckEvidence): number {
  const [, of] = evidence.recent.candidate;
  return Math.max(of > 0 ? evidence.expected / of : 0, rateOf(recentCounts(evidence).stable));
}

/**
 * Returns the log likelihood ratio of the candidate's recent counts, against the rate that it is allowed. This leans on
 * stable's history, so it is quicker than the e-value and less sure. It can hold a step, and cannot fail one.
 */
export const suspicionOf = (check: EndpointCheck, evidence: CheckEvidence, allowance: Allowance): number =>
  Math.max(countSuspicion(check, evidence, allowance), evidence.shift ? slowdownSuspicion(evidence.shift) : 0);

function countSuspicion(check: EndpointCheck, evidence: CheckEvidence, allowance: Allowance): number {
  const { candidate, stable } = recentCounts(evidence);
  // On an endpoint that stable has never served, only an error is known to be wrong.
  if (stable[1] === 0 && check.harmKind !== 'errors') return 0;
  const allowed = check.allowed(Math.max(stableRate(evidence), cautiousRate(stable)), allowance);
  const rate = rateOf(candidate);
  if (allowed >= 1 || rate < Math.min(1.2 * allowed, (1 + allowed) / 2)) return 0;
  const [bad, of] = candidate;
  const good = Math.max(0, of - bad);
  return bad * Math.log(rate / allowed) + (good > 0 ? good * Math.log((1 - rate) / (1 - allowed)) : 0);
}
