// The prediction interval, which says how far above a forecast the actual load may be. Each past error is divided by
// the spread that was expected for it, and the bound is a quantile of those ratios.

import { abs, asinh, ceil, max, min, sinh, sqrt } from './math.js';
import type { ForecastTask } from './model.js';
import { clamp, ewma, mean, zeros } from './numbers.js';

const DAY_PARTS = 48;
/** How far back each statistic reaches. */
const MEMORY_DAYS = { typical: 2, byTime: 7, bins: 14, highest: 30 };
const RECENT_HORIZONS = 4;
/** The weights of the spread's parts. Only their proportions matter, since the quantile is measured in spreads. */
const MIX = { typical: 0.4, recent: 0.2, byTime: 0.4 };
/** An error counts as at most this many typical errors, so that a spike does not widen the interval for days. */
const MAX_ERROR = 8;
/** Load that is more than this many typical errors above its forecast may be a spike, which may rise as much again. */
const SURGE_BEYOND = 2;
/** The margin ends a little above the highest recent value, but it may always be a few typical errors wide. */
const MAX_MARGIN = { highest: 1.1, typical: 5 };
/**
 * The histogram's bins are evenly spaced in asinh of the error, which makes them fine near 0. The last ends at about 15
 * spreads. If they went further, one spike in a short history would set the bound for days.
 */
const BINS = 86;
const BIN_WIDTH = 0.04;

/** Statistics of the blended forecast's errors. These keys are stored with the engine. */
export interface ErrorStats {
  count: number;
  /** The typical error: the mean absolute error over days. */
  usual: number;
  /** The recent error: the mean absolute error over the last few horizons. */
  lately: number;
  /** How much further the newest outcome was above its forecast than noise explains. */
  surge: number;
  /** The highest outcome, which decays slowly. */
  highest: number;
  /** By local time of day, the mean square of how far outcomes were above their forecasts. */
  byTime: number[];
  /** A decaying histogram of errors, in spreads. The first bin counts every outcome at or below its forecast. */
  bins: number[];
}

/** The upper bound is the forecast, plus the surge, plus a multiple of the spread. */
export interface PredictionInterval {
  surge: number;
  spread: number;
  upper: number;
}

export const newErrorStats = (): ErrorStats => ({
  count: 0,
  usual: 0,
  lately: 0,
  surge: 0,
  highest: 0,
  byTime: zeros(DAY_PARTS),
  bins: zeros(BINS),
});

const partsOf = ({ history }: ForecastTask): number => min(DAY_PARTS, history.slotsPerDay);

/** Returns the size of error to expect of a forecast that is made now. */
function spreadOf(
  { usual: typical, lately: recent, byTime }: ErrorStats,
  forecast: number,
  task: ForecastTask,
): number {
  const parts = partsOf(task);
  const part = task.history.partOfDay(task.history.last + task.horizon, parts);
  const near = (shift: number): number => byTime[(part + shift + parts) % parts] as number;
  // Neighbouring parts count too, because a daily burst does not come at exactly the same time each day.
  const atThatTime = sqrt((near(-1) + 2 * near(0) + near(1)) / 4);
  const spread = MIX.typical * typical + MIX.recent * recent + MIX.byTime * atThatTime;
  // A series that has never changed still needs a unit for its first error.
  return max(spread, 1e-3 * forecast, 1e-12);
}

/** Returns the number of spreads that this share of past errors stayed within. */
function spreadsFor({ bins }: ErrorStats, share: number): number {
  let above = (1 - share) * BINS * mean(bins);
  for (let bin = BINS - 1; bin > 0; bin--) {
    const count = bins[bin] as number;
    if (count > above) return sinh((bin - above / count) * BIN_WIDTH);
    above -= count;
  }
  return 0;
}

/** Returns the interval that should hold `share` of the outcomes of this forecast. */
export function intervalOf(
  errors: ErrorStats,
  forecast: number,
  share: number,
  task: ForecastTask,
): PredictionInterval {
  const { surge } = errors;
  const spread = spreadOf(errors, forecast, task);
  const widest = max(MAX_MARGIN.typical * errors.usual, MAX_MARGIN.highest * errors.highest - forecast);
  return { surge, spread, upper: forecast + surge + min(widest, spreadsFor(errors, share) * spread) };
}

/** Records `error`, which is the newest value less its forecast, given the interval that came with that forecast. */
export function addError(
  errors: ErrorStats,
  error: number,
  { surge, spread }: PredictionInterval,
  task: ForecastTask,
): void {
  const { history, horizon } = task;
  const { slotsPerDay, last } = history;
  const { usual: typical, bins, byTime } = errors;
  const count = ++errors.count;
  // The 1e-6 keeps mere rounding error in the first bin.
  const bin = clamp(ceil(asinh((error - surge) / spread) / BIN_WIDTH - 1e-6), 0, BINS - 1);
  bins[bin] = (bins[bin] as number) + 1;
  if (count % slotsPerDay === 0) errors.bins = bins.map((n) => n * (1 - 1 / MEMORY_DAYS.bins));

  const part = history.partOfDay(last, partsOf(task));
  const before = byTime[part] as number;
  const above = clamp(error, 0, MAX_ERROR * max(typical, sqrt(before)));
  const days = min(1 + count / slotsPerDay, MEMORY_DAYS.byTime);
  byTime[part] = ewma(before, above * above, (days * slotsPerDay) / partsOf(task));

  const size = min(abs(error), MAX_ERROR * max(typical, spread));
  errors.usual = ewma(typical, size, min(count, MEMORY_DAYS.typical * slotsPerDay));
  errors.lately = ewma(errors.lately, size, RECENT_HORIZONS * (horizon + 2));
  // The surge is capped by the recent slope, so that it ends once load has jumped and levelled off.
  const back = ceil(horizon / 4);
  const rise = ((history.at(last) - history.at(last - back)) * horizon) / back || 0;
  errors.surge = max(0, min(error - SURGE_BEYOND * typical, rise));
  errors.highest = max(history.at(last), errors.highest * (1 - 1 / (MEMORY_DAYS.highest * slotsPerDay)));
}
