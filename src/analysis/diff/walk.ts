// Walks two JSON documents together, and reports where they differ in meaning.
import type { Segment } from '../../common/selector.js';
import { type Json, typeOf } from './json.js';
import { JsonNumber, sameNumber } from './numbers.js';
import { isReordered, type Pairing, pairByLabel, pairBySimilarity, pairInOrder, unpaired } from './pairing.js';
import type { CompiledRules } from './rules.js';
import { ComparisonSkipped, type DifferenceKind } from './types.js';

/** Lists within lists can take work far beyond their size. This many steps take a second or two. */
const MAX_STEPS = 4_000_000;

export type JsonDifferenceListener = (path: Segment[], kind: DifferenceKind, stable?: Json, candidate?: Json) => void;
type FieldRules = Pick<CompiledRules, 'learnsNoise' | 'ignores' | 'arrayAt' | 'toleranceAt'>;

/**
 * Each method whose name begins with `same` returns whether two values are the same. Given a `report`, it reports every
 * difference. Without one, it stops at the first.
 */
class JsonComparer {
  readonly #path: Segment[] = [];
  #steps = 0;

  constructor(private readonly rules: FieldRules) {}

  same(a: Json | undefined, b: Json | undefined, report?: JsonDifferenceListener): boolean {
    this.#spend(1);
    if (a === b || this.rules.ignores(this.#path)) return true;
    if (a === undefined || b === undefined) return this.#differ(b === undefined ? 'missing' : 'extra', a, b, report);
    if (a instanceof Map && b instanceof Map) return this.#sameObjects(a, b, report);
    if (Array.isArray(a) && Array.isArray(b)) return this.#sameLists(a, b, report);
    if (a instanceof JsonNumber && b instanceof JsonNumber && sameNumber(a, b, this.#tolerance)) return true;
    return this.#differ(typeOf(a) === typeOf(b) ? 'value' : 'type', a, b, report);
  }

  readonly #tolerance = (): ReturnType<FieldRules['toleranceAt']> => {
    const tolerance = this.rules.toleranceAt(this.#path);
    if (tolerance) this.#spend(4);
    return tolerance;
  };

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps > MAX_STEPS) throw new ComparisonSkipped('too-complex');
  }

  #differ(kind: DifferenceKind, a: Json | undefined, b: Json | undefined, report?: JsonDifferenceListener): false {
    report?.(this.#path, kind, a, b);
    return false;
  }

  /** Runs `work` with `segment` added to the current path. */
  #under<T>(segment: Segment, work: () => T): T {
    this.#path.push(segment);
    const result = work();
    this.#path.pop();
    return result;
  }

  #sameAt(segment: Segment, a: Json | undefined, b: Json | undefined, report?: JsonDifferenceListener): boolean {
    this.#path.push(segment);
    const same = this.same(a, b, report);
    this.#path.pop();
    return same;
  }

  #sameObjects(a: Map<string, Json>, b: Map<string, Json>, report?: JsonDifferenceListener): boolean {
    let same = true;
    for (const [key, value] of a) {
      same = this.#sameAt(key, value, b.get(key), report) && same;
      if (!same && !report) return false;
    }
    for (const [key, value] of b) if (!a.has(key)) same = this.#sameAt(key, undefined, value, report) && same;
    return same;
  }

  #sameLists(a: Json[], b: Json[], report?: JsonDifferenceListener): boolean {
    if (!report && a.length !== b.length) return false;
    const rule = this.rules.arrayAt(this.#path) ?? 'ordered';
    if (rule === 'ordered') {
      const sameAt = (i: number): boolean => i < a.length && i < b.length && this.#sameAt(i, a[i], b[i]);
      return report ? this.#sameOrdered(a, b, sameAt, report) : a.every((_, i) => sameAt(i));
    }
    const { pairs, stable, candidate } =
      rule === 'unordered' ? this.#pairUnordered(a, b) : this.#pairByKey(a, b, rule.key);
    const results = [
      ...pairs.map(([i, j]) => this.#sameAt(i, a[i], b[j], report)),
      ...stable.map((i) => this.#sameAt(i, a[i], undefined, report)),
      ...candidate.map((j) => this.#sameAt(j, undefined, b[j], report)),
    ];
    return !results.includes(false);
  }

  /**
   * Compares ordered lists. Items that only moved are set aside, so that a shuffle is one difference and hides no
   * other.
   */
  #sameOrdered(a: Json[], b: Json[], sameAt: (i: number) => boolean, report: JsonDifferenceListener): boolean {
    const kept = new Set([...a.keys()].filter(sameAt));
    if (kept.size === a.length && kept.size === b.length) return true;
    const others = (items: Json[]): number[] => [...items.keys()].filter((i) => !kept.has(i));
    const moved = this.#pairIdentical(a, b, { pairs: [], stable: others(a), candidate: others(b) });
    const changed = pairInOrder(moved).pairs.filter(([i, j]) => !this.#sameAt(i, a[i], b[j], report));
    if (a.length !== b.length) return this.#differ('length', a, b, report);
    const settled = [...moved.pairs, ...[...kept].map((i): [number, number] => [i, i])];
    // Between lists that are mostly different, an item in common is chance, and so is its place.
    const isOrderMeaningful = this.rules.learnsNoise || 3 * changed.length <= a.length;
    if (changed.length === 0 || (isOrderMeaningful && isReordered(settled))) this.#differ('order', a, b, report);
    return false;
  }

  /** Pairs identical items first, and then the most similar. Long lists are paired in sorted order instead. */
  #pairUnordered(a: Json[], b: Json[], open = unpaired(a, b)): Pairing {
    const numeric = (items: Json[]): boolean => items.every((item) => item instanceof JsonNumber);
    const sorted = <Key>(rest: Pairing, key: (item: Json, i: number) => Key): Pairing => {
      const sort = (places: number[], items: Json[]): number[] =>
        places
          .map((i) => ({ i, key: key(items[i] as Json, i) }))
          .sort((x, y) => Number(x.key > y.key) - Number(x.key < y.key))
          .map(({ i }) => i);
      return pairInOrder({ pairs: [], stable: sort(rest.stable, a), candidate: sort(rest.candidate, b) });
    };
    // Setting equal numbers aside first could part neighbours that a tolerance would have matched.
    if (a.length === b.length && numeric(a) && numeric(b) && this.#under(0, this.#tolerance)) {
      return sorted(open, (item) => Number((item as JsonNumber).text));
    }
    const identical = this.#pairIdentical(a, b, open);
    const rest =
      pairBySimilarity(identical, (i, j) => this.#under(i, () => this.#similarity(a[i], b[j]))) ??
      sorted(identical, (item, i) => this.#under(i, () => this.#canonical(item)));
    return { ...rest, pairs: [...identical.pairs, ...rest.pairs] };
  }

  #pairByKey(a: Json[], b: Json[], key: string): Pairing {
    const keyOf = (item: Json | undefined): string | undefined => {
      const value = item instanceof Map ? item.get(key) : undefined;
      return value === undefined ? undefined : this.#canonical(value);
    };
    // Identical items are paired first, since a key may be repeated.
    const identical = this.#pairIdentical(a, b, unpaired(a, b));
    const keyed = pairByLabel(
      identical,
      (i) => keyOf(a[i]),
      (j) => keyOf(b[j]),
    );
    const having = (items: Json[], places: number[], has: boolean): number[] =>
      places.filter((i) => (keyOf(items[i]) !== undefined) === has);
    const keyless = { pairs: [], stable: having(a, keyed.stable, false), candidate: having(b, keyed.candidate, false) };
    const rest = this.#pairUnordered(a, b, keyless);
    return {
      pairs: [...identical.pairs, ...keyed.pairs, ...rest.pairs],
      stable: [...having(a, keyed.stable, true), ...rest.stable],
      candidate: [...having(b, keyed.candidate, true), ...rest.candidate],
    };
  }

  #pairIdentical(a: Json[], b: Json[], open: Pairing): Pairing {
    if (open.stable.length === 0 || open.candidate.length === 0) return open;
    const labelIn = (items: Json[]) => (i: number) => this.#under(i, () => this.#canonical(items[i] as Json));
    return pairByLabel(open, labelIn(a), labelIn(b));
  }

  /**
   * Returns the share of two objects' members that are the same. Other values score 1 if they are the same, or else 0.
   */
  #similarity(a: Json | undefined, b: Json | undefined): number {
    if (!(a instanceof Map && b instanceof Map)) return this.same(a, b) ? 1 : 0;
    let shared = 0;
    for (const [key, value] of a) if (this.#sameAt(key, value, b.get(key))) shared++;
    return shared / Math.max(1, a.size, b.size);
  }

  /** Returns a string that is equal for two values just when they are the same under every rule but tolerance. */
  #canonical(value: Json): string {
    this.#spend(typeof value === 'string' ? 1 + (value.length >> 6) : 2);
    if (this.rules.ignores(this.#path)) return '';
    if (value instanceof JsonNumber) return value.exact;
    if (typeof value !== 'object' || value === null) return JSON.stringify(value);
    const labelAt = (segment: Segment, item: Json): string => this.#under(segment, () => this.#canonical(item));
    if (value instanceof Map) {
      const members = [...value].flatMap(([key, item]) => {
        const label = labelAt(key, item);
        return label ? `${JSON.stringify(key)}:${label}` : [];
      });
      return `{${members.sort()}}`;
    }
    const items = value.map((item, i) => labelAt(i, item));
    return `[${(this.rules.arrayAt(this.#path) ?? 'ordered') === 'ordered' ? items : items.sort()}]`;
  }
}

export function compareJson(stable: Json, candidate: Json, rules: FieldRules, report: JsonDifferenceListener): void {
  new JsonComparer(rules).same(stable, candidate, report);
}
