import { UNIT_MS } from '../../common/format.js';
import type { LocalClock } from './clock.js';
import { type Forecast, Forecaster, type ForecasterState } from './forecaster.js';
import { History, type SavedHistory } from './history.js';
import { abs, ceil, floor, INFINITY, isGap, max, min, round, sqrt } from './math.js';

/** With more slots than this to the horizon, the slots are made longer, which bounds the state. */
const MAX_HORIZON = 60;
/** How much of a saved history the models learn again when the step, the start-up or the zone has changed. */
const RELEARN_DAYS = 7;
/** A value is learned as at most this many times the highest of late. As a root, so 25 times in load. */
const MAX_LEAP = 5;

export interface Timing {
  stepMs: number;
  startupMs: number;
}

interface Intake {
  /** When the newest point was taken. */
  time: number;
  /** The highest value of about the last day. */
  highest: number;
  /** With steps shorter than a slot: the slot that is being filled, and its peak so far. */
  open: { slot: number; load: number } | null;
}

export interface SavedSeries extends Intake {
  slotMs: number;
  horizon: number;
  timezone: string;
  history: SavedHistory;
  forecaster: ForecasterState;
}

/** Puts points that come at any time on an even grid of slots, a minute or longer, and forecasts from that. */
export class Series {
  readonly history: History;
  readonly forecaster: Forecaster;
  readonly #horizon: number;
  readonly #gathers: boolean;
  readonly #intake: Intake = { time: 0, highest: 0, open: null };

  constructor({ stepMs, startupMs }: Timing, quantile: number, clock: LocalClock, saved?: SavedSeries) {
    const slotMs = max(stepMs, UNIT_MS.m * max(1, ceil(startupMs / MAX_HORIZON / UNIT_MS.m)));
    this.#gathers = stepMs < slotMs;
    // What is asked for now serves after the start-up, until the next decision does. A gathered slot is known late.
    this.#horizon = ceil((startupMs + stepMs) / slotMs) + (this.#gathers ? 1 : 0);
    const same = saved?.slotMs === slotMs && saved.horizon === this.#horizon && saved.timezone === clock.timezone;
    this.history = new History(slotMs, clock, same ? saved.history : undefined);
    this.forecaster = new Forecaster(this.history, this.#horizon, quantile, same ? saved.forecaster : undefined);
    if (!saved) return;
    if (!same) this.#relearn(new History(saved.slotMs, clock, saved.history));
    this.#intake = { time: saved.time, highest: saved.highest, open: same && saved.open ? { ...saved.open } : null };
  }

  /** When the newest point was taken. */
  get time(): number {
    return this.#intake.time;
  }

  /** None at first, and none after a long gap until a slot has been filled again. */
  forecast(): Forecast | undefined {
    const { open } = this.#intake;
    return open && open.slot - this.history.last > this.#horizon ? undefined : this.forecaster.forecast();
  }

  add(time: number, load: number): void {
    const intake = this.#intake;
    const slot = this.#slotOf(time);
    intake.time = max(intake.time, time);
    if (intake.open && slot > intake.open.slot) {
      this.#put(intake.open.slot, intake.open.load);
      intake.open = null;
    }
    if (intake.open?.slot === slot) intake.open.load = max(intake.open.load, load);
    else if (!this.#gathers) this.#put(slot, load);
    else if (slot > this.history.last && !intake.open) intake.open = { slot, load };
    else if (slot <= this.history.last) this.#put(slot, max(load, this.history.at(slot) ** 2 || 0));
  }

  save(): SavedSeries {
    const { slotMs, clock } = this.history;
    const { time, highest, open } = this.#intake;
    const grid = { slotMs, horizon: this.#horizon, timezone: clock.timezone };
    const learned = { history: this.history.save(), forecaster: this.forecaster.save() };
    return { ...grid, time, highest, open: open && { ...open }, ...learned };
  }

  /** Counts on from the last point, so that jitter half-way between two slots neither doubles one nor skips one. */
  #slotOf(time: number): number {
    const { slotMs, last } = this.history;
    if (this.#gathers) return floor(time / slotMs);
    const counted = last + round((time - this.#intake.time) / slotMs);
    return abs(counted - time / slotMs) < 1 ? counted : round(time / slotMs);
  }

  /** A slot that has passed is corrected in the history, where later fits and seasons find it. */
  #put(slot: number, load: number): void {
    const intake = this.#intake;
    const value = min(sqrt(load), MAX_LEAP * intake.highest || INFINITY);
    const isNew = slot > this.history.last;
    this.history.set(slot, value);
    if (!isNew) return;
    intake.highest = max(value, intake.highest * (1 - 1 / this.history.slotsPerDay));
    this.forecaster.advance();
  }

  #relearn(old: History): void {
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
