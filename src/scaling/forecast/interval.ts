// How far above a forecast the outcome may be: a quantile of past errors, each in units of the spread expected for it.

import { abs, asinh, ceil, max, min, sinh, sqrt } from './math.js';
import type { Task } from './model.js';
import { clamp, mean, smooth, zeros } from './numbers.js';

const DAY_PARTS = 48;
/** How long each kind of error is remembered. */
const MEMORY_DAYS = { usual: 2, byTime: 7, bins: 14, highest: 30 };
const LATELY_HORIZONS = 4;
/** What the spread is made of. Only the proportions matter, since the quantile is counted in spreads. */
const MIX = { usual: 0.4, lately: 0.2, byTime: 0.4 };
/** An error counts as at most this many usual ones, so that a crowd does not widen the interval for days. */
const MAX_ERROR = 8;
/** Load that is more than this many usual errors above its forecast may be a crowd, and rise as much again. */
const SURGE_BEYOND = 2;
/** A margin ends a little above the highest value of late, though it may always be a few usual errors wide. */
const MAX_MARGIN = { highest: 1.1, usual: 5 };
/**
 * Bins are even in asinh of the error, which makes them fine near 0. The last ends at about 15 spreads: further out,
 * one crowd in a short history would set the bound for days.
 */
const [BINS, BIN_WIDTH] = [86, 0.04];

export interface Errors {
  count: number;
  /** The mean size of an error, over days and over the last few horizons. */
  usual: number;
  lately: number;
  /** How much further the newest outcome was above its forecast than noise explains. */
  surge: number;
  /** The highest outcome, fading. */
  highest: number;
  /** By local time of day, the mean square of how far outcomes were above their forecasts. */
  byTime: number[];
  /** A histogram that fades. The first bin has every outcome at or below its forecast. */
  bins: number[];
}

/** An upper bound is the forecast, plus the surge, plus some spreads. */
export interface Interval {
  surge: number;
  spread: number;
  upper: number;
}

export const newErrors = (): Errors => ({
  count: 0,
  usual: 0,
  lately: 0,
  surge: 0,
  highest: 0,
  byTime: zeros(DAY_PARTS),
  bins: zeros(BINS),
});

const partsOf = ({ history }: Task): number => min(DAY_PARTS, history.slotsPerDay);

/** The size of error to expect of a forecast made now. */
function spreadOf({ usual, lately, byTime }: Errors, forecast: number, task: Task): number {
  const parts = partsOf(task);
  const part = task.history.partOfDay(task.history.last + task.horizon, parts);
  const near = (shift: number): number => byTime[(part + shift + parts) % parts] as number;
  // A burst that comes at about the same time each day does not keep to one part.
  const atThatTime = sqrt((near(-1) + 2 * near(0) + near(1)) / 4);
  const spread = MIX.usual * usual + MIX.lately * lately + MIX.byTime * atThatTime;
  // A series that has never moved still needs a unit for its first error.
  return max(spread, 1e-3 * forecast, 1e-12);
}

/** The number of spreads that this share of past errors stayed within. */
function spreadsFor({ bins }: Errors, share: number): number {
  let above = (1 - share) * BINS * mean(bins);
  for (let bin = BINS - 1; bin > 0; bin--) {
    const count = bins[bin] as number;
    if (count > above) return sinh((bin - above / count) * BIN_WIDTH);
    above -= count;
  }
  return 0;
}

export function intervalOf(errors: Errors, forecast: number, share: number, task: Task): Interval {
  const [surge, spread] = [errors.surge, spreadOf(errors, forecast, task)];
  const widest = max(MAX_MARGIN.usual * errors.usual, MAX_MARGIN.highest * errors.highest - forecast);
  return { surge, spread, upper: forecast + surge + min(widest, spreadsFor(errors, share) * spread) };
}

/** Takes in how far the newest value is above the forecast that was made for it with this interval. */
export function addError(errors: Errors, error: number, { surge, spread }: Interval, task: Task): void {
  const { history, horizon } = task;
  const { slotsPerDay, last } = history;
  const { usual, bins, byTime } = errors;
  const count = ++errors.count;
  // An error in the last digit is none.
  const bin = clamp(ceil(asinh((error - surge) / spread) / BIN_WIDTH - 1e-6), 0, BINS - 1);
  bins[bin] = (bins[bin] as number) + 1;
  if (count % slotsPerDay === 0) errors.bins = bins.map((n) => n * (1 - 1 / MEMORY_DAYS.bins));

  const part = history.partOfDay(last, partsOf(task));
  const before = byTime[part] as number;
  const above = clamp(error, 0, MAX_ERROR * max(usual, sqrt(before)));
  const days = min(1 + count / slotsPerDay, MEMORY_DAYS.byTime);
  byTime[part] = smooth(before, above * above, (days * slotsPerDay) / partsOf(task));

  const size = min(abs(error), MAX_ERROR * max(usual, spread));
  errors.usual = smooth(usual, size, min(count, MEMORY_DAYS.usual * slotsPerDay));
  errors.lately = smooth(errors.lately, size, LATELY_HORIZONS * (horizon + 2));
  // Load that has jumped and then stayed level is not rising any more.
  const back = ceil(horizon / 4);
  const rise = ((history.at(last) - history.at(last - back)) * horizon) / back || 0;
  errors.surge = max(0, min(error - SURGE_BEYOND * usual, rise));
  errors.highest = max(history.at(last), errors.highest * (1 - 1 / (MEMORY_DAYS.highest * slotsPerDay)));
}
