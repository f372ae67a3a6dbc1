import { abs, min } from './math.js';
import { ewma } from './numbers.js';

/** The stored state behind `Accuracy`: a count, and moving averages in the load's own unit. */
export interface AccuracyStats {
  count: number;
  error: number;
  naiveError: number;
  covered: number;
}

export interface Accuracy {
  /** How many forecasts have been scored. The figures below average about the last week of them. */
  forecasts: number;
  /** The mean absolute error at the horizon. */
  error: number;
  /** The mean absolute error of the naive forecast, which is that the load stays as it is. */
  naiveError: number;
  /** `error / naiveError`, which is below 1 where forecasting helps. It is null if the load has never changed. */
  relativeError: number | null;
  /** The share of outcomes that were at or below their upper bounds. */
  coverage: number;
}

export const newAccuracyStats = (): AccuracyStats => ({ count: 0, error: 0, naiveError: 0, covered: 0 });

/** Scores a forecast against the actual `load`. The averages span about `slots` outcomes. */
export function addOutcome(
  stats: AccuracyStats,
  load: number,
  predicted: { forecast: number; upper: number; naive: number },
  slots: number,
): void {
  const memory = min(++stats.count, slots);
  stats.error = ewma(stats.error, abs(load - predicted.forecast), memory);
  stats.naiveError = ewma(stats.naiveError, abs(load - predicted.naive), memory);
  // The tolerance keeps rounding error from putting a steady load above its bound.
  stats.covered = ewma(stats.covered, load <= predicted.upper * (1 + 1e-9) ? 1 : 0, memory);
}

export const accuracyOf = ({ count, error, naiveError, covered }: AccuracyStats): Accuracy => ({
  forecasts: count,
  error,
  naiveError,
  relativeError: naiveError > 0 ? error / naiveError : null,
  coverage: covered,
});
