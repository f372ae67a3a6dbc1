import type { LoadHistory } from './history.js';
import { abs, GAP, INFINITY, isGap, min } from './math.js';
import type { ForecastModel, ForecastTask } from './model.js';
import { clamp, ewma, mean, median } from './numbers.js';

const FIT_DAYS = 8;
/** A day has at most this many seasonal terms. With more, each would be fitted to too few values. */
const MAX_PARTS = 288;
const DAMPING = 0.98;
/** The smoothing factors that a fit tries. */
const CHOICES = { alpha: [0.01, 0.04, 0.12, 0.3, 0.6, 0.95], beta: [0, 0.01, 0.1], gamma: [0.1, 0.3, 0.6] };

/** The smoothing factors of the level (alpha), the trend (beta) and the season (gamma). */
type SmoothingFactors = Record<keyof typeof CHOICES, number>;

export interface HoltWintersState {
  rates: SmoothingFactors;
  level: number;
  trend: number;
  /** One term for each part of the day. It is empty until three days have been seen. */
  season: number[];
  /** The moving average of the absolute one-step error. */
  usualError: number;
}

const partsOf = ({ slotsPerDay }: LoadHistory): number => min(MAX_PARTS, slotsPerDay);
/** Returns how many times the damped trend adds up over the horizon. */
const dampedSteps = (horizon: number): number => (DAMPING * (1 - DAMPING ** horizon)) / (1 - DAMPING);

function update(state: HoltWintersState, value: number, part: number, slotsPerPart: number): void {
  const { rates, season } = state;
  const expected = state.level + DAMPING * state.trend;
  const error = value - expected - (season[part] as number);
  // The level follows a jump in full. The trend and the season get a capped error, so that they do not repeat a spike.
  const bounded = state.usualError > 0 ? clamp(error, -4 * state.usualError, 4 * state.usualError) : error;
  state.level = expected + rates.alpha * error;
  state.trend = DAMPING * state.trend + rates.alpha * rates.beta * bounded;
  season[part] = (season[part] as number) + (rates.gamma * (1 - rates.alpha) * bounded) / slotsPerPart;
  state.usualError = ewma(state.usualError, abs(bounded), 50);
}

/** Estimates the level and the season from the first three days. It uses medians, to outvote one unusual day. */
function initialState(
  values: Float64Array,
  parts: Uint16Array,
  history: LoadHistory,
): Pick<HoltWintersState, 'level' | 'season'> {
  const seen = Array.from({ length: partsOf(history) }, (): number[] => []);
  values.subarray(0, 3 * history.slotsPerDay).forEach((value, i) => {
    if (!isGap(value)) seen[parts[i] as number]?.push(value);
  });
  const medians = seen.map(median);
  const level = mean(medians.filter((value) => !isGap(value)));
  return { level, season: medians.map((value) => value - level || 0) };
}

/** Updates `state` with every day after the first, and returns its total absolute error at the horizon. */
function trainAndScore(
  state: HoltWintersState,
  values: Float64Array,
  parts: Uint16Array,
  { history, horizon }: ForecastTask,
): number {
  const trendSteps = dampedSteps(horizon);
  const slotsPerPart = history.slotsPerDay / state.season.length;
  let total = 0;
  // The newest value is left out, because `step` adds it.
  for (let i = history.slotsPerDay; i < values.length - 1; i++) {
    if (isGap(values[i])) continue;
    update(state, values[i] as number, parts[i] as number, slotsPerPart);
    if (i + horizon >= values.length) continue;
    const forecast = state.level + trendSteps * state.trend + (state.season[parts[i + horizon] as number] as number);
    total += abs((values[i + horizon] as number) - forecast) || 0;
  }
  return total;
}

/** Additive Holt-Winters with a damped trend and a daily season. */
export const holtWinters: ForecastModel<HoltWintersState> = {
  name: 'Holt-Winters',
  start: () => ({ rates: { alpha: 0.12, beta: 0, gamma: 0.3 }, level: 0, trend: 0, season: [], usualError: 0 }),
  fit(state, task) {
    const { history } = task;
    const values = history.recent(FIT_DAYS * history.slotsPerDay);
    if (values.length < 3 * history.slotsPerDay) return;
    const first = history.last - values.length + 1;
    const parts = new Uint16Array(values.length).map((_, i) => history.partOfDay(first + i, partsOf(history)));
    const { level, season } = initialState(values, parts, history);
    let least = INFINITY;
    const attempt = (rates: SmoothingFactors): void => {
      const trial = { rates, level, trend: 0, season: [...season], usualError: 0 };
      const error = trainAndScore(trial, values, parts, task);
      if (error >= least) return;
      least = error;
      state.rates = trial.rates;
      state.level = trial.level;
      state.trend = trial.trend;
      state.season = trial.season;
      state.usualError = trial.usualError;
    };
    // Each fit makes one sweep of a coordinate search, and the next fit continues from its result.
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
    return state.level + dampedSteps(horizon) * state.trend + seasonal;
  },
};
