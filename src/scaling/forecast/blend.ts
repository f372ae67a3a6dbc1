// Combines the models' forecasts, weighting each model by its past out-of-sample errors.
import type { LoadHistory } from './history.js';
import { INFINITY, min } from './math.js';
import type { ForecastTask } from './model.js';
import { ewma, zeros } from './numbers.js';

/** One model's mean squared errors. These keys are stored with the engine. */
export interface ModelLosses {
  count: number;
  /** The long-term loss, over days. */
  lasting: number;
  /** The recent loss, over the last few horizons. */
  lately: number;
  /**
   * The loss by local hour. A model that is good all day but misses the morning's rise must not lead in the morning.
   */
  byHour: number[];
}

/** One forecast for each model, or null for a model that cannot forecast yet. */
export type Forecasts = (number | null)[];

/** A model has no weight until this many of its forecasts have been scored. */
const MIN_SCORED = 12;
/** How far back each moving average reaches. */
const MEMORY = { longTermDays: 3, recentHorizons: 3, byHourDays: 7 };
/** The weights of the other losses, where the long-term loss has 1. */
const WEIGHT = { recent: 0.3, byHour: 0.5 };
/** Caps on one error, as multiples of the typical error, so that one spike does not decide the weights for days. */
const MAX_ERROR = { longTerm: 4, byHour: 20 };

export const newModelLosses = (): ModelLosses => ({ count: 0, lasting: 0, lately: 0, byHour: zeros(24) });

const hourOf = (history: LoadHistory, slot: number): number => history.partOfDay(slot, 24);

/** Updates each model's losses with the error of its forecast for the newest value. */
export function updateLosses(
  losses: ModelLosses[],
  forecasts: Forecasts,
  typicalError: number,
  { history, horizon }: ForecastTask,
): void {
  const { last, slotsPerDay } = history;
  const hour = hourOf(history, last);
  for (let i = 0; i < losses.length; i++) {
    const forecast = forecasts[i] ?? null;
    if (forecast === null) continue;
    const loss = losses[i] as ModelLosses;
    const error = history.at(last) - forecast;
    const capped = (times: number): number => min(error * error, times * typicalError * times * typicalError);
    const count = ++loss.count;
    const days = min(1 + count / slotsPerDay, MEMORY.byHourDays);
    loss.lasting = ewma(loss.lasting, capped(MAX_ERROR.longTerm), min(count, MEMORY.longTermDays * slotsPerDay));
    loss.lately = ewma(loss.lately, error * error, min(count, MEMORY.recentHorizons * (horizon + 2)));
    loss.byHour[hour] = ewma(loss.byHour[hour] as number, capped(MAX_ERROR.byHour), (days * slotsPerDay) / 24);
  }
}

/** Weights fall with the sixth power of the loss, so a model with twice the best loss hardly counts. */
const sixthPower = (ratio: number): number => ratio * ratio * ratio * ratio * ratio * ratio;

/**
 * Returns the weighted mean of the forecasts, and the index of the model with most weight. The first model has all the
 * weight until the others have been scored.
 */
export function blend(
  losses: ModelLosses[],
  forecasts: Forecasts,
  { history, horizon }: ForecastTask,
): { blended: number; leader: number } {
  const hour = hourOf(history, history.last + horizon);
  function lossOf(i: number): number {
    const { count, lasting: longTerm, lately: recent, byHour } = losses[i] as ModelLosses;
    if (forecasts[i] === null || (count < MIN_SCORED && i > 0)) return INFINITY;
    return longTerm + WEIGHT.recent * recent + WEIGHT.byHour * (byHour[hour] as number) + 1e-100;
  }
  let leader = 0;
  for (let i = 1; i < losses.length; i++) if (lossOf(i) < lossOf(leader)) leader = i;
  const least = lossOf(leader);
  let total = 0;
  let weights = 0;
  for (let i = 0; i < losses.length; i++) {
    const weight = sixthPower(least / lossOf(i));
    total += weight * (forecasts[i] ?? 0);
    weights += weight;
  }
  return { blended: total / weights, leader };
}
