import { UNIT_MS } from '../../common/format.js';
import { type Accuracy, accuracyOf, addOutcome, newTally, type Tally } from './accuracy.js';
import { arima } from './arima.js';
import { blend, type Forecasts, type Losses, newLosses, score } from './blend.js';
import type { History } from './history.js';
import { holtWinters } from './holt-winters.js';
import { addError, type Errors, type Interval, intervalOf, newErrors } from './interval.js';
import { abs, ceil, INFINITY, max, min } from './math.js';
import { type Model, sameAsNow, type Task } from './model.js';
import { copyOf } from './numbers.js';
import { dailyAndWeekly } from './profile.js';
import { seasonalNaive } from './seasonal-naive.js';
import { trendRegression } from './trend.js';

const MODELS: readonly Model[] = [sameAsNow, seasonalNaive, holtWinters, arima, trendRegression, dailyAndWeekly];

/** A forecast is trusted once both this many errors and this long a run of them have been seen. */
const [MIN_ERRORS, MIN_ERRORS_MS] = [48, 3 * UNIT_MS.h];
/** The models are fitted after this many slots, again each time the history has doubled, and then every few days. */
const [FIRST_FIT, REFIT_DAYS] = [48, 3];

/** A forecast that waits for its slot. Values are square roots of load. */
interface Made extends Interval {
  slot: number;
  forecasts: Forecasts;
  blended: number;
}

export interface ForecasterState {
  seen: number;
  nextFit: number;
  models: unknown[];
  records: Losses[];
  errors: Errors;
  waiting: Made[];
  leader: number;
  tally: Tally;
}

export interface Forecast {
  /** The load expected at the horizon, and its upper bound. */
  load: number;
  upper: number;
  /** The highest upper bound from now to the horizon. */
  peak: number;
  /** The model with the most weight in the blend. */
  model: string;
}

/**
 * Blends the models' forecasts of one series, and bounds the result. The history holds square roots of load, on
 * which the noise of counts is about as large at the peak as at night.
 */
export class Forecaster {
  readonly #state: ForecasterState;
  readonly #task: Task;

  constructor(
    history: History,
    horizon: number,
    private readonly quantile: number,
    saved?: ForecasterState,
  ) {
    this.#task = { history, horizon };
    this.#state = saved
      ? copyOf(saved)
      : {
          seen: 0,
          nextFit: FIRST_FIT,
          models: MODELS.map((model) => model.start()),
          records: MODELS.map(newLosses),
          errors: newErrors(),
          waiting: [],
          leader: 0,
          tally: newTally(),
        };
  }

  /** How much more history it needs before it forecasts, in ms. */
  get lacksMs(): number {
    const { slotMs } = this.#task.history;
    return max(0, max(MIN_ERRORS, ceil(MIN_ERRORS_MS / slotMs)) - this.#state.errors.count) * slotMs;
  }

  /** To be called once for each new slot of the history. */
  advance(): void {
    const [state, task] = [this.#state, this.#task];
    const { history, horizon } = task;
    this.#settle();
    if (++state.seen >= state.nextFit) {
      for (const [i, model] of MODELS.entries()) model.fit(state.models[i], task);
      state.nextFit = state.seen + min(state.seen, REFIT_DAYS * history.slotsPerDay);
    }
    const forecasts = MODELS.map((model, i) => {
      const forecast = model.step(state.models[i], task);
      return abs(forecast) < INFINITY ? max(0, forecast) : null;
    });
    const { blended, leader } = blend(state.records, forecasts, task);
    const { surge, spread, upper } = intervalOf(state.errors, blended, this.quantile, task);
    state.leader = leader;
    state.waiting.push({ slot: history.last + horizon, forecasts, blended, surge, spread, upper });
  }

  forecast(): Forecast | undefined {
    const { waiting, leader } = this.#state;
    const latest = waiting.at(-1);
    if (!latest || this.lacksMs > 0) return undefined;
    // A crowd that has stopped growing no longer needs the room that earlier forecasts left for it.
    const peak = waiting.reduce((most, { upper, surge }) => max(most, upper - max(0, surge - latest.surge)), 0);
    const { name } = MODELS[leader] as Model;
    return { load: latest.blended ** 2, upper: latest.upper ** 2, peak: peak ** 2, model: name };
  }

  accuracy(): Accuracy {
    return accuracyOf(this.#state.tally);
  }

  save(): ForecasterState {
    return copyOf(this.#state);
  }

  /** Scores the forecast that was made for the newest slot. Those made for a gap are dropped. */
  #settle(): void {
    const { waiting, records, errors, tally } = this.#state;
    const { history } = this.#task;
    while (waiting[0] && waiting[0].slot < history.last) waiting.shift();
    if (waiting[0]?.slot !== history.last) return;
    const made = waiting.shift() as Made;
    const { forecasts, blended, upper } = made;
    const value = history.at(history.last);
    if (this.lacksMs === 0) {
      const loads = { forecast: blended ** 2, upper: upper ** 2, naive: (forecasts[0] as number) ** 2 };
      addOutcome(tally, value ** 2, loads, 7 * history.slotsPerDay);
    }
    addError(errors, value - blended, made, this.#task);
    score(records, forecasts, errors.usual, this.#task);
  }
}
