import { abs, ceil, GAP, INFINITY, isGap } from './math.js';
import type { Model, Task } from './model.js';
import { confirmedAt } from './usual.js';

const SEASON_DAYS = [1, 7];
/** Odd, so that each has a middle. */
const WINDOWS = [1, 5, 15];
const TRIALS = 400;

export interface SeasonalNaive {
  /** The season, or 0 before one has passed. */
  days: number;
  /** The level is compared with last season's over this many slots. */
  window: number;
}

function forecastFrom(slot: number, { days, window }: SeasonalNaive, { history, horizon }: Task): number {
  const reach = (window - 1) / 2;
  const shift = history.mean(slot - window + 1, slot) - confirmedAt(history, slot - reach, days, reach);
  return confirmedAt(history, slot + horizon, days, 0) + shift;
}

/** The mean error over the last week, or Infinity if too little of it could be forecast. */
function errorOf(candidate: SeasonalNaive, task: Task): number {
  const { history, horizon } = task;
  const stride = ceil((7 * history.slotsPerDay) / TRIALS);
  let [total, count] = [0, 0];
  for (let slot = history.last - horizon; slot > history.last - 7 * history.slotsPerDay; slot -= stride) {
    const error = abs(history.at(slot + horizon) - forecastFrom(slot, candidate, task));
    if (isGap(error)) continue;
    total += error;
    count++;
  }
  return count >= 10 ? total / count : INFINITY;
}

/** What happened a day or a week ago, moved by how far the level now is from the level then. */
export const seasonalNaive: Model<SeasonalNaive> = {
  name: 'seasonal naive',
  start: () => ({ days: 0, window: 1 }),
  fit(state, task) {
    let least = INFINITY;
    for (const days of SEASON_DAYS) {
      for (const window of WINDOWS) {
        const error = errorOf({ days, window }, task);
        if (error >= least) continue;
        least = error;
        Object.assign(state, { days, window });
      }
    }
  },
  step: (state, task) => (state.days > 0 ? forecastFrom(task.history.last, state, task) : GAP),
};
