// Names the places of a page by CSS selectors, such as `#footer ul.links > li`, which a browser's inspector can find.
// A name does not change when other elements come and go, and it holds no text of the page.
import { groupBy } from '../../../common/lists.js';
import { isElement, type MarkupNode, nodesOf } from './tree.js';

/** Only a word is used in a name. An id with digits is likely to be that of a record, or random. */
const WORD = /^[a-z][a-z_-]{0,27}$/i;
const LANDMARKS = ['head', 'header', 'nav', 'main', 'aside', 'footer', 'form'];
/** The ids of these elements usually name the record that they show. */
const ITEMS = ['li', 'tr', 'option', 'article'];
const OUTERMOST = ['', 'html', 'body'];
/** A place with more nodes than this is a long list, whose items are not told apart. */
const MAX_NUMBERED = 30;
/** This many siblings of one name are taken for a list. */
export const MIN_LIST_ITEMS = 3;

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
export function labelOf(node: MarkupNode, usesId = true): string {
  if (!isElement(node) || OUTERMOST.includes(node.tag)) return node.tag;
  const tag = safeName(node.tag);
  const id = usesId && idOf(node);
  if (id) return `${tag}#${id}`;
  const name = wordIn(node, 'name');
  // CSS would write `[name=q]`, but brackets in a rule belong to the paths of JSON.
  if (name) return `${tag}=${name}`;
  // The class of a row often only says whether it is odd or even.
  const className = node.tag === 'tr' ? undefined : wordIn(node, 'class');
  return className ? `${tag}.${className}` : tag;
}

const tagsOf = (node: MarkupNode): string => (isElement(node) ? node.tag : `${node.parent?.tag} ${node.tag}`);

/** Returns what the ids of a list's items have in common, as `post-one` and `post-two` do. */
function seriesOf(node: MarkupNode): string | undefined {
  const prefix = idOf(node)?.match(/^[a-z]+[_-]/i)?.[0];
  return prefix && `${labelOf(node, false)} ${prefix}`;
}

/** Names the places of stable's page. The candidate's nodes are named by where they would be in it. */
export class Places {
  readonly #prefixes = new Map<MarkupNode, string>();
  readonly #series = new Map<MarkupNode | undefined, Map<string | undefined, MarkupNode[]>>();
  readonly #numbers = new Map<string, Map<MarkupNode, number>>();
  #byTag: Map<string, MarkupNode[]> | undefined;

  constructor(private readonly root: MarkupNode) {}

  /** Returns the selector of an element or, for text, that of the element around it. */
  of(node: MarkupNode, parent = node.parent): string {
    if (!parent) return '';
    if (!isElement(node)) return this.of(parent);
    return this.#hasOwnId(node) ? labelOf(node) : this.#prefixIn(parent) + labelOf(node, false);
  }

  /** Returns a function that names the children which only one of two elements has. The items of a list share a name. */
  ofUnpaired(stable: MarkupNode, candidate: MarkupNode): (node: MarkupNode) => string {
    let series: Map<string | undefined, MarkupNode[]> | undefined;
    return (node) => {
      if (!seriesOf(node)) return this.of(node, stable);
      series ??= groupBy([...stable.children, ...candidate.children], seriesOf);
      const ids = new Set(
        series
          .get(seriesOf(node))
          ?.slice(0, 2 * MIN_LIST_ITEMS)
          .map(idOf),
      );
      return ids.size < MIN_LIST_ITEMS ? this.of(node, stable) : this.#prefixIn(stable) + labelOf(node, false);
    };
  }

  /** Says which of several nodes with the same selector this is, from 1, so that noise in one hides no other. */
  numberOf(node: MarkupNode): number | undefined {
    const key = tagsOf(node);
    if (!this.#numbers.has(key)) {
      this.#byTag ??= groupBy(nodesOf(this.root), tagsOf);
      const places = [...groupBy(this.#byTag.get(key) ?? [], (one) => this.of(one)).values()];
      const numbered = places.filter(({ length }) => length > 1 && length <= MAX_NUMBERED);
      this.#numbers.set(key, new Map(numbered.flatMap((nodes) => nodes.map((one, i) => [one, i + 1] as const))));
    }
    return this.#numbers.get(key)?.get(node);
  }

  /** Whether a node has an id that names a part of the page, and not one record among others. */
  #hasOwnId(node: MarkupNode): boolean {
    const series = seriesOf(node);
    if (!series) return idOf(node) !== undefined;
    const siblings = this.#series.get(node.parent) ?? groupBy(node.parent?.children ?? [], seriesOf);
    this.#series.set(node.parent, siblings);
    return (siblings.get(series)?.length ?? 0) < MIN_LIST_ITEMS;
  }

  /** Finds the nearest element that a person can search for: one with an id, a landmark, or else one with a class. */
  #regionOf(start: MarkupNode): MarkupNode | undefined {
    let withClass: MarkupNode | undefined;
    for (let node = start; node.parent && !OUTERMOST.includes(node.tag); node = node.parent) {
      if (this.#hasOwnId(node) || LANDMARKS.includes(node.tag)) return node;
      if (node !== start && !withClass && labelOf(node, false) !== node.tag) withClass = node;
    }
    return withClass;
  }

  #prefixIn(parent: MarkupNode): string {
    let prefix = this.#prefixes.get(parent);
    if (prefix === undefined) {
      const label = (node: MarkupNode): string => labelOf(node, this.#hasOwnId(node));
      const region = this.#regionOf(parent);
      const outer = region && region !== parent ? `${label(region)} ` : '';
      prefix = OUTERMOST.includes(parent.tag) ? '' : `${outer}${label(parent)} > `;
      this.#prefixes.set(parent, prefix);
    }
    return prefix;
  }
}
