import { SlipwayError } from '../../../common/errors.js';
import { oneLine, UNIT_MS } from '../../../common/format.js';
import type { LocalClock } from '../../forecast/clock.js';
import { faultAt } from './rows.js';

export type DateOrder = 'dmy' | 'mdy';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DATE = String.raw`(?:(\d{4})(\d\d)(\d\d)|(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:[-/.,] ?| )(\d{4}|\d{1,2})\.?)`;
const CLOCK = String.raw`(\d{1,2})[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?`;
const ZONE = String.raw`(z|utc|gmt)? ?(?:([+-])(\d{1,2}):?(\d\d)?)?(?: utc)?`;
const STAMP = new RegExp(
  `^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?${DATE}(?:(?:t|_|,? +(?:at )?)${CLOCK} ?${ZONE})?$`,
  'i',
);
/** A spreadsheet counts days, and had reached this number at the epoch. */
const SERIAL_EPOCH = 25_569;

export const isDateText = (cell: string): boolean => !/^\d+$/.test(cell) && STAMP.test(cell);
export const isClockText = (cell: string): boolean => /^\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z)?$/i.test(cell);

interface Moment {
  ms: number;
  /** Whether it is a wall-clock time, whose zone the file does not give. */
  wall: boolean;
}

/** Seconds, or a thousandth, millionth or billionth of one, since the epoch; or a spreadsheet's day number. */
export function fromNumber(cell: string): Moment | undefined {
  if (!/^(\d+([.,]\d+)?|\d[.,]\d{9,}e\+?\d+)$/i.test(cell)) return undefined;
  const number = Number(cell.replace(',', '.'));
  if (number > SERIAL_EPOCH && number < 75_000) {
    return { ms: UNIT_MS.s * Math.round((number - SERIAL_EPOCH) * 86_400), wall: true };
  }
  const ms = [1e3, 1, 1e-3, 1e-6].map((unit) => number * unit).find((one) => one >= 3e11 && one < 4.2e12);
  return ms === undefined ? undefined : { ms: Math.round(ms), wall: false };
}

const monthOf = (text: string): number => Number(text) || MONTHS.indexOf(text.slice(0, 3).toLowerCase()) + 1;

/** A spreadsheet's day number, joined with the time of day from another column. */
function fromDayAndClock(cell: string): Moment | undefined {
  const [, day = '', clock] = /^(\d{5}) (.+)$/.exec(cell) ?? [];
  const midnight = fromNumber(day);
  return midnight && fromText(`${new Date(midnight.ms).toISOString().slice(0, 10)} ${clock}`, 'dmy');
}

function fromText(cell: string, order: DateOrder): Moment | undefined {
  const match = STAMP.exec(cell);
  if (!match) return undefined;
  const [a, b, c] = (match[1] ? match.slice(1, 4) : [match[4], match[6], match[7]]) as [string, string, string];
  const [hour = '0', minute = '0', second = '0', half, utc, sign, zoneHours = '0', zoneMinutes = '0'] = match.slice(8);
  const monthFirst = /^\D/.test(a) || (order === 'mdy' && /^\d/.test(b) && match[5] !== '.');
  const [year, month, day] = /^\d{4}/.test(a) ? [a, b, c] : monthFirst ? [c, a, b] : [c, b, a];
  const fullYear = year.length === 4 ? Number(year) : Number(year) + (Number(year) < 70 ? 2000 : 1900);
  const midnight = Date.UTC(fullYear, monthOf(month) - 1, Number(day));
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const seconds = Number(second.replace(',', '.'));
  const exists = new Date(midnight).getUTCMonth() === monthOf(month) - 1 && fullYear >= 1970;
  if (!exists || Number(hour) > (half ? 12 : 24) || Number(minute) > 59 || seconds >= 61) return undefined;
  const offset = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const ms = midnight + (hours * 60 + Number(minute) - offset) * UNIT_MS.m + Math.round(seconds * UNIT_MS.s);
  return { ms, wall: !utc && !sign };
}

/** Read the wrong way round, dates do not exist or lie months apart. Within one day nothing tells. */
function orderOf(cells: string[], notes: string[]): DateOrder {
  const unclear = cells.filter((cell) => /^(\w+,? )?\d{1,2}[-/]\d{1,2}[-/]/.test(cell));
  if (unclear.length === 0) return 'dmy';
  const [dmy, mdy] = (['dmy', 'mdy'] as const).map((order) => {
    const times = Float64Array.from(unclear, (cell) => fromText(cell, order)?.ms ?? Number.NaN);
    const valid = times.filter((time) => !Number.isNaN(time)).sort();
    return { valid: valid.length, first: valid[0] ?? 0, span: (valid.at(-1) ?? 0) - (valid[0] ?? 0) };
  }) as [Reading, Reading];
  if (dmy.valid !== mdy.valid) return dmy.valid > mdy.valid ? 'dmy' : 'mdy';
  if (dmy.span === mdy.span) {
    if (dmy.first === mdy.first) return 'dmy';
    const why = `"${unclear[0]}" may have the day or the month first; give --date-order dmy or mdy`;
    throw new SlipwayError('bad-input', why);
  }
  notes.push(`Dates were read with the ${dmy.span < mdy.span ? 'day' : 'month'} first, which keeps them together.`);
  return dmy.span < mdy.span ? 'dmy' : 'mdy';
}

type Reading = Record<'valid' | 'first' | 'span', number>;

/** A column of times, as epoch ms. */
export function parseTimes(
  cells: string[],
  lines: number[],
  { clock, dateOrder, notes }: { clock: LocalClock; dateOrder?: DateOrder; notes: string[] },
): number[] {
  const order = dateOrder ?? orderOf(cells, notes);
  const repeated = new Set<number>();
  const moments = cells.map((cell, i) => {
    const moment = fromNumber(cell) ?? fromText(cell, order) ?? fromDayAndClock(cell);
    if (moment) return moment;
    const wanted = 'a time such as 2025-03-01T12:00:00Z, 2025-03-01 12:00 or 1740830400';
    throw faultAt(lines[i] as number, `"${oneLine(cell, 60)}" is not ${wanted}`);
  });
  if (moments.some(({ wall }) => wall)) notes.push(`Times without a zone were read as ${clock.timezone}.`);
  const newestFirst = (moments[0]?.ms ?? 0) > (moments.at(-1)?.ms ?? 0);
  return moments.map(({ ms, wall }) => {
    if (!wall) return ms;
    // When clocks go back an hour is shown twice, and only the order of the rows tells the two apart.
    const first = clock.fromWall(ms);
    const second = ms - clock.offset(first + UNIT_MS.h);
    if (second <= first || second + clock.offset(second) !== ms) return first;
    const again = repeated.has(ms);
    repeated.add(ms);
    return again === newestFirst ? first : second;
  });
}
