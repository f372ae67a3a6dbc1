// Walks two pages together, and reports the elements, attributes and texts in which they differ.

import { groupBy } from '../../../common/lists.js';
import type { MarkupName } from '../../../common/markup-names.js';
import { ComparisonSkipped, type DifferenceKind } from '../types.js';
import { alignChildren, isSimilar } from './align.js';
import { labelOf, MIN_LIST_ITEMS, Places, safeName } from './places.js';
import { COMMENT, isElement, type MarkupNode, nodesOf, parseMarkup } from './tree.js';

/** Aligning costs more than reading, so the work on one pair of pages has a limit of its own. */
const MAX_STEPS = 4_000_000;
const STEPS_FOR_ANY_ELEMENT = 40;
const MAX_STEPS_FOR_ONE_ELEMENT = 10_000;

export interface MarkupDifference {
  name: MarkupName;
  kind: DifferenceKind;
  stable?: MarkupNode;
  candidate?: MarkupNode;
  /** The attribute that differs, by its real name. */
  attribute?: string;
  /** Set if the element that one side lacks is only a wrapper, whose content both have. */
  isWrapper?: boolean;
}

function aspectOf(node: MarkupNode): string {
  if (isElement(node)) return 'element';
  return node.tag === COMMENT ? 'comment' : 'text';
}

class MarkupComparer {
  readonly #places: Places;
  /** Stable's nodes that the other page lacks. */
  readonly lost: MarkupNode[] = [];
  #steps = 0;

  constructor(
    root: MarkupNode,
    private readonly learnsNoise: boolean,
    private readonly report: (found: MarkupDifference) => void,
  ) {
    this.#places = new Places(root);
  }

  compare(stable: MarkupNode, candidate: MarkupNode): void {
    if (stable.identity === candidate.identity) return;
    if (!isElement(stable)) {
      this.report({ name: this.#numbered(stable, aspectOf(stable)), kind: 'value', stable, candidate });
      return;
    }
    const place = this.#places.of(stable);
    if (stable.tag !== candidate.tag) this.report({ name: { place, aspect: 'tag' }, kind: 'value', stable, candidate });
    for (const attribute of new Set([...stable.attributes.keys(), ...candidate.attributes.keys()])) {
      const [a, b] = [stable.attributes.get(attribute), candidate.attributes.get(attribute)];
      if (a === b) continue;
      const aspect = `@${safeName(attribute)}`;
      const found = { stable, candidate, attribute };
      if (a !== undefined && b !== undefined)
        this.report({ ...found, name: this.#numbered(stable, aspect), kind: 'value' });
      else this.report({ ...found, name: { place, aspect }, kind: a === undefined ? 'extra' : 'missing' });
    }
    this.#compareChildren(stable, candidate, place);
  }

  /** Reports each value in a lost node as missing. A repeat that lacks the node cannot say whether they vary. */
  reportValuesIn(lost: MarkupNode): void {
    for (const stable of nodesOf(lost)) {
      const aspects = [aspectOf(stable), ...[...stable.attributes.keys()].map((name) => `@${safeName(name)}`)];
      for (const aspect of aspects.filter((one) => one !== 'element'))
        this.report({ name: this.#numbered(stable, aspect), kind: 'missing', stable });
    }
  }

  #numbered(node: MarkupNode, aspect: string): MarkupName {
    return { place: this.#places.of(node), aspect, number: this.#places.numberOf(node) };
  }

  #compareChildren(stable: MarkupNode, candidate: MarkupNode, place: string): void {
    this.#steps +=
      STEPS_FOR_ANY_ELEMENT + Math.min(stable.children.length * candidate.children.length, MAX_STEPS_FOR_ONE_ELEMENT);
    if (this.#steps > MAX_STEPS) throw new ComparisonSkipped('too-complex');
    const { pairs, missing, extra, wrappers, isReordered, changedItems } = alignChildren(stable, candidate);
    const placeOf = this.#places.ofUnpaired(stable, candidate);
    const nameOf = (node: MarkupNode): MarkupName => ({ place: placeOf(node), aspect: aspectOf(node) });
    for (const node of missing) {
      this.report({ name: nameOf(node), kind: 'missing', stable: node, isWrapper: wrappers.has(node) });
      if (!wrappers.has(node)) this.lost.push(node);
    }
    for (const node of extra)
      this.report({ name: nameOf(node), kind: 'extra', candidate: node, isWrapper: wrappers.has(node) });
    // Between lists that are mostly different, an item in common is chance, and so is its place. If stable's own
    // lists are so different, their order is noise.
    const isMostlyDifferent =
      3 * (changedItems + Math.max(missing.length, extra.length) - wrappers.size) > pairs.length;
    if (this.learnsNoise ? isReordered || isMostlyDifferent : isReordered && !isMostlyDifferent)
      this.report({ name: { place, aspect: 'order' }, kind: 'order', stable, candidate });
    for (const [a, b] of pairs) this.compare(a, b);
    if (this.learnsNoise) this.#compareChangingLists(stable, candidate, new Map(pairs));
  }

  /**
   * If items come and go in stable's own list, chance decides which of them is paired with an unrelated one. So each
   * item is compared with another too, which makes noise of the values at every position.
   */
  #compareChangingLists(stable: MarkupNode, repeat: MarkupNode, paired: Map<MarkupNode, MarkupNode>): void {
    const listsIn = ({ children }: MarkupNode): Map<string, MarkupNode[]> =>
      groupBy(children, (node) => labelOf(node, false));
    const lists = listsIn(repeat);
    for (const [label, items] of listsIn(stable)) {
      const others = lists.get(label) ?? [];
      const isReplaced = (item: MarkupNode, i: number): boolean => {
        const partner = paired.get(item);
        return partner !== undefined && partner !== others[i] && !isSimilar(item, partner);
      };
      if (Math.min(items.length, others.length) < MIN_LIST_ITEMS || !items.some(isReplaced)) continue;
      items.forEach((item, i) => {
        const at = others[i]?.identity === item.identity ? i + 1 : i;
        this.compare(item, others[at % others.length] as MarkupNode);
      });
    }
  }
}

/** Reports how two documents differ. Throws `ComparisonSkipped` if one is beyond the limits. */
export function compareMarkup(
  sources: [stable: string, candidate: string],
  { isXml, learnsNoise }: { isXml: boolean; learnsNoise: boolean },
  report: (found: MarkupDifference) => void,
): void {
  const identities = new Map<string, number>();
  const [stable, candidate] = sources.map((source) => parseMarkup(source, isXml, identities)) as [
    MarkupNode,
    MarkupNode,
  ];
  const comparer = new MarkupComparer(stable, learnsNoise, report);
  comparer.compare(stable, candidate);
  if (learnsNoise) for (const node of comparer.lost) comparer.reportValuesIn(node);
}
