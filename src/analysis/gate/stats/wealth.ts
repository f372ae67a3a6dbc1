// Testing by betting, which lets the gate look at its evidence after every window.
//
// A test starts with one unit of money to stake against a null hypothesis, such as "the candidate is within the limit".
// A *bet* on a window multiplies the money by a likelihood ratio: how much likelier the window is under an alternative
// than under the null. The money so far is the *wealth*. While the null is true no bet gains on average, which makes
// the wealth a *test martingale*. Its value at any moment is an *e-value*: under the null it ever reaches 1/α with a
// chance of at most α, however often it is looked at (Ville's inequality). A weighted mean of e-values is an e-value
// too, which is how alternatives, metrics and endpoints share one false-alarm rate.

import { toSignificantFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';

/** A mixture of test martingales, one for each alternative. Its keys are stored with the gate's state. */
export interface Wealth {
  /** The components of the mixture: the wealth from betting on each alternative. */
  purses: number[];
  /** How many windows have been bet on. */
  bets: number;
}

export const emptyWealth = (): Wealth => ({ purses: [], bets: 0 });

export const eValue = ({ purses }: Wealth): number => sum(purses);

/** E-values are capped here, so that they stay finite in JSON. */
export const MAX_E_VALUE = 1e12;

/** The part of the unit that is held back from `bet`, to be staked where the warm-up suggested harm. */
export const WARM_UP_STAKE = 0.4;

/**
 * Returns the new money that goes into a bet. Half goes into the first, and the other half is spread over all later
 * ones, so that a change is still seen after a long healthy stretch has lost the earlier stakes.
 */
const stakeFor = (earlierBets: number): number =>
  ((1 - WARM_UP_STAKE) / 2) * (earlierBets === 0 ? 1 : 20 / ((earlierBets + 19) * (earlierBets + 20)));

/**
 * The first alternative is the slightest. Only heavy traffic can show it, and that has evidence to spare, so it gets
 * less.
 */
const FIRST_ALTERNATIVE_WEIGHT = 0.2;

/**
 * Bets on one window. `logGains` has the log likelihood ratio of each alternative, and none counts for more than
 * `logGainCap`. The components are rounded to `figures` significant figures, to keep the stored state small.
 */
export function bet({ purses, bets }: Wealth, logGains: number[], logGainCap = Infinity, figures = 6): Wealth {
  const components = logGains.map((logGain, i) => {
    const share = (i === 0 ? FIRST_ALTERNATIVE_WEIGHT : 1) / (logGains.length - 1 + FIRST_ALTERNATIVE_WEIGHT);
    const staked = (purses[i] ?? 0) + share * stakeFor(bets);
    const gain = Math.exp(Math.min(logGain, logGainCap, Math.log(MAX_E_VALUE)));
    return toSignificantFigures(Math.min(staked * gain, MAX_E_VALUE), figures);
  });
  return { purses: components, bets: bets + 1 };
}

/** Scales the components down until their e-value is at most `limit`. */
export function capWealth({ purses, bets }: Wealth, limit: number): Wealth {
  const total = sum(purses);
  return { purses: total > limit ? purses.map((component) => (component * limit) / total) : purses, bets };
}
