import type { History } from './history.js';
import { abs, GAP, INFINITY, isGap, min } from './math.js';
import type { Model, Task } from './model.js';
import { clamp, mean, median, smooth } from './numbers.js';

const FIT_DAYS = 8;
/** The day has at most this many seasonal terms: more would each see too little. */
const MAX_PARTS = 288;
const DAMPING = 0.98;
const CHOICES = { alpha: [0.01, 0.04, 0.12, 0.3, 0.6, 0.95], beta: [0, 0.01, 0.1], gamma: [0.1, 0.3, 0.6] };

/** How fast the level, the trend and the season follow an error. */
type Rates = Record<keyof typeof CHOICES, number>;

export interface HoltWinters {
  rates: Rates;
  level: number;
  trend: number;
  /** Empty until three days have been seen. */
  season: number[];
  usualError: number;
}

const partsOf = ({ slotsPerDay }: History): number => min(MAX_PARTS, slotsPerDay);
const trendReach = (horizon: number): number => (DAMPING * (1 - DAMPING ** horizon)) / (1 - DAMPING);

function update(state: HoltWinters, value: number, part: number, slotsPerPart: number): void {
  const { rates, season } = state;
  const expected = state.level + DAMPING * state.trend;
  const error = value - expected - (season[part] as number);
  // The level follows a jump in full. The trend and the season do not, or a spike would come back tomorrow.
  const bounded = state.usualError > 0 ? clamp(error, -4 * state.usualError, 4 * state.usualError) : error;
  state.level = expected + rates.alpha * error;
  state.trend = DAMPING * state.trend + rates.alpha * rates.beta * bounded;
  season[part] = (season[part] as number) + (rates.gamma * (1 - rates.alpha) * bounded) / slotsPerPart;
  state.usualError = smooth(state.usualError, abs(bounded), 50);
}

/** The level and the season as the first three days show them: by medians, so that one odd day is outvoted. */
function firstDays(values: Float64Array, parts: Uint16Array, history: History): Pick<HoltWinters, 'level' | 'season'> {
  const seen = Array.from({ length: partsOf(history) }, (): number[] => []);
  values.subarray(0, 3 * history.slotsPerDay).forEach((value, i) => {
    if (!isGap(value)) seen[parts[i] as number]?.push(value);
  });
  const usual = seen.map(median);
  const level = mean(usual.filter((value) => !isGap(value)));
  return { level, season: usual.map((value) => value - level || 0) };
}

/** Runs `state` over the days after the first, and gives its total error at the horizon. */
function replay(state: HoltWinters, values: Float64Array, parts: Uint16Array, { history, horizon }: Task): number {
  const [reach, slotsPerPart] = [trendReach(horizon), history.slotsPerDay / state.season.length];
  let total = 0;
  // The newest value is left for `step`.
  for (let i = history.slotsPerDay; i < values.length - 1; i++) {
    if (isGap(values[i])) continue;
    update(state, values[i] as number, parts[i] as number, slotsPerPart);
    if (i + horizon >= values.length) continue;
    const forecast = state.level + reach * state.trend + (state.season[parts[i + horizon] as number] as number);
    total += abs((values[i + horizon] as number) - forecast) || 0;
  }
  return total;
}

/** Additive Holt-Winters with a damped trend and a daily season. */
export const holtWinters: Model<HoltWinters> = {
  name: 'Holt-Winters',
  start: () => ({ rates: { alpha: 0.12, beta: 0, gamma: 0.3 }, level: 0, trend: 0, season: [], usualError: 0 }),
  fit(state, task) {
    const { history } = task;
    const values = history.recent(FIT_DAYS * history.slotsPerDay);
    if (values.length < 3 * history.slotsPerDay) return;
    const first = history.last - values.length + 1;
    const parts = new Uint16Array(values.length).map((_, i) => history.partOfDay(first + i, partsOf(history)));
    const { level, season } = firstDays(values, parts, history);
    let least = INFINITY;
    const attempt = (rates: Rates): void => {
      const trial = { rates, level, trend: 0, season: [...season], usualError: 0 };
      const error = replay(trial, values, parts, task);
      if (error >= least) return;
      least = error;
      Object.assign(state, trial);
    };
    // One sweep of a coordinate search, which the next fit takes further.
    attempt(state.rates);
    for (const name of ['alpha', 'beta', 'gamma'] as const) {
      for (const rate of CHOICES[name].filter((one) => one !== state.rates[name])) {
        attempt({ ...state.rates, [name]: rate });
      }
    }
  },
  step(state, { history, horizon }) {
    const { length } = state.season;
    if (length === 0) return GAP;
    update(state, history.at(history.last), history.partOfDay(history.last, length), history.slotsPerDay / length);
    const seasonal = state.season[history.partOfDay(history.last + horizon, length)] as number;
    return state.level + trendReach(horizon) * state.trend + seasonal;
  },
};
