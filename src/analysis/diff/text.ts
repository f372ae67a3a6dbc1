// Cuts text into labelled chunks. A chunk of markup keeps its label when others come and go around it.
import { ComparisonSkipped } from './types.js';

const MAX_CHUNKS = 200_000;
const OPENING_TAG = /<[a-z!]/gi;
const TAG = /^<(!--|[\w:-]{1,40})([^>]{0,300})/;
const NAME_ATTRIBUTE = /\b(?:id|class|name)=["']?([a-z][a-z_-]{0,39})(?![\w-])/i;

export interface TextChunk {
  text: string;
  /** The line on which the chunk starts, counted from 1. */
  line: number;
  offset: number;
}

/**
 * Returns a label such as `<p price>`, for a `p` whose id, class or name is that word. It holds no text of the page.
 */
function labelOf(text: string): string {
  const [, tag, attributes = ''] = TAG.exec(text) ?? [];
  const name = tag === '!--' ? undefined : NAME_ATTRIBUTE.exec(attributes)?.[1];
  return tag ? `<${tag.toLowerCase()}${name ? ` ${name}` : ''}>` : 'line';
}

function* chunkStarts(text: string, isMarkup: boolean): Generator<number> {
  yield 0;
  for (const { index } of text.matchAll(isMarkup ? OPENING_TAG : /\n/g)) {
    if (!isMarkup) yield index + 1;
    else if (index > 0) yield index;
  }
}

/** Cuts markup before each opening tag, and other text into lines. Returns the chunks by their labels. */
export function splitText(text: string, isMarkup: boolean): Map<string, TextChunk[]> {
  const starts: number[] = [];
  for (const start of chunkStarts(text, isMarkup))
    if (starts.push(start) > MAX_CHUNKS) throw new ComparisonSkipped('too-complex');
  const chunks = new Map<string, TextChunk[]>();
  let line = 1;
  starts.forEach((offset, i) => {
    const whole = text.slice(offset, starts[i + 1]);
    const chunk = { text: isMarkup ? whole : whole.replace(/\n$/, ''), line, offset };
    const label = isMarkup ? labelOf(whole) : 'line';
    if (!chunks.get(label)?.push(chunk)) chunks.set(label, [chunk]);
    for (let at = whole.indexOf('\n'); at >= 0; at = whole.indexOf('\n', at + 1)) line++;
  });
  return chunks;
}

/** Where a chunk of markup is: its label, its index among the chunks with that label, and its line. */
export interface ChunkPlace {
  label: string;
  index: number;
  line: number;
}

/** Returns a function that finds the chunk of markup around an offset. The text is only cut if that is called. */
export function chunkFinder(text: string): (offset: number) => ChunkPlace {
  let sorted: (ChunkPlace & { offset: number })[] | undefined;
  return (offset) => {
    sorted ??= [...splitText(text, true)]
      .flatMap(([label, chunks]) => chunks.map((chunk, index) => ({ ...chunk, label, index })))
      .sort((a, b) => a.offset - b.offset);
    let [low, high] = [0, sorted.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((sorted[middle]?.offset ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    return sorted[low] as ChunkPlace;
  };
}
