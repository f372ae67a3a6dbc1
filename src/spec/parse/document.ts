// Reads a YAML or JSON file into plain data, and keeps the line of each value for error messages.
import { type Document, isMap, isNode, isScalar, isSeq, Lexer, LineCounter, parseAllDocuments, visit } from 'yaml';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import type { Path } from './errors.js';
import { readText } from './text.js';

const MAX_DEPTH = 32;
const MAX_TOKENS = 50_000;

export interface SourceDocument {
  data: unknown;
  /** Returns `FILE:LINE: ` for a path, or for the nearest part of it that the file has. */
  locate(path: Path): string;
}

/**
 * Returns which limit a text exceeds, if any. The YAML parser recurses and compares keys pairwise, so size and nesting
 * are checked on the tokens first.
 */
function exceededLimit(text: string): string | undefined {
  let tokens = 0;
  let brackets = 0;
  let indicators = 0;
  for (const token of new Lexer().lex(text)) {
    if (token === '[' || token === '{') brackets++;
    else if (token === ']' || token === '}') brackets = Math.max(0, brackets - 1);
    else if (token === '-' || token === '?') indicators++;
    else if (token === '\n') indicators = 0;
    if (brackets + indicators > MAX_DEPTH) return `is nested deeper than the limit of ${MAX_DEPTH} levels`;
    if (++tokens > MAX_TOKENS) return `has more than the limit of ${MAX_TOKENS} YAML tokens`;
  }
  return undefined;
}

function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const key of path) {
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && String(item.key) === key) : undefined;
    const next: unknown = pair?.key ?? (isSeq(node) ? node.items[Number(key)] : undefined);
    if (!isNode(next)) break;
    offset = next.range?.[0] ?? offset;
    node = pair ? pair.value : next;
  }
  return offset;
}

async function parseFile(
  file: string,
  { several, version }: { several: boolean; version: '1.1' | '1.2' },
): Promise<SourceDocument[]> {
  const text = await readText(file);
  const lineCounter = new LineCounter();
  const at = (offset?: number): string =>
    `${file}${offset === undefined ? '' : `:${lineCounter.linePos(offset).line}`}: `;
  const refusal = (message: string, offset?: number): SlipwayError =>
    new SlipwayError('bad-input', at(offset) + oneLine(message));

  const exceeded = exceededLimit(text);
  if (exceeded) throw refusal(exceeded);
  const documents = parseAllDocuments(text, {
    version,
    lineCounter,
    prettyErrors: false,
    merge: true,
    logLevel: 'silent',
  });
  const [syntaxError] = documents.flatMap(({ errors, warnings }) => [...errors, ...warnings]);
  const pasted = syntaxError && /^ *(?:(```)|\/\/)/m.exec(text);
  if (pasted)
    throw refusal(
      pasted[1] ? 'has a Markdown code fence; remove it' : 'has a // comment; start it with #',
      pasted.index,
    );
  if (syntaxError) throw refusal(`is not valid YAML or JSON: ${syntaxError.message}`, syntaxError.pos[0]);
  const filled = documents.filter(({ contents }) => !isScalar(contents) || contents.value !== null);
  if (filled.length === 0) throw refusal('is empty');
  if (filled[1] && !several) throw refusal('starts a second document; keep one to a file', filled[1].range[0]);

  return filled.map((document) => {
    // Bytes of a legacy code page do no harm in a comment. In a value they would be misread.
    visit(document, {
      Scalar(_, { value, range }) {
        if (String(value).includes('\ufffd')) throw refusal('has text that is not UTF-8; save it as UTF-8', range?.[0]);
      },
    });
    try {
      return { data: document.toJS({ maxAliasCount: 100 }), locate: (path) => at(offsetOf(document, path)) };
    } catch (error) {
      throw refusal(`has an alias that cannot be expanded: ${messageOf(error)}`);
    }
  });
}

/** Reads a YAML or JSON file, and remembers the line of each value. */
export async function readDocument(file: string): Promise<SourceDocument> {
  return (await parseFile(file, { several: false, version: '1.2' }))[0] as SourceDocument;
}

/** Reads Kubernetes manifests as kubectl does, for which 0644 is octal. */
export async function readManifests(file: string): Promise<unknown[]> {
  return (await parseFile(file, { several: true, version: '1.1' })).map(({ data }) => data);
}
