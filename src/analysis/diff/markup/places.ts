// Names the places of a page by CSS selectors, such as `#footer ul.links > li`, which a browser's inspector can find.
// A name does not change when other elements come and go, and it holds no text of the page.
import { isElement, type MarkupNode, nodesOf } from './tree.js';

/** Only a word is used in a name. An id with digits is likely to be that of a record, or random. */
const WORD = /^[a-z][a-z_-]{0,27}$/i;
const LANDMARKS = ['head', 'header', 'nav', 'main', 'aside', 'footer', 'form'];
/** The ids of these elements usually name the record that they show. */
const ITEMS = ['li', 'tr', 'option', 'article'];
const OUTERMOST = ['', 'html', 'body'];
/** A place with more nodes than this is a long list, whose items are not told apart. */
const MAX_NUMBERED = 30;

/** Makes the name of a tag or an attribute fit for a rule. A generated part, as in `data-v-7ba5bd90`, becomes `*`. */
export const safeName = (name: string): string =>
  name
    .replace(/(?<=-)[a-z]*\d[a-z\d]+/gi, '*')
    .replace(/[^\w:*-]/g, '_')
    .slice(0, 24);

function wordIn(node: MarkupNode, attribute: string): string | undefined {
  const [first = ''] = (node.attributes.get(attribute) ?? '').trim().split(/\s/, 1);
  return WORD.test(first) ? first : undefined;
}

export const idOf = (node: MarkupNode): string | undefined =>
  ITEMS.includes(node.tag) ? undefined : wordIn(node, 'id');

/** Names one node by its tag, and by its id, its first class or its name. */
export function labelOf(node: MarkupNode): string {
  if (!isElement(node) || OUTERMOST.includes(node.tag)) return node.tag;
  const tag = safeName(node.tag);
  const id = idOf(node);
  if (id) return `${tag}#${id}`;
  const name = wordIn(node, 'name');
  // CSS would write `[name=q]`, but brackets in a rule belong to the paths of JSON.
  if (name) return `${tag}=${name}`;
  // The class of a row often only says whether it is odd or even.
  const className = node.tag === 'tr' ? undefined : wordIn(node, 'class');
  return className ? `${tag}.${className}` : tag;
}

/** Finds the nearest element that a person can search for: one with an id, a landmark, or else one with a class. */
function regionOf(start: MarkupNode): MarkupNode | undefined {
  let withClass: MarkupNode | undefined;
  for (let node = start; node.parent && !OUTERMOST.includes(node.tag); node = node.parent) {
    if (idOf(node) || LANDMARKS.includes(node.tag)) return node;
    if (node !== start && labelOf(node) !== node.tag) withClass ??= node;
  }
  return withClass;
}

/** Names the places of stable's page. The candidate's nodes are named by where they would be in it. */
export class Places {
  readonly #prefixes = new Map<MarkupNode, string>();
  #numbers: Map<MarkupNode, number> | undefined;

  constructor(private readonly root: MarkupNode) {}

  /** Returns the selector of an element or, for text, that of the element around it. */
  of(node: MarkupNode, parent = node.parent): string {
    if (!parent) return '';
    if (!isElement(node)) return this.of(parent);
    return idOf(node) ? labelOf(node) : this.#prefixIn(parent) + labelOf(node);
  }

  /** Says which of several nodes with the same selector this is, from 1, so that noise in one hides no other. */
  numberOf(node: MarkupNode): number | undefined {
    this.#numbers ??= this.#numberAll();
    return this.#numbers.get(node);
  }

  #prefixIn(parent: MarkupNode): string {
    let prefix = this.#prefixes.get(parent);
    if (prefix === undefined) {
      const region = regionOf(parent);
      const outer = region && region !== parent ? `${labelOf(region)} ` : '';
      prefix = OUTERMOST.includes(parent.tag) ? '' : `${outer}${labelOf(parent)} > `;
      this.#prefixes.set(parent, prefix);
    }
    return prefix;
  }

  #numberAll(): Map<MarkupNode, number> {
    const byPlace = new Map<string, MarkupNode[]>();
    for (const node of nodesOf(this.root)) {
      const key = `${node.tag} ${this.of(node)}`;
      if (!byPlace.get(key)?.push(node)) byPlace.set(key, [node]);
    }
    const numbered = [...byPlace.values()].filter(({ length }) => length > 1 && length <= MAX_NUMBERED);
    return new Map(numbered.flatMap((nodes) => nodes.map((node, i) => [node, i + 1] as const)));
  }
}
