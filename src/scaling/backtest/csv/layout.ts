// Finds the table in an export: its delimiter, its first row, and the columns of time and load.
import { SlipwayError } from '../../../common/errors.js';
import { oneLine } from '../../../common/format.js';
import { isAmount } from './loads.js';
import { type CsvRow, rowsOf } from './rows.js';
import { fromNumber, isClockText, isDateText } from './times.js';

const DELIMITERS = ['\t', ';', '|', ',', ' '];
const SAMPLE_ROWS = 2000;

export interface CsvLayout {
  delimiter: string;
  header: string[];
  firstLine: number;
  /** The most cells that a row may have. */
  width: number;
  /** One column of times, or a column of dates and one of times of day. */
  timeColumns: number[];
  loadColumn: number;
}

function sampleOf(text: string, delimiter: string): CsvRow[] {
  const rows: CsvRow[] = [];
  try {
    for (const row of rowsOf(text, delimiter)) if (rows.push(row) === SAMPLE_ROWS) break;
  } catch (error) {
    // With the wrong delimiter, quotes may not pair up. With the right one, the full read reports the error.
    if (!(error instanceof SlipwayError)) throw error;
  }
  return rows;
}

const holdsTime = (cell = ''): boolean => isDateText(cell) || fromNumber(cell) !== undefined;
const hasTime = ({ cells }: CsvRow): boolean => cells.some(holdsTime);
const isData = (row: CsvRow): boolean => row.cells.length > 1 && hasTime(row);

/** Finds the columns of time. A large load can look like an epoch time, so it prefers a written date or a header. */
function timeColumnsOf({ cells }: CsvRow, header: string[]): number[] {
  const named = cells.findIndex((cell, i) => holdsTime(cell) && /time|date|epoch|^ts$/i.test(header[i] ?? ''));
  const column = [cells.findIndex(isDateText), named].find((i) => i >= 0) ?? cells.findIndex(holdsTime);
  const clock = cells.findIndex(isClockText);
  return clock >= 0 && !cells[column]?.includes(':') ? [column, clock] : [column];
}

/** Returns the `wanted` column, or else the only numeric one among `others` that is not a row number. */
function loadColumnOf(rows: CsvRow[], header: string[], others: number[], wanted: string | undefined): number {
  const cellsOf = (column: number): string[] => rows.map(({ cells }) => cells[column] ?? '');
  const countsRows = (column: number): boolean =>
    /^(|#|id|index|no\.?|row|unnamed: 0)$/i.test(header[column] ?? '') &&
    cellsOf(column).every((cell, i, all) => Number(cell) === Number(all[0]) + i);
  const numeric = others.filter((column) => cellsOf(column).some(isAmount));
  const list = (): string => oneLine(numeric.map((i) => `${i + 1} "${header[i] ?? ''}"`).join(', '), 400);
  if (wanted !== undefined) {
    const column =
      others.find((i) => header[i]?.toLowerCase() === wanted.trim().toLowerCase()) ??
      others.find((i) => String(i + 1) === wanted);
    if (column !== undefined) return column;
    throw new SlipwayError('bad-input', `has no column "${wanted}"; those with numbers are ${list()}`);
  }
  const [only = others[0], ...more] = numeric.length > 1 ? numeric.filter((column) => !countsRows(column)) : numeric;
  if (only === undefined) throw new SlipwayError('bad-input', 'has no column of load beside the time');
  if (more.length === 0) return only;
  throw new SlipwayError('bad-input', `has several columns of numbers; choose one with --column: ${list()}`);
}

/** Returns the delimiter under which most sampled rows hold a time, and the rows as it splits them. */
function detectDelimiter(text: string): { delimiter: string; rows: CsvRow[] } {
  const trials = DELIMITERS.map((delimiter) => {
    const rows = sampleOf(text, delimiter);
    // A row with an empty load counts too. Otherwise an export that is mostly gaps would be split at its spaces.
    return { delimiter, rows, found: rows.filter((row) => row.split && hasTime(row)).length };
  });
  // A space also splits a date from its time, so it must match twice as many rows to win.
  const { delimiter, rows, found } = trials.reduce((best, one) =>
    one.found > (one.delimiter === ' ' ? 2 : 1) * best.found ? one : best,
  );
  if (found > 0) return { delimiter, rows };
  const firstRows = rows.slice(0, 2).map(({ cells }) => cells.join(' '));
  const start = oneLine(firstRows.join(' / '), 100);
  const what = start ? `it starts "${start}"` : 'it is empty';
  throw new SlipwayError('bad-input', `has no rows of a time and a load, such as 2025-03-01T12:00:00Z,140; ${what}`);
}

/** Detects the layout from the first rows of the text. `column` names the column of load, if the user did. */
export function detectLayout(text: string, column: string | undefined): CsvLayout {
  const { delimiter, rows } = detectDelimiter(text);
  // A title may hold a date too, so the table starts where two consecutive rows have a time in the same column.
  const startsTable = ({ cells }: CsvRow, i: number): boolean =>
    cells.some((cell, k) => holdsTime(cell) && holdsTime(rows[i + 1]?.cells[k]));
  const paired = rows.findIndex(startsTable);
  let first = paired >= 0 ? paired : rows.findIndex(hasTime);
  const example = rows.slice(first).find(isData) ?? (rows[first] as CsvRow);
  // A row that starts with a digit and has a number is data with a bad time, which must be reported, not skipped.
  const hasBadTime = ({ cells }: CsvRow): boolean =>
    cells.some(isAmount) && /^\d/.test(cells[0] ?? '') && cells.length > 1;
  while (first > 1 && hasBadTime(rows[first - 1] as CsvRow)) first--;
  const header = rows[first - 1]?.cells ?? [];
  const data = rows.slice(first);
  const timeColumns = timeColumnsOf(example, header);
  const width = Math.max(header.length, ...(header.length > 1 ? [example] : data).map(({ cells }) => cells.length));
  const others = Array.from({ length: width }, (_, i) => i).filter((i) => !timeColumns.includes(i));
  const loadColumn = loadColumnOf(data, header, others, column);
  return { delimiter, header, firstLine: (data[0] as CsvRow).line, width, timeColumns, loadColumn };
}
