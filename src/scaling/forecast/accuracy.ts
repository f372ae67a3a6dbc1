import { abs, min } from './math.js';
import { smooth } from './numbers.js';

/** Moving means, in the load's own unit. */
export interface Tally {
  count: number;
  error: number;
  naiveError: number;
  covered: number;
}

export interface Accuracy {
  /** How many forecasts have met their outcomes. The figures below remember about a week of them. */
  forecasts: number;
  /** The mean absolute error at the horizon. */
  error: number;
  /** The same for "the load will stay as it is now". */
  naiveError: number;
  /** `error / naiveError`: below 1 where forecasting helps. Null if the load has never moved. */
  relativeError: number | null;
  /** The share of outcomes that were at or below their upper bounds. */
  coverage: number;
}

export const newTally = (): Tally => ({ count: 0, error: 0, naiveError: 0, covered: 0 });

export function addOutcome(
  tally: Tally,
  load: number,
  made: { forecast: number; upper: number; naive: number },
  slots: number,
): void {
  const memory = min(++tally.count, slots);
  tally.error = smooth(tally.error, abs(load - made.forecast), memory);
  tally.naiveError = smooth(tally.naiveError, abs(load - made.naive), memory);
  // A steady load is not above its bound for a difference in the last digit.
  tally.covered = smooth(tally.covered, load <= made.upper * (1 + 1e-9) ? 1 : 0, memory);
}

export const accuracyOf = ({ count, error, naiveError, covered }: Tally): Accuracy => ({
  forecasts: count,
  error,
  naiveError,
  relativeError: naiveError > 0 ? error / naiveError : null,
  coverage: covered,
});
