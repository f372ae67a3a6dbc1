// Compares text piece by piece, so that one piece of a page that always changes does not make noise of all the others.

import { formatMarkupName } from '../../common/markup-names.js';
import type { Json } from './json.js';
import { isElement, type MarkupNode, nodesOf } from './markup/tree.js';
import { compareMarkup, type MarkupDifference } from './markup/walk.js';
import { type CompiledRules, compileRules } from './rules.js';
import { chunkFinder, splitText, type TextChunk } from './text.js';
import { ComparisonSkipped, type RawDifference } from './types.js';
import { compareJson } from './walk.js';

/** How much of the markup before a difference is passed on, to be searched for the name of a secret. */
const CONTEXT_LENGTH = 80;
const NO_RULES = compileRules();
const FORMATTING = formatMarkupName({ place: '', aspect: 'formatting' });

type Listener = (found: RawDifference) => void;
export type TextSyntax = 'html' | 'xml' | 'plain';

const textBefore = (text: string, offset: number): string => text.slice(Math.max(0, offset - CONTEXT_LENGTH), offset);

/** Compares the lines of plain text, or the source of markup from tag to tag. */
function compareChunks(
  a: string,
  b: string,
  isMarkup: boolean,
  { learnsNoise }: CompiledRules,
  report: Listener,
): void {
  const stableChunks = splitText(a, isMarkup);
  const asJson = (chunks: Map<string, TextChunk[]>): Json =>
    new Map([...chunks].map(([label, list]) => [label, list.map(({ text }) => text)]));
  let hasReported = false;
  const rules = { ...NO_RULES, learnsNoise };
  compareJson(asJson(stableChunks), asJson(splitText(b, isMarkup)), rules, (path, kind, stable, candidate) => {
    const chunk = path.length > 1 ? stableChunks.get(String(path[0]))?.[Number(path[1])] : undefined;
    const before = chunk && isMarkup ? textBefore(a, chunk.offset) : undefined;
    hasReported = true;
    report({ part: 'text', path, kind, stable, candidate, line: chunk?.line, before });
  });
  // If texts with the same chunks differ, chunks with different labels have changed places.
  if (!hasReported && a !== b) report({ part: 'body', path: [], kind: 'order', stable: 'text', candidate: 'text' });
}

function valueIn(node: MarkupNode | undefined, { attribute }: MarkupDifference): string | undefined {
  if (attribute !== undefined) return node?.attributes.get(attribute);
  return node && (isElement(node) ? node.tag : node.text);
}

/** Returns stable's nodes that a difference concerns. For an order, those are the first node that has moved. */
function nodesAt(stable: MarkupNode | undefined, { kind, candidate }: MarkupDifference): MarkupNode[] {
  if (kind !== 'order') return stable ? [stable] : [];
  const moved = stable?.children.find(({ identity }, i) => identity !== candidate?.children[i]?.identity);
  return moved ? [...nodesOf(moved)] : [];
}

/** Compares markup element by element, and returns whether it found any difference. */
function compareTrees(a: string, b: string, isXml: boolean, { learnsNoise }: CompiledRules, report: Listener): boolean {
  const [inStable, inCandidate] = [chunkFinder(a), chunkFinder(b)];
  let hasReported = false;
  compareMarkup([a, b], { isXml, learnsNoise }, (markup) => {
    const { name, kind, stable, candidate } = markup;
    hasReported = true;
    report({
      part: 'text',
      path: [],
      kind,
      stable: valueIn(stable, markup),
      candidate: valueIn(candidate, markup),
      before: stable ? textBefore(a, stable.offset) : textBefore(b, candidate?.offset ?? 0),
      name: formatMarkupName(name),
      markup,
      chunks: () => [
        ...nodesAt(stable, markup).map(({ offset }) => inStable(offset)),
        ...(candidate && kind !== 'order' ? [inCandidate(candidate.offset)] : []),
      ],
    });
  });
  return hasReported;
}

export function compareText(a: string, b: string, syntax: TextSyntax, rules: CompiledRules, report: Listener): void {
  if (a === b) return;
  let name: string | undefined;
  try {
    if (syntax !== 'plain' && compareTrees(a, b, syntax === 'xml', rules, report)) return;
    // Equal trees from different sources differ in their spacing, their quotes or the order of their attributes.
    if (syntax !== 'plain') name = FORMATTING;
  } catch (error) {
    // A page that never closes its tags makes too deep a tree, but its source can still be compared.
    if (!(error instanceof ComparisonSkipped && error.reason === 'too-deep')) throw error;
  }
  compareChunks(a, b, syntax !== 'plain', rules, (found) =>
    report(name ? { ...found, part: 'text', kind: 'value', name } : found),
  );
}
