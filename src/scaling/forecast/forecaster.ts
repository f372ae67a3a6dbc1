import { UNIT_MS } from '../../common/format.js';
import { type Accuracy, type AccuracyStats, accuracyOf, addOutcome, newAccuracyStats } from './accuracy.js';
import { arima } from './arima.js';
import { blend, type Forecasts, type ModelLosses, newModelLosses, updateLosses } from './blend.js';
import type { LoadHistory } from './history.js';
import { holtWinters } from './holt-winters.js';
import { addError, type ErrorStats, intervalOf, newErrorStats, type PredictionInterval } from './interval.js';
import { abs, ceil, INFINITY, max, min } from './math.js';
import { type ForecastModel, type ForecastTask, naive } from './model.js';
import { deepCopy } from './numbers.js';
import { seasonalNaive } from './seasonal-naive.js';
import { dailyAndWeekly } from './seasonal-regression.js';
import { trendRegression } from './trend.js';

const MODELS: readonly ForecastModel[] = [naive, seasonalNaive, holtWinters, arima, trendRegression, dailyAndWeekly];

/** A forecast is used only after this many have been scored, over at least this much time. */
const MIN_ERRORS = 48;
const MIN_ERRORS_MS = 3 * UNIT_MS.h;
/** The models are fitted after this many slots, again each time the history has doubled, and then every few days. */
const FIRST_FIT = 48;
const REFIT_DAYS = 3;

/** A forecast whose slot has not come yet. Its values are square roots of load. */
interface PendingForecast extends PredictionInterval {
  slot: number;
  forecasts: Forecasts;
  blended: number;
}

/** A forecaster as plain JSON. These keys are stored with the engine. */
export interface ForecasterState {
  /** How many slots it has seen, and the count at which the models are next fitted. */
  seen: number;
  nextFit: number;
  /** Each model's state and losses, in the order of `MODELS`. */
  models: unknown[];
  records: ModelLosses[];
  /** The errors of the blended forecast, which give the upper bound. */
  errors: ErrorStats;
  /** The forecasts that have not been scored yet, oldest first. */
  waiting: PendingForecast[];
  /** The index of the model with most weight. */
  leader: number;
  /** The accuracy that is reported to users. */
  tally: AccuracyStats;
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
 * Forecasts one series with an ensemble of models, and puts an upper bound on the result. The history holds square
 * roots of load, because on that scale the noise of counts is about as large at the peak as at night.
 */
export class Forecaster {
  readonly #state: ForecasterState;
  readonly #task: ForecastTask;

  constructor(
    history: LoadHistory,
    horizon: number,
    private readonly quantile: number,
    saved?: ForecasterState,
  ) {
    this.#task = { history, horizon };
    this.#state = saved
      ? deepCopy(saved)
      : {
          seen: 0,
          nextFit: FIRST_FIT,
          models: MODELS.map((model) => model.start()),
          records: MODELS.map(newModelLosses),
          errors: newErrorStats(),
          waiting: [],
          leader: 0,
          tally: newAccuracyStats(),
        };
  }

  /** How much more history it needs before it forecasts, in ms. */
  get missingHistoryMs(): number {
    const { slotMs } = this.#task.history;
    return max(0, max(MIN_ERRORS, ceil(MIN_ERRORS_MS / slotMs)) - this.#state.errors.count) * slotMs;
  }

  /** Scores the forecast for the newest slot, refits if that is due, and forecasts. Call it once for each new slot. */
  advance(): void {
    const state = this.#state;
    const task = this.#task;
    const { history, horizon } = task;
    this.#scorePending();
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

  /** Returns the latest forecast in the load's own unit, or undefined while the history is too short. */
  forecast(): Forecast | undefined {
    const { waiting, leader } = this.#state;
    const latest = waiting.at(-1);
    if (!latest || this.missingHistoryMs > 0) return undefined;
    // A spike that has stopped growing no longer needs the surge allowance that earlier forecasts made for it.
    const peak = waiting.reduce((most, { upper, surge }) => max(most, upper - max(0, surge - latest.surge)), 0);
    const { name } = MODELS[leader] as ForecastModel;
    return { load: latest.blended ** 2, upper: latest.upper ** 2, peak: peak ** 2, model: name };
  }

  accuracy(): Accuracy {
    return accuracyOf(this.#state.tally);
  }

  save(): ForecasterState {
    return deepCopy(this.#state);
  }

  /** Scores the forecast that was made for the newest slot, and drops those whose slots turned out to be gaps. */
  #scorePending(): void {
    const { waiting, records, errors, tally: stats } = this.#state;
    const { history } = this.#task;
    while (waiting[0] && waiting[0].slot < history.last) waiting.shift();
    if (waiting[0]?.slot !== history.last) return;
    const pending = waiting.shift() as PendingForecast;
    const { forecasts, blended, upper } = pending;
    const value = history.at(history.last);
    if (this.missingHistoryMs === 0) {
      const loads = { forecast: blended ** 2, upper: upper ** 2, naive: (forecasts[0] as number) ** 2 };
      addOutcome(stats, value ** 2, loads, 7 * history.slotsPerDay);
    }
    addError(errors, value - blended, pending, this.#task);
    updateLosses(records, forecasts, errors.usual, this.#task);
  }
}
