// Finds the endpoint of a path that has the shape of a known one. It runs for every request, so it allocates nothing.
import { ID_DIGITS } from '../../analysis/shadow/templates.js';

const [SLASH, SEMICOLON, ZERO, NINE] = [47, 59, 48, 57];

interface Node<Value> {
  /** What follows a `{n}`, an `{id}`, and each word. */
  number?: Node<Value>;
  id?: Node<Value>;
  words: { word: string; next: Node<Value> }[];
  value?: Value;
}

function afterWord<Value>(node: Node<Value>, path: string, start: number, end: number): Node<Value> | undefined {
  for (const { word, next } of node.words) if (word.length === end - start && path.startsWith(word, start)) return next;
  return undefined;
}

function childOf<Value>(node: Node<Value>, word: string): Node<Value> {
  if (word === '{n}' || word === '{id}') {
    const kind = word === '{n}' ? 'number' : 'id';
    node[kind] ??= { words: [] };
    return node[kind];
  }
  const next = afterWord(node, word, 0, word.length);
  if (next) return next;
  const added: Node<Value> = { words: [] };
  node.words.push({ word, next: added });
  return added;
}

export class PathIndex<Value> {
  readonly #roots = new Map<string, Node<Value>>();

  /** `words` are the templates of a path's segments. */
  add(method: string, words: string[], value: Value): void {
    // A path that was cut short, or one with `{name}`, stands for segments that only the table can tell.
    if (words.includes('*') || words.includes('{name}')) return;
    const root = this.#roots.get(method) ?? { words: [] };
    this.#roots.set(method, root);
    words.reduce(childOf, root).value = value;
  }

  /** Nothing, unless each segment is a known word, or is data by its digits alone. */
  find(method: string, path: string): Value | undefined {
    let node = this.#roots.get(method);
    for (let start = 1, end = 1; node && start < path.length; start = ++end) {
      let digits = 0;
      for (; end < path.length; end++) {
        const code = path.charCodeAt(end);
        if (code === SLASH) break;
        if (code === SEMICOLON) return undefined;
        if (code >= ZERO && code <= NINE) digits++;
      }
      if (end === start) continue;
      if (digits === end - start) node = node.number;
      else node = digits >= ID_DIGITS ? node.id : afterWord(node, path, start, end);
    }
    return node?.value;
  }

  clear(): void {
    this.#roots.clear();
  }
}
