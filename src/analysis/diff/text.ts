// Text as pieces that keep their names when others come and go around them.
import { Skipped } from './types.js';

const MAX_PIECES = 200_000;
const OPENING_TAG = /<[a-z!]/gi;
const TAG = /^<(!--|[\w:-]{1,40})([^>]{0,300})/;
const NAMING = /\b(?:id|class|name)=["']?([a-z][a-z_-]{0,39})(?![\w-])/i;

export interface Piece {
  text: string;
  /** Counted from 1. */
  line: number;
  offset: number;
}

/** `<p price>` for a `p` whose id, class or name starts with that word. It holds no text of the page. */
function labelOf(text: string): string {
  const [, tag, attributes = ''] = TAG.exec(text) ?? [];
  const name = tag === '!--' ? undefined : NAMING.exec(attributes)?.[1];
  return tag ? `<${tag.toLowerCase()}${name ? ` ${name}` : ''}>` : 'line';
}

function* startsIn(text: string, isMarkup: boolean): Generator<number> {
  yield 0;
  for (const { index } of text.matchAll(isMarkup ? OPENING_TAG : /\n/g))
    if (index > 0 || !isMarkup) yield isMarkup ? index : index + 1;
}

/** Markup is cut before each opening tag, and other text into lines. The pieces are listed by their labels. */
export function piecesOf(text: string, isMarkup: boolean): Map<string, Piece[]> {
  const starts: number[] = [];
  for (const start of startsIn(text, isMarkup)) if (starts.push(start) > MAX_PIECES) throw new Skipped('too-complex');
  const pieces = new Map<string, Piece[]>();
  let line = 1;
  starts.forEach((offset, i) => {
    const whole = text.slice(offset, starts[i + 1]);
    const piece = { text: isMarkup ? whole : whole.replace(/\n$/, ''), line, offset };
    const label = isMarkup ? labelOf(whole) : 'line';
    if (!pieces.get(label)?.push(piece)) pieces.set(label, [piece]);
    for (let at = whole.indexOf('\n'); at >= 0; at = whole.indexOf('\n', at + 1)) line++;
  });
  return pieces;
}
