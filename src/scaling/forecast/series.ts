import { UNIT_MS } from '../../common/format.js';
import type { LocalClock } from './clock.js';
import { type Forecast, Forecaster, type ForecasterState } from './forecaster.js';
import { LoadHistory, type SavedLoadHistory } from './history.js';
import { abs, ceil, floor, INFINITY, isGap, max, min, round, sqrt } from './math.js';

/** If the horizon would be more slots than this, the slots are made longer. That bounds the size of the state. */
const MAX_HORIZON = 60;
/** How much of a saved history the models relearn when the step, the start-up time or the time zone has changed. */
const RELEARN_DAYS = 7;
/** A value is capped at this many times the recent highest. Values are square roots, so that is 25 times in load. */
const MAX_JUMP = 5;

export interface Timing {
  stepMs: number;
  startupMs: number;
}

interface IngestState {
  /** When the newest point was taken. */
  time: number;
  /** The highest value of about the last day. */
  highest: number;
  /** If steps are shorter than a slot, this is the slot that is being filled, and its peak so far. */
  open: { slot: number; load: number } | null;
}

export interface SavedLoadSeries extends IngestState {
  slotMs: number;
  horizon: number;
  timezone: string;
  history: SavedLoadHistory;
  forecaster: ForecasterState;
}

/** Resamples points that come at any time into slots of a minute or longer, and forecasts from those. */
export class LoadSeries {
  readonly history: LoadHistory;
  readonly forecaster: Forecaster;
  readonly #horizon: number;
  /** Whether a slot spans several steps, and so takes the peak of their points. */
  readonly #downsamples: boolean;
  readonly #ingest: IngestState = { time: 0, highest: 0, open: null };

  constructor({ stepMs, startupMs }: Timing, quantile: number, clock: LocalClock, saved?: SavedLoadSeries) {
    const slotMs = max(stepMs, UNIT_MS.m * max(1, ceil(startupMs / MAX_HORIZON / UNIT_MS.m)));
    this.#downsamples = stepMs < slotMs;
    // A replica asked for now must cover the load from its start-up until one from the next decision can serve. A
    // downsampled slot is complete only when the next begins, which adds one slot.
    this.#horizon = ceil((startupMs + stepMs) / slotMs) + (this.#downsamples ? 1 : 0);
    const same = saved?.slotMs === slotMs && saved.horizon === this.#horizon && saved.timezone === clock.timezone;
    this.history = new LoadHistory(slotMs, clock, same ? saved.history : undefined);
    this.forecaster = new Forecaster(this.history, this.#horizon, quantile, same ? saved.forecaster : undefined);
    if (!saved) return;
    if (!same) this.#relearn(new LoadHistory(saved.slotMs, clock, saved.history));
    this.#ingest = { time: saved.time, highest: saved.highest, open: same && saved.open ? { ...saved.open } : null };
  }

  /** When the newest point was taken. */
  get time(): number {
    return this.#ingest.time;
  }

  /** Returns undefined at first, and again after a long gap until a slot has been filled. */
  forecast(): Forecast | undefined {
    const { open } = this.#ingest;
    return open && open.slot - this.history.last > this.#horizon ? undefined : this.forecaster.forecast();
  }

  add(time: number, load: number): void {
    const ingest = this.#ingest;
    const slot = this.#slotOf(time);
    ingest.time = max(ingest.time, time);
    if (ingest.open && slot > ingest.open.slot) {
      this.#put(ingest.open.slot, ingest.open.load);
      ingest.open = null;
    }
    if (ingest.open?.slot === slot) ingest.open.load = max(ingest.open.load, load);
    else if (!this.#downsamples) this.#put(slot, load);
    else if (slot > this.history.last && !ingest.open) ingest.open = { slot, load };
    else if (slot <= this.history.last) this.#put(slot, max(load, this.history.at(slot) ** 2 || 0));
  }

  save(): SavedLoadSeries {
    const { slotMs, clock } = this.history;
    const { time, highest, open } = this.#ingest;
    const grid = { slotMs, horizon: this.#horizon, timezone: clock.timezone };
    const learned = { history: this.history.save(), forecaster: this.forecaster.save() };
    return { ...grid, time, highest, open: open && { ...open }, ...learned };
  }

  /**
   * Returns the slot for a time. It counts on from the last point, so that jitter about half-way between two slots
   * neither fills one twice nor skips one.
   */
  #slotOf(time: number): number {
    const { slotMs, last } = this.history;
    if (this.#downsamples) return floor(time / slotMs);
    const counted = last + round((time - this.#ingest.time) / slotMs);
    return abs(counted - time / slotMs) < 1 ? counted : round(time / slotMs);
  }

  /** Writes a slot, and advances the forecaster if it is new. A past slot is only corrected, for later fits to use. */
  #put(slot: number, load: number): void {
    const ingest = this.#ingest;
    const value = min(sqrt(load), MAX_JUMP * ingest.highest || INFINITY);
    const isNew = slot > this.history.last;
    this.history.set(slot, value);
    if (!isNew) return;
    ingest.highest = max(value, ingest.highest * (1 - 1 / this.history.slotsPerDay));
    this.forecaster.advance();
  }

  /** Resamples a history that was saved with other settings, and trains the models on its last week. */
  #relearn(old: LoadHistory): void {
    const { slotMs, slotsPerDay } = this.history;
    const ratio = slotMs / old.slotMs;
    const last = floor(old.last / ratio);
    for (let slot = ceil((old.last - old.recent(INFINITY).length + 1) / ratio); slot <= last; slot++) {
      const value = old.at(round(slot * ratio));
      if (isGap(value)) continue;
      this.history.set(slot, value);
      if (slot > last - RELEARN_DAYS * slotsPerDay) this.forecaster.advance();
    }
  }
}
