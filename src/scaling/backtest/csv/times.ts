// Parses the dates and times of a CSV export, in the forms that dashboards and spreadsheets write.
import { SlipwayError } from '../../../common/errors.js';
import { oneLine, UNIT_MS } from '../../../common/format.js';
import type { LocalClock } from '../../forecast/clock.js';
import { errorAtLine } from './rows.js';

export type DateOrder = 'dmy' | 'mdy';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DATE = String.raw`(?:(\d{4})(\d\d)(\d\d)|(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:[-/.,] ?| )(\d{4}|\d{1,2})\.?)`;
const CLOCK = String.raw`(\d{1,2})[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?`;
const ZONE = String.raw`(z|utc|gmt)? ?(?:([+-])(\d{1,2}):?(\d\d)?)?(?: utc)?`;
const TIMESTAMP = new RegExp(
  `^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?${DATE}(?:(?:t|_|,? +(?:at )?)${CLOCK} ?${ZONE})?$`,
  'i',
);
/** The day number that a spreadsheet gives to 1 January 1970. */
const SERIAL_EPOCH = 25_569;

export const isDateText = (cell: string): boolean => !/^\d+$/.test(cell) && TIMESTAMP.test(cell);
export const isClockText = (cell: string): boolean => /^\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z)?$/i.test(cell);

interface ParsedTime {
  ms: number;
  /** Whether it is a wall-clock time, whose zone the file does not give. */
  wall: boolean;
}

/** Parses an epoch time in seconds, milliseconds, microseconds or nanoseconds, or a spreadsheet's day number. */
export function fromNumber(cell: string): ParsedTime | undefined {
  if (!/^(\d+([.,]\d+)?|\d[.,]\d{9,}e\+?\d+)$/i.test(cell)) return undefined;
  const number = Number(cell.replace(',', '.'));
  if (number > SERIAL_EPOCH && number < 75_000) {
    return { ms: UNIT_MS.s * Math.round((number - SERIAL_EPOCH) * 86_400), wall: true };
  }
  const ms = [1e3, 1, 1e-3, 1e-6].map((unit) => number * unit).find((one) => one >= 3e11 && one < 4.2e12);
  return ms === undefined ? undefined : { ms: Math.round(ms), wall: false };
}

const monthOf = (text: string): number => Number(text) || MONTHS.indexOf(text.slice(0, 3).toLowerCase()) + 1;

/** Parses a spreadsheet's day number that was joined with the time of day from another column. */
function fromDayAndClock(cell: string): ParsedTime | undefined {
  const [, day = '', clock] = /^(\d{5}) (.+)$/.exec(cell) ?? [];
  const midnight = fromNumber(day);
  return midnight && fromText(`${new Date(midnight.ms).toISOString().slice(0, 10)} ${clock}`, 'dmy');
}

/** Puts the three parts of a date in the order of year, month and day. */
function dateParts(match: RegExpExecArray, order: DateOrder): [year: string, month: string, day: string] {
  const [a, b, c] = (match[1] ? match.slice(1, 4) : [match[4], match[6], match[7]]) as [string, string, string];
  if (/^\d{4}/.test(a)) return [a, b, c];
  const monthFirst = /^\D/.test(a) || (order === 'mdy' && /^\d/.test(b) && match[5] !== '.');
  return monthFirst ? [c, a, b] : [c, b, a];
}

function fromText(cell: string, order: DateOrder): ParsedTime | undefined {
  const match = TIMESTAMP.exec(cell);
  if (!match) return undefined;
  const [year, month, day] = dateParts(match, order);
  const [hour = '0', minute = '0', second = '0', half, utc, sign, zoneHours = '0', zoneMinutes = '0'] = match.slice(8);
  const century = Number(year) < 70 ? 2000 : 1900;
  const fullYear = year.length === 4 ? Number(year) : century + Number(year);
  const midnight = Date.UTC(fullYear, monthOf(month) - 1, Number(day));
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const seconds = Number(second.replace(',', '.'));
  const exists = new Date(midnight).getUTCMonth() === monthOf(month) - 1 && fullYear >= 1970;
  if (!exists || Number(hour) > (half ? 12 : 24) || Number(minute) > 59 || seconds >= 61) return undefined;
  const offset = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const ms = midnight + (hours * 60 + Number(minute) - offset) * UNIT_MS.m + Math.round(seconds * UNIT_MS.s);
  return { ms, wall: !utc && !sign };
}

/** Parses the cells in one order. Returns how many are valid dates, the earliest, and the time that they span. */
function tryOrder(cells: string[], order: DateOrder): { valid: number; first: number; span: number } {
  const times = Float64Array.from(cells, (cell) => fromText(cell, order)?.ms ?? Number.NaN);
  const valid = times.filter((time) => !Number.isNaN(time)).sort();
  return { valid: valid.length, first: valid[0] ?? 0, span: (valid.at(-1) ?? 0) - (valid[0] ?? 0) };
}

/**
 * Detects whether the day or the month comes first. In the wrong order, dates are invalid or lie months apart. It
 * throws if both orders fit equally well, as they do for a single day.
 */
function detectDateOrder(cells: string[], notes: string[]): DateOrder {
  const ambiguous = cells.filter((cell) => /^(\w+,? )?\d{1,2}[-/]\d{1,2}[-/]/.test(cell));
  if (ambiguous.length === 0) return 'dmy';
  const dmy = tryOrder(ambiguous, 'dmy');
  const mdy = tryOrder(ambiguous, 'mdy');
  if (dmy.valid !== mdy.valid) return dmy.valid > mdy.valid ? 'dmy' : 'mdy';
  if (dmy.span === mdy.span) {
    if (dmy.first === mdy.first) return 'dmy';
    const why = `"${ambiguous[0]}" may have the day or the month first; give --date-order dmy or mdy`;
    throw new SlipwayError('bad-input', why);
  }
  notes.push(`Dates were read with the ${dmy.span < mdy.span ? 'day' : 'month'} first, which keeps them together.`);
  return dmy.span < mdy.span ? 'dmy' : 'mdy';
}

/** Parses a column of times to epoch ms. */
export function parseTimes(
  cells: string[],
  lines: number[],
  { clock, dateOrder, notes }: { clock: LocalClock; dateOrder?: DateOrder; notes: string[] },
): number[] {
  const order = dateOrder ?? detectDateOrder(cells, notes);
  const repeated = new Set<number>();
  const times = cells.map((cell, i) => {
    const parsed = fromNumber(cell) ?? fromText(cell, order) ?? fromDayAndClock(cell);
    if (parsed) return parsed;
    const wanted = 'a time such as 2025-03-01T12:00:00Z, 2025-03-01 12:00 or 1740830400';
    throw errorAtLine(lines[i] as number, `"${oneLine(cell, 60)}" is not ${wanted}`);
  });
  if (times.some(({ wall }) => wall)) notes.push(`Times without a zone were read as ${clock.timezone}.`);
  const newestFirst = (times[0]?.ms ?? 0) > (times.at(-1)?.ms ?? 0);
  return times.map(({ ms, wall }) => {
    if (!wall) return ms;
    // When the clocks go back, one hour occurs twice, and only the order of the rows tells the two apart.
    const first = clock.fromWall(ms);
    const second = ms - clock.offset(first + UNIT_MS.h);
    if (second <= first || second + clock.offset(second) !== ms) return first;
    const again = repeated.has(ms);
    repeated.add(ms);
    return again === newestFirst ? first : second;
  });
}
