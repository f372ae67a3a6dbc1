import { UNIT_MS } from '../../common/format.js';
import { LocalClock } from '../../scaling/forecast/clock.js';
import type { TimeAxis } from './chart.js';

const MAX_TICKS = 7;
const STEP_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 5760, 10_080];
const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

/** Formats a time on the local clock, as `2025-03-01 14:05`. */
export const localTime = (time: number, clock: LocalClock): string =>
  new Date(time + clock.offset(time)).toISOString().slice(0, 16).replace('T', ' ');

/**
 * Returns an axis from one epoch time to another, in ms, with ticks on round local times. Lines on it give their points
 * in seconds since `from`. Midnights are labelled with their dates, and other ticks with the time of day.
 */
export function calendarAxis(from: number, to: number, timezone: string, shifts: number[] = []): TimeAxis {
  const clock = new LocalClock(timezone);
  const span = Math.max(UNIT_MS.s, to - from);
  const weeks = 7 * UNIT_MS.d * Math.ceil(span / MAX_TICKS / (7 * UNIT_MS.d));
  const step = STEP_MINUTES.map((minutes) => minutes * UNIT_MS.m).find((one) => MAX_TICKS * one >= span) ?? weeks;
  const unit = Math.min(step, UNIT_MS.d);
  const ticks = new Set<number>();
  for (let wall = unit * Math.ceil((from + clock.offset(from)) / unit); clock.fromWall(wall) <= to; wall += step) {
    ticks.add((clock.fromWall(wall) - from) / 1000);
  }
  return {
    scale: {
      place: (seconds) => Math.min(1, Math.max(0, (1000 * seconds) / span)),
      ticks: [...ticks].filter((tick) => tick >= 0),
    },
    shifts,
    format(seconds) {
      const text = localTime(from + Math.round(1000 * seconds), clock);
      const date = `${Number(text.slice(8, 10))} ${MONTHS[Number(text.slice(5, 7)) - 1]}`;
      const time = text.slice(11);
      if (!ticks.has(seconds)) return `${date} ${time}`;
      return time === '00:00' || step >= UNIT_MS.d ? date : time;
    },
  };
}
