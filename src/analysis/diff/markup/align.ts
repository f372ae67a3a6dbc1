// Chooses which children of two elements to compare, so that one inserted element does not shift those after it.
import { isReordered, type Pairing, pairByLabel, pairBySimilarity, pairInOrder, unpaired } from '../pairing.js';
import { idOf, labelOf } from './places.js';
import { isElement, type MarkupNode, nodesOf } from './tree.js';

const MAX_FEATURES = 60;
/** Two elements that have this much in common are taken for one that has changed. */
const SIMILAR_AT = 0.5;
const MAX_WRAPPERS = 3;
/** Beyond this many possible pairs, elements are paired in order. */
const MAX_COMPARISONS = 2500;

export interface Alignment {
  pairs: [stable: MarkupNode, candidate: MarkupNode][];
  /** The nodes that only one side has. The content of a wrapper is in `pairs`. */
  missing: MarkupNode[];
  extra: MarkupNode[];
  wrappers: Set<MarkupNode>;
  /** Whether nodes that are surely the same are in another order, and how many of a list's items have changed. */
  isReordered: boolean;
  changedItems: number;
}

const knownFeatures = new WeakMap<MarkupNode, Set<string>>();

/** Returns the first attributes and words in a node. */
function featuresOf(root: MarkupNode): Set<string> {
  const known = knownFeatures.get(root);
  if (known) return known;
  const features = new Set<string>();
  let visited = 0;
  for (const { attributes, text } of nodesOf(root)) {
    for (const [name, value] of attributes) if (features.size < MAX_FEATURES) features.add(`${name}=${value}`);
    for (const word of text.split(' ', 10)) if (word) features.add(word);
    if (features.size >= MAX_FEATURES || ++visited >= MAX_FEATURES) break;
  }
  knownFeatures.set(root, features);
  return features;
}

function similarity(a: MarkupNode, b: MarkupNode): number {
  const [ofA, ofB] = [featuresOf(a), featuresOf(b)];
  let shared = 0;
  for (const feature of ofA) if (ofB.has(feature)) shared++;
  return shared / Math.max(1, ofA.size, ofB.size);
}

export const isSimilar = (a: MarkupNode, b: MarkupNode): boolean =>
  a.identity === b.identity || similarity(a, b) >= SIMILAR_AT;

type Key = (node: MarkupNode) => string | undefined;

class Aligner {
  #open: Pairing;
  readonly #pairs: Pairing['pairs'] = [];
  /** The pairs that are no guess: equal nodes, and the only nodes of their name. */
  readonly #certain: Pairing['pairs'] = [];
  #guessed = 0;

  constructor(
    readonly a: MarkupNode[],
    readonly b: MarkupNode[],
  ) {
    this.#open = unpaired(a, b);
    this.#pairEqualEnds();
    this.#pairEqual();
    this.#pairWithin(labelOf);
    this.#pairWithin((node) => idOf(node));
  }

  get missing(): MarkupNode[] {
    return this.#open.stable.map((i) => this.a[i] as MarkupNode);
  }

  get extra(): MarkupNode[] {
    return this.#open.candidate.map((j) => this.b[j] as MarkupNode);
  }

  /** Pairs the elements whose class or tag has changed, and returns the result. */
  finish(wrappers: Pick<Alignment, 'missing' | 'extra'>): Alignment {
    this.#pairWithin((node) => (idOf(node) ? undefined : node.tag));
    const renamed = this.#mostSimilar(this.#open)?.pairs ?? [];
    this.#take(
      renamed.filter(([i, j]) => {
        const pair = [this.a[i], this.b[j]] as [MarkupNode, MarkupNode];
        return pair.every(isElement) && isSimilar(...pair);
      }),
    );
    return {
      pairs: this.#pairs.sort(([x], [y]) => x - y).map(([i, j]) => [this.a[i] as MarkupNode, this.b[j] as MarkupNode]),
      missing: [...wrappers.missing, ...this.missing],
      extra: [...wrappers.extra, ...this.extra],
      wrappers: new Set([...wrappers.missing, ...wrappers.extra]),
      isReordered: isReordered(this.#certain),
      changedItems: this.#guessed,
    };
  }

  #take(pairs: Pairing['pairs'], certain = pairs): void {
    if (pairs.length === 0) return;
    const [left, right] = [new Set(pairs.map(([i]) => i)), new Set(pairs.map(([, j]) => j))];
    for (const pair of pairs) this.#pairs.push(pair);
    for (const pair of certain) this.#certain.push(pair);
    const { stable, candidate } = this.#open;
    this.#open = {
      pairs: [],
      stable: stable.filter((i) => !left.has(i)),
      candidate: candidate.filter((j) => !right.has(j)),
    };
  }

  #pairEqualEnds(): void {
    const { a, b } = this;
    const most = Math.min(a.length, b.length);
    const pairs: Pairing['pairs'] = [];
    for (let i = 0; i < most && a[i]?.identity === b[i]?.identity; i++) pairs.push([i, i]);
    for (let back = 1; pairs.length < most && a.at(-back)?.identity === b.at(-back)?.identity; back++)
      pairs.push([a.length - back, b.length - back]);
    this.#take(pairs);
  }

  /** Pairs equal nodes. One that occurs twice, such as a line break, says nothing about the order. */
  #pairEqual(): void {
    const { a, b } = this;
    const inPlace = a.length === b.length ? this.#open.stable.filter((i) => a[i]?.identity === b[i]?.identity) : [];
    this.#take(inPlace.map((i) => [i, i]));
    const identityIn = (nodes: MarkupNode[]) => (i: number) => String(nodes[i]?.identity);
    const { pairs } = pairByLabel(this.#open, identityIn(a), identityIn(b));
    const counts = new Map<number | undefined, number>();
    for (const { identity } of [...a, ...b]) counts.set(identity, (counts.get(identity) ?? 0) + 1);
    this.#take(
      pairs,
      pairs.filter(([i]) => counts.get(a[i]?.identity) === 2),
    );
  }

  /** Pairs the nodes that have the same key: in order if each side has as many, and otherwise the most similar. */
  #pairWithin(keyOf: Key): void {
    const groups = new Map<string, Pairing>();
    for (const side of ['stable', 'candidate'] as const) {
      for (const i of this.#open[side]) {
        const key = keyOf((side === 'stable' ? this.a : this.b)[i] as MarkupNode);
        if (key === undefined) continue;
        if (!groups.has(key)) groups.set(key, { pairs: [], stable: [], candidate: [] });
        groups.get(key)?.[side].push(i);
      }
    }
    const found = [...groups.values()].map((group) => {
      const { stable, candidate } = group;
      const { pairs } =
        (stable.length === candidate.length ? undefined : this.#mostSimilar(group)) ?? pairInOrder(group);
      return { pairs, isCertain: stable.length === 1 && candidate.length === 1 };
    });
    const pairs = found.flatMap((one) => one.pairs);
    const certain = found.flatMap((one) => (one.isCertain ? one.pairs : []));
    this.#guessed += pairs.length - certain.length;
    // An item of a list that has changed may be any item, so its place is not evidence of a move.
    this.#take(
      pairs,
      certain.filter(([i]) => labelOf(this.a[i] as MarkupNode).includes('#', 1)),
    );
  }

  #mostSimilar(group: Pairing): Pairing | undefined {
    if (group.stable.length * group.candidate.length > MAX_COMPARISONS) return undefined;
    return pairBySimilarity(group, (i, j) => similarity(this.a[i] as MarkupNode, this.b[j] as MarkupNode));
  }
}

/** Finds the elements that were put around nodes which the other side has without them. */
function wrappersAmong(own: MarkupNode[], others: MarkupNode[]): MarkupNode[] {
  if (own.length * others.length > MAX_COMPARISONS) return [];
  const isAmongOthers = (child: MarkupNode): boolean =>
    others.some(
      (other) =>
        other.identity === child.identity || (isElement(child) && other.tag === child.tag && isSimilar(child, other)),
    );
  const holdsOthers = (node: MarkupNode, depth: number): boolean =>
    node.children
      .slice(0, 8)
      .some(
        (child) => isAmongOthers(child) || (depth > 1 && node.children.length === 1 && holdsOthers(child, depth - 1)),
      );
  return own.filter((node) => holdsOthers(node, MAX_WRAPPERS));
}

const unwrap = (nodes: MarkupNode[], wrappers: MarkupNode[]): MarkupNode[] =>
  nodes.flatMap((node) => (wrappers.includes(node) ? node.children : [node]));

export function alignChildren(stable: MarkupNode, candidate: MarkupNode): Alignment {
  const wrappers: Pick<Alignment, 'missing' | 'extra'> = { missing: [], extra: [] };
  let aligner = new Aligner(stable.children, candidate.children);
  for (let round = 0; round < MAX_WRAPPERS; round++) {
    const { missing, extra } = aligner;
    const added = wrappersAmong(extra, missing);
    const removed = added.length > 0 ? [] : wrappersAmong(missing, extra);
    if (added.length + removed.length === 0) break;
    wrappers.extra.push(...added);
    wrappers.missing.push(...removed);
    aligner = new Aligner(unwrap(aligner.a, removed), unwrap(aligner.b, added));
  }
  return aligner.finish(wrappers);
}
