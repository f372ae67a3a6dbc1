import { SlipwayError } from '../../../common/errors.js';

const MAX_ROW = 100_000;

export interface CsvRow {
  line: number;
  cells: string[];
  /** Whether the row holds the delimiter, even if only empty cells follow it. */
  split: boolean;
}

export const errorAtLine = (line: number, why: string): SlipwayError =>
  new SlipwayError('bad-input', `line ${line}: ${why}`);

/** Splits a row that has quotes. It returns undefined if a quoted cell is still open at the end of the text. */
function splitQuoted(text: string, delimiter: string): string[] | undefined {
  const cells: string[] = [];
  let cell = '';
  let quoted = false;
  for (let i = 0; i < text.length; i++) {
    const character = text[i];
    if (character === '"' && quoted && text[i + 1] === '"') cell += text[i++];
    else if (character === '"' && (quoted || /^[ =]*$/.test(cell))) {
      // A spreadsheet writes ="0012" to keep a cell as text.
      if (!quoted) cell = '';
      quoted = !quoted;
    } else if (character === delimiter && !quoted) {
      cells.push(cell);
      cell = '';
    } else cell += character;
  }
  return quoted ? undefined : [...cells, cell];
}

/** Trims a cell, and removes the apostrophe with which a spreadsheet marks text. */
function trimmed(cell: string): string {
  const text = cell.trim();
  return text.startsWith("'") ? text.replace(/^'|'$/g, '') : text;
}

/** Yields each row that is neither empty nor a comment, without its trailing empty cells. */
export function* rowsOf(text: string, delimiter: string): Generator<CsvRow> {
  let start = 0;
  let line = 0;
  let firstLine = 0;
  // This is the row so far, while a quoted cell runs over several lines.
  let open = '';
  while (start < text.length) {
    const end = text.indexOf('\n', start) + 1 || text.length;
    const row = open + text.slice(start, end);
    start = end;
    line++;
    if (!open) firstLine = line;
    if (row.length > MAX_ROW)
      throw errorAtLine(firstLine, open ? 'a quote is never closed' : 'is too long to be a row');
    if (row.startsWith('# ')) continue;
    const cells = (row.includes('"') ? splitQuoted(row, delimiter) : row.split(delimiter))?.map(trimmed);
    open = cells ? '' : row;
    const split = (cells?.length ?? 0) > 1;
    while (cells?.at(-1) === '') cells.pop();
    if (cells?.length) yield { line: firstLine, cells, split };
  }
  if (open) throw errorAtLine(firstLine, 'a quote is never closed');
}
