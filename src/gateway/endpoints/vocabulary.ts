import { MAX_ROOT_WORDS, MAX_WORDS } from '../../analysis/shadow/templates.js';

export const ANY_WORD = '{name}';
const MAX_NODES = 4000;

type Node = Map<string, Node>;

/** The words that have been seen at each place of a path. Past a number of them in one place, the others are data. */
export class Vocabulary {
  /** Each method has its own words, so that the pages under `GET /` take no place from `POST /checkout`. */
  readonly #roots = new Map<string, Node>();
  #nodes = 0;

  /** The words, with `{name}` for each that has no place. The first `fixed` are declared, and always have one. */
  generalise(method: string, words: string[], fixed: number, learn: boolean): string[] {
    let node = this.#child(this.#roots, method, learn);
    return words.map((word, i) => {
      const isFull = this.#nodes >= MAX_NODES || (node?.size ?? 0) >= (i === 0 ? MAX_ROOT_WORDS : MAX_WORDS);
      const kept = !isFull || i < fixed || word[0] === '{' || word === '*' || node?.has(word) ? word : ANY_WORD;
      node = node && this.#child(node, kept, learn);
      return kept;
    });
  }

  #child(node: Node, word: string, learn: boolean): Node | undefined {
    if (learn && this.#nodes < MAX_NODES && !node.has(word)) {
      node.set(word, new Map());
      this.#nodes++;
    }
    return node.get(word);
  }
}
