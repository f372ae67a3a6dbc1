import { SlipwayError } from '../../../common/errors.js';

const MAX_ROW = 100_000;

export interface Row {
  line: number;
  cells: string[];
  /** Whether it holds the delimiter, if only before empty cells. */
  split: boolean;
}

export const faultAt = (line: number, why: string): SlipwayError =>
  new SlipwayError('bad-input', `line ${line}: ${why}`);

/** Undefined while a quoted cell is still open. */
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

/** A leading apostrophe is how a spreadsheet marks text. */
function trimmed(cell: string): string {
  const text = cell.trim();
  return text.startsWith("'") ? text.replace(/^'|'$/g, '') : text;
}

/** The rows that hold anything and are no comments, without their empty cells at the end. */
export function* rowsOf(text: string, delimiter: string): Generator<Row> {
  let [start, line, firstLine, open] = [0, 0, 0, ''];
  while (start < text.length) {
    const end = text.indexOf('\n', start) + 1 || text.length;
    const row = open + text.slice(start, end);
    start = end;
    line++;
    if (!open) firstLine = line;
    if (row.length > MAX_ROW) throw faultAt(firstLine, open ? 'a quote is never closed' : 'is too long to be a row');
    if (row.startsWith('# ')) continue;
    const cells = (row.includes('"') ? splitQuoted(row, delimiter) : row.split(delimiter))?.map(trimmed);
    open = cells ? '' : row;
    const split = (cells?.length ?? 0) > 1;
    while (cells?.at(-1) === '') cells.pop();
    if (cells?.length) yield { line: firstLine, cells, split };
  }
  if (open) throw faultAt(firstLine, 'a quote is never closed');
}
