// Weighs the models by their errors on forecasts that were made before the outcome was known.
import type { History } from './history.js';
import { INFINITY, min } from './math.js';
import type { Task } from './model.js';
import { smooth, zeros } from './numbers.js';

/** Mean squared errors: over days, over the last few horizons, and by local hour. */
export interface Losses {
  count: number;
  lasting: number;
  lately: number;
  /** A model that is good all day but misses the morning's rise must not lead in the morning. */
  byHour: number[];
}

/** A model that cannot forecast yet gives null. */
export type Forecasts = (number | null)[];

const MIN_SCORED = 12;
const MEMORY = { lastingDays: 3, latelyHorizons: 3, byHourDays: 7 };
/** How much each counts, beside the lasting loss. */
const WEIGHT = { lately: 0.3, byHour: 0.5 };
/** In usual errors. Bounded, so that one spike does not decide the weights for days. */
const MAX_ERROR = { lasting: 4, byHour: 20 };

export const newLosses = (): Losses => ({ count: 0, lasting: 0, lately: 0, byHour: zeros(24) });

const hourOf = (history: History, slot: number): number => history.partOfDay(slot, 24);

/** Takes in the newest value, and what each model had forecast for it. */
export function score(records: Losses[], forecasts: Forecasts, usualError: number, { history, horizon }: Task): void {
  const { last, slotsPerDay } = history;
  const hour = hourOf(history, last);
  for (let i = 0; i < records.length; i++) {
    const forecast = forecasts[i] ?? null;
    if (forecast === null) continue;
    const record = records[i] as Losses;
    const error = history.at(last) - forecast;
    const within = (times: number): number => min(error * error, times * usualError * times * usualError);
    const count = ++record.count;
    const days = min(1 + count / slotsPerDay, MEMORY.byHourDays);
    record.lasting = smooth(record.lasting, within(MAX_ERROR.lasting), min(count, MEMORY.lastingDays * slotsPerDay));
    record.lately = smooth(record.lately, error * error, min(count, MEMORY.latelyHorizons * (horizon + 2)));
    record.byHour[hour] = smooth(record.byHour[hour] as number, within(MAX_ERROR.byHour), (days * slotsPerDay) / 24);
  }
}

/** Steep enough that a model with twice the squared error hardly counts. */
const sixthPower = (ratio: number): number => ratio * ratio * ratio * ratio * ratio * ratio;

/** The weighted mean, and which model weighs most. Until a model has been scored, the first has all the weight. */
export function blend(
  records: Losses[],
  forecasts: Forecasts,
  { history, horizon }: Task,
): { blended: number; leader: number } {
  const hour = hourOf(history, history.last + horizon);
  function lossOf(i: number): number {
    const { count, lasting, lately, byHour } = records[i] as Losses;
    if (forecasts[i] === null || (count < MIN_SCORED && i > 0)) return INFINITY;
    return lasting + WEIGHT.lately * lately + WEIGHT.byHour * (byHour[hour] as number) + 1e-100;
  }
  let leader = 0;
  for (let i = 1; i < records.length; i++) if (lossOf(i) < lossOf(leader)) leader = i;
  const least = lossOf(leader);
  let total = 0;
  let weights = 0;
  for (let i = 0; i < records.length; i++) {
    const weight = sixthPower(least / lossOf(i));
    total += weight * (forecasts[i] ?? 0);
    weights += weight;
  }
  return { blended: total / weights, leader };
}
