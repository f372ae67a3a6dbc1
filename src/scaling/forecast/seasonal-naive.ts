import { abs, ceil, GAP, INFINITY, isGap } from './math.js';
import type { ForecastModel, ForecastTask } from './model.js';
import { clampedSeasonalValue } from './seasonal-baseline.js';

const SEASON_DAYS = [1, 7];
/** The windows that a fit tries, in slots. They are odd, so that each has a middle slot. */
const WINDOWS = [1, 5, 15];
/** A fit scores each choice on about this many forecasts. */
const TRIALS = 400;

export interface SeasonalNaiveState {
  /** The length of the season in days, or 0 until there is a whole season of history. */
  days: number;
  /** The level is compared with last season's over this many slots. */
  window: number;
}

function forecastFrom(slot: number, { days, window }: SeasonalNaiveState, { history, horizon }: ForecastTask): number {
  const reach = (window - 1) / 2;
  const shift = history.mean(slot - window + 1, slot) - clampedSeasonalValue(history, slot - reach, days, reach);
  return clampedSeasonalValue(history, slot + horizon, days, 0) + shift;
}

/** Returns the mean absolute error over the last week, or Infinity if too little of the week could be forecast. */
function errorOf(candidate: SeasonalNaiveState, task: ForecastTask): number {
  const { history, horizon } = task;
  const stride = ceil((7 * history.slotsPerDay) / TRIALS);
  let total = 0;
  let count = 0;
  for (let slot = history.last - horizon; slot > history.last - 7 * history.slotsPerDay; slot -= stride) {
    const error = abs(history.at(slot + horizon) - forecastFrom(slot, candidate, task));
    if (isGap(error)) continue;
    total += error;
    count++;
  }
  return count >= 10 ? total / count : INFINITY;
}

/** Forecasts the value of a day or a week ago, shifted by the change in level since then. */
export const seasonalNaive: ForecastModel<SeasonalNaiveState> = {
  name: 'seasonal naive',
  start: () => ({ days: 0, window: 1 }),
  fit(state, task) {
    let least = INFINITY;
    for (const days of SEASON_DAYS) {
      for (const window of WINDOWS) {
        const error = errorOf({ days, window }, task);
        if (error >= least) continue;
        least = error;
        state.days = days;
        state.window = window;
      }
    }
  },
  step: (state, task) => (state.days > 0 ? forecastFrom(task.history.last, state, task) : GAP),
};
