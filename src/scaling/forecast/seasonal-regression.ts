import { abs, ceil, isGap, max, min } from './math.js';
import type { ForecastModel, ForecastTask } from './model.js';
import { dot, ewma, zeros } from './numbers.js';
import { addRow, decay, type NormalEquations, newNormalEquations, solve } from './regression.js';
import { DAILY_LAGS, seasonalMedian, WEEKLY_LAGS } from './seasonal-baseline.js';

const FEATURES = 10;
const MEMORY_DAYS = 14;
/** The coefficients are solved for again after this many new rows. */
const SOLVE_EVERY = 24;
const RIDGE = 0.002;

/** A series' moving averages over about a third of the horizon, the horizon, and six horizons. */
type Levels = [quick: number, middle: number, slow: number];

/** A row of the regression whose target is not known yet. */
interface PendingRow {
  slot: number;
  base: number;
  features: number[];
}

/** The model's state. These keys are stored with the engine. */
export interface SeasonalRegressionState {
  /** The moving averages of the series itself, and of its daily and weekly baselines. */
  levels: Levels | null;
  daily: Levels | null;
  weekly: Levels | null;
  /** The forecasts whose slots have not come yet. */
  waiting: PendingRow[];
  moments: NormalEquations;
  coefficients: number[];
  /** How many rows the regression has been given. */
  rows: number;
  /** The moving average of the absolute error. */
  usualError: number;
}

function updateLevels(levels: Levels | null, value: number, horizon: number): Levels | null {
  if (isGap(value)) return null;
  if (!levels) return [value, value, value];
  return [
    ewma(levels[0], value, 1 + horizon / 3),
    ewma(levels[1], value, 2 + horizon),
    ewma(levels[2], value, 6 * (2 + horizon)),
  ];
}

/**
 * Returns three features: the change that a season predicts by the horizon, and the series' recent and long-term
 * distance from that season.
 */
function seasonFeatures(ahead: number, season: Levels | null, levels: Levels): number[] {
  if (!season || isGap(ahead)) return [0, 0, 0];
  return [ahead - season[1], season[1] - levels[1], season[2] - levels[2]];
}

/** Adds the row whose target is the newest value to the regression. */
function learn(state: SeasonalRegressionState, value: number, { history }: ForecastTask): void {
  while (state.waiting[0] && state.waiting[0].slot < history.last) state.waiting.shift();
  if (state.waiting[0]?.slot !== history.last) return;
  const { base, features } = state.waiting.shift() as PendingRow;
  const error = abs(value - base - dot(state.coefficients, features));
  const bound = 3 * state.usualError || error || 1;
  // An outlying outcome gets Huber's weight. A row with outlying features gets less still, as it has most leverage.
  const leverage = max(1, abs(features[0] as number) / (2 * bound), abs(features[2] as number) / (2 * bound));
  addRow(state.moments, features, value - base, min(1, bound / (error || bound)) / leverage ** 2);
  state.rows++;
  state.usualError = ewma(state.usualError, min(error, 2 * bound), min(state.rows, history.slotsPerDay));
  if (state.rows % SOLVE_EVERY !== 0) return;
  state.coefficients = solve(state.moments, RIDGE + FEATURES / state.rows);
  state.moments = decay(state.moments, 1 - SOLVE_EVERY / (MEMORY_DAYS * history.slotsPerDay));
}

/**
 * Forecasts from the daily and weekly baselines and the present level, by a robust regression. It learns how much of
 * each season's change to expect, and how fast a departure from the baseline decays.
 */
export const dailyAndWeekly: ForecastModel<SeasonalRegressionState> = {
  name: 'daily and weekly',
  start: () => ({
    levels: null,
    daily: null,
    weekly: null,
    waiting: [],
    moments: newNormalEquations(FEATURES),
    coefficients: zeros(FEATURES),
    rows: 0,
    usualError: 0,
  }),
  // There is nothing to do here, because `step` refits as each outcome arrives.
  fit: () => undefined,
  step(state, task) {
    const { history, horizon } = task;
    const now = history.last;
    const then = now + horizon;
    const value = history.at(now);
    learn(state, value, task);
    const levels = updateLevels(state.levels, value, horizon) as Levels;
    state.levels = levels;
    state.daily = updateLevels(state.daily, seasonalMedian(history, now, DAILY_LAGS, 0), horizon);
    state.weekly = updateLevels(state.weekly, seasonalMedian(history, now, WEEKLY_LAGS, 0), horizon);
    const reach = min(8, ceil(horizon / 2));
    const daily = seasonalMedian(history, then, DAILY_LAGS, reach);
    const weekly = seasonalMedian(history, then, WEEKLY_LAGS, reach);
    const base = levels[1];
    const features = [
      value - base,
      levels[0] - base,
      levels[2] - base,
      ...seasonFeatures(daily, state.daily, levels),
      ...seasonFeatures(weekly, state.weekly, levels),
      // This is the detail that smoothing removed from the baseline, such as a job that starts on the minute.
      seasonalMedian(history, then, DAILY_LAGS, 0) - daily || 0,
    ];
    state.waiting.push({ slot: then, base, features });
    return base + dot(state.coefficients, features);
  },
};
