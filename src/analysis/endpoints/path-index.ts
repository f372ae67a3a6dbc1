// A trie that finds the endpoint of a path with a known shape. It runs for every request, so it allocates nothing,
// unless a segment has both a digit and a suffix.
import { ID_DIGITS } from '../shadow/templates.js';
import { templateOf } from './segments.js';

const SLASH = 47;
const DOT = 46;
const COLON = 58;
const SEMICOLON = 59;
const ZERO = 48;
const NINE = 57;

interface TrieNode<Value> {
  /** The children for a `{n}` segment, an `{id}` segment, and each literal word. */
  number?: TrieNode<Value>;
  id?: TrieNode<Value>;
  words: { word: string; next: TrieNode<Value> }[];
  value?: Value;
}

function afterWord<Value>(
  node: TrieNode<Value>,
  path: string,
  start: number,
  end: number,
): TrieNode<Value> | undefined {
  for (const { word, next } of node.words) if (word.length === end - start && path.startsWith(word, start)) return next;
  return undefined;
}

const afterTemplate = <Value>(node: TrieNode<Value>, word: string): TrieNode<Value> | undefined =>
  word === '{id}' ? node.id : afterWord(node, word, 0, word.length);

function childOf<Value>(node: TrieNode<Value>, word: string): TrieNode<Value> {
  if (word === '{n}' || word === '{id}') {
    const kind = word === '{n}' ? 'number' : 'id';
    node[kind] ??= { words: [] };
    return node[kind];
  }
  const next = afterWord(node, word, 0, word.length);
  if (next) return next;
  const added: TrieNode<Value> = { words: [] };
  node.words.push({ word, next: added });
  return added;
}

export class PathIndex<Value> {
  readonly #roots = new Map<string, TrieNode<Value>>();

  /** `words` are the templates of a path's segments. */
  add(method: string, words: string[], value: Value): void {
    // `*` and `{name}` stand for segments that only the endpoint table can recognise, so they are not indexed.
    if (words.includes('*') || words.includes('{name}')) return;
    const root = this.#roots.get(method) ?? { words: [] };
    this.#roots.set(method, root);
    words.reduce(childOf, root).value = value;
  }

  /** Returns undefined unless each segment is a known word, or has enough digits to be recognised as data. */
  find(method: string, path: string): Value | undefined {
    let node = this.#roots.get(method);
    for (let start = 1, end = 1; node && start < path.length; start = ++end) {
      let digits = 0;
      let hasSuffix = false;
      for (; end < path.length; end++) {
        const code = path.charCodeAt(end);
        if (code === SLASH) break;
        if (code === SEMICOLON) return undefined;
        if (code >= ZERO && code <= NINE) digits++;
        else if (code === DOT || code === COLON) hasSuffix = true;
      }
      if (end === start) continue;
      if (digits === end - start) node = node.number;
      else if (hasSuffix && digits > 0) node = afterTemplate(node, templateOf(path.slice(start, end)));
      else node = digits >= ID_DIGITS ? node.id : afterWord(node, path, start, end);
    }
    return node?.value;
  }

  clear(): void {
    this.#roots.clear();
  }
}
