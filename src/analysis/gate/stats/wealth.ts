// Evidence is the wealth of a gambler who bets against a hypothesis. While the hypothesis is true the bets are fair,
// so wealth ever reaches 1/α with a chance of at most α, however often it is looked at (Ville's inequality).
import { toFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';

/** Of each side's requests in one window, how many were bad. Stable's count includes what the candidate is allowed. */
export interface Contrast {
  candidate: { bad: number; of: number };
  stable: { bad: number; of: number };
}

/** How far the ratio between the sides jumps from window to window, beyond what independent requests explain. */
export interface Bursts {
  last: { logRatio: number; variance: number } | null;
  excess: number;
  weight: number;
}

export const noBursts = (): Bursts => ({ last: null, excess: 0, weight: 0 });

const PRIOR_WINDOWS = 1;
const BURST_MEMORY = 0.98;
const MAX_WEALTH = 1e12;

export function trackBursts(bursts: Bursts, { candidate, stable }: Contrast, prior: number): Bursts {
  const now = {
    logRatio: Math.log((candidate.bad + 0.5) / candidate.of) - Math.log((stable.bad + 0.5) / stable.of),
    variance: 1 / (candidate.bad + 0.5) + 1 / (stable.bad + 0.5),
  };
  if (!bursts.last) return { ...bursts, last: now };
  // From neighbouring windows, so that a lasting change counts as one jump and not as lasting noise.
  const chance = (now.variance + bursts.last.variance) / 2;
  const excess = (now.logRatio - bursts.last.logRatio) ** 2 / 2 - chance;
  const weight = (prior ** 2 / (prior ** 2 + chance)) ** 2;
  return {
    last: now,
    excess: BURST_MEMORY * bursts.excess + weight * Math.min(excess, 9 * prior ** 2),
    weight: BURST_MEMORY * bursts.weight + weight,
  };
}

/** The variance that bursts add to one window's log ratio: `prior` squared at first, then what was seen. */
export function burstVariance({ excess, weight }: Bursts, prior: number): number {
  return (PRIOR_WINDOWS * prior ** 2 + Math.max(0, excess)) / (PRIOR_WINDOWS + weight);
}

const softplus = (x: number): number => (x > 30 ? x : Math.log1p(Math.exp(x)));

/** The log chance that `bad` of `total` fall on the candidate, if its log odds are normal around `centre` (Laplace). */
function logLikelihood(bad: number, total: number, centre: number, variance: number): number {
  let odds = centre;
  let curvature = 0;
  for (let i = 0; i < 40; i++) {
    const share = 1 / (1 + Math.exp(-odds));
    curvature = total * share * (1 - share) * variance;
    const step = ((bad - total * share) * variance - (odds - centre)) / (1 + curvature);
    if (Math.abs(step) < 1e-4) break;
    odds += Math.max(-1, Math.min(1, step));
  }
  const burst = variance > 0 ? (odds - centre) ** 2 / (2 * variance) + Math.log1p(curvature) / 2 : 0;
  return bad * odds - total * softplus(odds) - burst;
}

/**
 * For each ratio, how much likelier the window is if the candidate's rate is that many times stable's than if the two
 * are equal, as a logarithm. Only the split of the bad requests counts, so what both sides suffer together cancels.
 */
export function logOdds(
  { candidate, stable }: Contrast,
  ratios: readonly number[],
  variance: number,
  isSparse = false,
): number[] {
  const total = candidate.bad + stable.bad;
  // Where many requests are bad, the split varies less than a binomial's would. That overstates a handful of requests.
  const scale = isSparse ? 1 : 1 / (1 - Math.min(0.5, total / (candidate.of + stable.of)));
  const at = (ratio: number): number =>
    logLikelihood(scale * candidate.bad, scale * total, Math.log((ratio * candidate.of) / stable.of), variance);
  const equal = at(1);
  return ratios.map((ratio) => at(ratio) - equal);
}

const OUTAGE = { candidate: 0.9, stable: 0.03 };

/**
 * How much likelier the window is if nearly every request to the candidate is bad and nearly none to stable, than if
 * both have the mean of those rates, as a logarithm. The bet is fair whatever rate the two sides share (Turner, Ly and
 * Grünwald, "Generic E-variables for exact sequential k-sample tests"), and it gains from stable's good requests too.
 */
export function logOddsOfOutage({ candidate, stable }: Contrast): number {
  const shared = (OUTAGE.candidate * candidate.of + OUTAGE.stable * stable.of) / (candidate.of + stable.of);
  const gain = ({ bad, of }: Contrast['stable'], rate: number): number =>
    bad * Math.log(rate / shared) + (of - bad) * Math.log((1 - rate) / (1 - shared));
  return gain(candidate, OUTAGE.candidate) + gain(stable, OUTAGE.stable);
}

/** One purse for each ratio that is bet on. */
export interface Wealth {
  purses: number[];
  bets: number;
}

export const noWealth = (): Wealth => ({ purses: [], bets: 0 });
export const worth = ({ purses }: Wealth): number => sum(purses);

/** The gambler has one unit in all. This much of it follows the warm-up's hunch. */
export const HUNCH_STAKE = 0.4;

/** Half of the rest goes in at once and half over time, so that a change after a long calm is still seen. */
const stake = (bet: number): number => ((1 - HUNCH_STAKE) / 2) * (bet === 0 ? 1 : 20 / ((bet + 19) * (bet + 20)));

/** The first ratio is a slight one. Only heavy traffic can show it, and that has evidence to spare, so it gets less. */
const SLIGHT = 0.2;

export function bet({ purses, bets }: Wealth, odds: number[], cap = Infinity, figures = 6): Wealth {
  const grown = odds.map((logGain, i) => {
    const share = (i === 0 ? SLIGHT : 1) / (odds.length - 1 + SLIGHT);
    const purse = ((purses[i] ?? 0) + share * stake(bets)) * Math.exp(Math.min(logGain, cap, Math.log(MAX_WEALTH)));
    return toFigures(Math.min(purse, MAX_WEALTH), figures);
  });
  return { purses: grown, bets: bets + 1 };
}
