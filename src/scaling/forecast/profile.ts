import { abs, ceil, isGap, max, min } from './math.js';
import type { Model, Task } from './model.js';
import { dot, smooth, zeros } from './numbers.js';
import { addRow, fade, type Moments, newMoments, solve } from './regression.js';
import { DAILY, usualAt, WEEKLY } from './usual.js';

const FEATURES = 10;
const MEMORY_DAYS = 14;
const SOLVE_EVERY = 24;
const RIDGE = 0.002;

/** A series, smoothed over about a third of the horizon, the horizon, and six horizons. */
type Levels = [quick: number, middle: number, slow: number];

interface Made {
  slot: number;
  base: number;
  features: number[];
}

export interface Profile {
  levels: Levels | null;
  daily: Levels | null;
  weekly: Levels | null;
  /** Forecasts whose slots have not come yet. */
  waiting: Made[];
  moments: Moments;
  coefficients: number[];
  rows: number;
  usualError: number;
}

function follow(levels: Levels | null, value: number, horizon: number): Levels | null {
  if (isGap(value)) return null;
  if (!levels) return [value, value, value];
  return [
    smooth(levels[0], value, 1 + horizon / 3),
    smooth(levels[1], value, 2 + horizon),
    smooth(levels[2], value, 6 * (2 + horizon)),
  ];
}

/** The change that a season expects by the horizon, and how far from it the series has been, lately and for longer. */
function seasonFeatures(ahead: number, season: Levels | null, levels: Levels): number[] {
  if (!season || isGap(ahead)) return [0, 0, 0];
  return [ahead - season[1], season[1] - levels[1], season[2] - levels[2]];
}

function learn(state: Profile, value: number, { history }: Task): void {
  while (state.waiting[0] && state.waiting[0].slot < history.last) state.waiting.shift();
  if (state.waiting[0]?.slot !== history.last) return;
  const { base, features } = state.waiting.shift() as Made;
  const error = abs(value - base - dot(state.coefficients, features));
  const bound = 3 * state.usualError || error || 1;
  // Huber's weight for an odd outcome, and less still for an odd starting point, which has the most leverage.
  const oddness = max(1, abs(features[0] as number) / (2 * bound), abs(features[2] as number) / (2 * bound));
  addRow(state.moments, features, value - base, min(1, bound / (error || bound)) / oddness ** 2);
  state.rows++;
  state.usualError = smooth(state.usualError, min(error, 2 * bound), min(state.rows, history.slotsPerDay));
  if (state.rows % SOLVE_EVERY !== 0) return;
  state.coefficients = solve(state.moments, RIDGE + FEATURES / state.rows);
  state.moments = fade(state.moments, 1 - SOLVE_EVERY / (MEMORY_DAYS * history.slotsPerDay));
}

/**
 * The usual day and the usual week, joined to the present level by a robust regression. It learns how much of each
 * season's change to expect, and how fast a departure from the usual dies away.
 */
export const dailyAndWeekly: Model<Profile> = {
  name: 'daily and weekly',
  start: () => ({
    levels: null,
    daily: null,
    weekly: null,
    waiting: [],
    moments: newMoments(FEATURES),
    coefficients: zeros(FEATURES),
    rows: 0,
    usualError: 0,
  }),
  // It is refitted as each outcome arrives.
  fit: () => undefined,
  step(state, task) {
    const { history, horizon } = task;
    const now = history.last;
    const then = now + horizon;
    const value = history.at(now);
    learn(state, value, task);
    const levels = follow(state.levels, value, horizon) as Levels;
    state.levels = levels;
    state.daily = follow(state.daily, usualAt(history, now, DAILY, 0), horizon);
    state.weekly = follow(state.weekly, usualAt(history, now, WEEKLY, 0), horizon);
    const reach = min(8, ceil(horizon / 2));
    const daily = usualAt(history, then, DAILY, reach);
    const weekly = usualAt(history, then, WEEKLY, reach);
    const base = levels[1];
    const features = [
      value - base,
      levels[0] - base,
      levels[2] - base,
      ...seasonFeatures(daily, state.daily, levels),
      ...seasonFeatures(weekly, state.weekly, levels),
      // What smoothing took out, such as a job that starts on the minute.
      usualAt(history, then, DAILY, 0) - daily || 0,
    ];
    state.waiting.push({ slot: then, base, features });
    return base + dot(state.coefficients, features);
  },
};
