// Finds the table in an export: its delimiter, its first row, and the columns of time and load.
import { SlipwayError } from '../../../common/errors.js';
import { oneLine } from '../../../common/format.js';
import { isAmount } from './loads.js';
import { type Row, rowsOf } from './rows.js';
import { fromNumber, isClockText, isDateText } from './times.js';

const DELIMITERS = ['\t', ';', '|', ',', ' '];
const SAMPLE_ROWS = 2000;

export interface Layout {
  delimiter: string;
  header: string[];
  firstLine: number;
  /** The most cells that a row may have. */
  width: number;
  /** One column, or a date and a time of day. */
  timeColumns: number[];
  loadColumn: number;
}

function sampleOf(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  try {
    for (const row of rowsOf(text, delimiter)) if (rows.push(row) === SAMPLE_ROWS) break;
  } catch (error) {
    // With the wrong delimiter quotes may not pair up. With the right one, the full read reports it.
    if (!(error instanceof SlipwayError)) throw error;
  }
  return rows;
}

const holdsTime = (cell = ''): boolean => isDateText(cell) || fromNumber(cell) !== undefined;
const hasTime = ({ cells }: Row): boolean => cells.some(holdsTime);
const isData = (row: Row): boolean => row.cells.length > 1 && hasTime(row);

/** A large load can look like an epoch time, so a written date or a column's name comes first. */
function timeColumnsOf({ cells }: Row, header: string[]): number[] {
  const named = cells.findIndex((cell, i) => holdsTime(cell) && /time|date|epoch|^ts$/i.test(header[i] ?? ''));
  const column = [cells.findIndex(isDateText), named].find((i) => i >= 0) ?? cells.findIndex(holdsTime);
  const clock = cells.findIndex(isClockText);
  return clock >= 0 && !cells[column]?.includes(':') ? [column, clock] : [column];
}

function loadColumnOf(rows: Row[], header: string[], others: number[], wanted: string | undefined): number {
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

export function layoutOf(text: string, column: string | undefined): Layout {
  const readings = DELIMITERS.map((delimiter) => {
    const rows = sampleOf(text, delimiter);
    // A row whose load is empty counts too, or an export that is mostly gaps would be split at its spaces.
    return { delimiter, rows, found: rows.filter((row) => row.split && hasTime(row)).length };
  });
  // Spaces also split a date from its time, so they are the last resort.
  const { delimiter, rows, found } = readings.reduce((best, one) =>
    one.found > (one.delimiter === ' ' ? 2 : 1) * best.found ? one : best,
  );
  if (found === 0) {
    const start = oneLine(
      rows
        .slice(0, 2)
        .map(({ cells }) => cells.join(' '))
        .join(' / '),
      100,
    );
    const what = start ? `it starts "${start}"` : 'it is empty';
    throw new SlipwayError('bad-input', `has no rows of a time and a load, such as 2025-03-01T12:00:00Z,140; ${what}`);
  }
  // A title may hold a date too, so the table starts where two rows in turn have a time in the same column.
  const starts = ({ cells }: Row, i: number): boolean =>
    cells.some((cell, k) => holdsTime(cell) && holdsTime(rows[i + 1]?.cells[k]));
  const paired = rows.findIndex(starts);
  let first = paired >= 0 ? paired : rows.findIndex(hasTime);
  const model = rows.slice(first).find(isData) ?? (rows[first] as Row);
  // A row that starts with a digit and has a number is data with a bad time, which must be reported, not skipped.
  const isSpoilt = ({ cells }: Row): boolean => cells.some(isAmount) && /^\d/.test(cells[0] ?? '') && cells.length > 1;
  while (first > 1 && isSpoilt(rows[first - 1] as Row)) first--;
  const header = rows[first - 1]?.cells ?? [];
  const data = rows.slice(first);
  const timeColumns = timeColumnsOf(model, header);
  const width = Math.max(header.length, ...(header.length > 1 ? [model] : data).map(({ cells }) => cells.length));
  const others = Array.from({ length: width }, (_, i) => i).filter((i) => !timeColumns.includes(i));
  const loadColumn = loadColumnOf(data, header, others, column);
  return { delimiter, header, firstLine: (data[0] as Row).line, width, timeColumns, loadColumn };
}
