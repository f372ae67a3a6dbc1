import { ceil, isGap, max } from './math.js';
import type { Model } from './model.js';
import { clamp, withoutSpikes } from './numbers.js';

const WINDOWS = [3, 6, 12, 24, 48, 96];
const FIT_SLOTS = 2000;
const TRIALS = 400;

export interface Trend {
  window: number;
  /** The share of the slope that has been seen to go on: 1 on a steady ramp, 0 on noise. */
  persistence: number;
}

type Values = (index: number) => number;

/** The least-squares line through the known values from `from` to `to`: their mean, and its rise from there to `at`. */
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

function tryWindow(values: Float64Array, window: number, first: number, horizon: number): Trend & { error: number } {
  let [riseSquared, riseByChange, changeSquared] = [0, 0, 0];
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

/** A straight line through the latest values, carried on. */
export const trendRegression: Model<Trend> = {
  name: 'trend regression',
  start: () => ({ window: 6, persistence: 0 }),
  fit(state, { history, horizon }) {
    const values = withoutSpikes(history.known(FIT_SLOTS));
    const windows = WINDOWS.filter((window) => 2 * window + horizon <= values.length);
    const trials = windows.map((window) => tryWindow(values, window, max(...windows), horizon));
    const [best] = trials.sort((a, b) => a.error - b.error);
    if (best) Object.assign(state, { window: best.window, persistence: best.persistence });
  },
  step({ window, persistence }, { history, horizon }) {
    const { last } = history;
    const { level, rise } = lineThrough((slot) => history.at(slot), last - window + 1, last, last + horizon);
    return level + persistence * rise;
  },
};
