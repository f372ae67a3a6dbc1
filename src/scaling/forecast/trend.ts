import { ceil, isGap, max } from './math.js';
import type { ForecastModel } from './model.js';
import { clamp, winsorise } from './numbers.js';

/** The windows that a fit tries, in slots. */
const WINDOWS = [3, 6, 12, 24, 48, 96];
const FIT_SLOTS = 2000;
/** A fit scores each window on about this many forecasts. */
const TRIALS = 400;

export interface TrendState {
  window: number;
  /** The share of the slope that has continued in the past: 1 on a steady ramp, and 0 on noise. */
  persistence: number;
}

type Values = (index: number) => number;

/** Fits a line to the known values from `from` to `to`. Returns their mean, and the line's rise from that to `at`. */
function lineThrough(values: Values, from: number, to: number, at: number): { level: number; rise: number } {
  let count = 0;
  let sumX = 0;
  let sumY = 0;
  let sumXX = 0;
  let sumXY = 0;
  for (let i = from; i <= to; i++) {
    const x = i - at;
    const y = values(i);
    if (isGap(y)) continue;
    count++;
    sumX += x;
    sumY += y;
    sumXX += x * x;
    sumXY += x * y;
  }
  const slope = count > 1 ? (count * sumXY - sumX * sumY) / (count * sumXX - sumX * sumX) : 0;
  return { level: sumY / count, rise: (-slope * sumX) / count };
}

/** Returns the best persistence for a window, and the squared error that it leaves. */
function tryWindow(
  values: Float64Array,
  window: number,
  first: number,
  horizon: number,
): TrendState & { error: number } {
  let riseSquared = 0;
  let riseByChange = 0;
  let changeSquared = 0;
  for (let now = first; now + horizon < values.length; now += ceil(values.length / TRIALS)) {
    const { level, rise } = lineThrough((i) => values[i] as number, now - window + 1, now, now + horizon);
    const change = (values[now + horizon] as number) - level;
    riseSquared += rise * rise;
    riseByChange += rise * change;
    changeSquared += change * change;
  }
  const persistence = riseSquared > 0 ? clamp(riseByChange / riseSquared, 0, 1) : 0;
  return { window, persistence, error: changeSquared - persistence * (2 * riseByChange - persistence * riseSquared) };
}

/** Extrapolates a straight line through the latest values. */
export const trendRegression: ForecastModel<TrendState> = {
  name: 'trend regression',
  start: () => ({ window: 6, persistence: 0 }),
  fit(state, { history, horizon }) {
    const values = winsorise(history.known(FIT_SLOTS));
    const windows = WINDOWS.filter((window) => 2 * window + horizon <= values.length);
    const trials = windows.map((window) => tryWindow(values, window, max(...windows), horizon));
    const [best] = trials.sort((a, b) => a.error - b.error);
    if (!best) return;
    state.window = best.window;
    state.persistence = best.persistence;
  },
  step({ window, persistence }, { history, horizon }) {
    const { last } = history;
    const { level, rise } = lineThrough((slot) => history.at(slot), last - window + 1, last, last + horizon);
    return level + persistence * rise;
  },
};
