// Counts the differences that one process of the gateway has seen for a mirror, by route and field, in bounded memory.

import type { DifferencesView, Example } from '../../spec/admin-api/mirrors.js';
import { fieldsWithExamples } from './examples.js';
import { type FieldDifference, OTHER_FIELDS } from './fields.js';
import {
  addFieldCounts,
  emptyFieldCounts,
  type FieldCounts,
  type FieldVerdict,
  fieldVerdict,
  ownVerdict,
} from './noise.js';

/** Once a route has this many fields, its new ones go by their last name alone. */
const MAX_OWN_PATHS = 100;
/** Once a route, or all routes together, have this many fields, new ones are lumped together as `OTHER_FIELDS`. */
const MAX_GROUP_FIELDS = 200;
const MAX_FIELDS = 2500;
/** A pattern is the set of fields in which one reply differed. */
const MAX_PATTERNS = 2000;
/** This share of requests is repeated even if all their fields have a verdict, in case a verdict was wrong. */
const RECHECK_SHARE = 0.01;

export type ComparisonResult = 'match' | FieldVerdict;

interface RouteGroup {
  route: string;
  /** Whether stable may be asked again for this route's requests, which is not so for writes. */
  repeatable: boolean;
  compared: number;
  fields: Map<string, TrackedField>;
}

interface TrackedField extends FieldCounts {
  id: number;
  group: RouteGroup;
  examples: Example[];
}

const keyOf = ({ kind, path }: Pick<FieldCounts, 'kind' | 'path'>): string => `${kind} ${path}`;
const WORST_FIRST = ['error', 'mismatch', 'undecided', 'noise'] as const;

const isBeneath = (path: string, parent: string): boolean =>
  parent === 'body' ? /^[$b]/.test(path) : path.startsWith(parent) && /^[.[ ]?$/.test(path[parent.length] ?? '');

/** Whether stable's repeat had so different a shape that it cannot say how this field would have come out. */
function obscures(other: FieldDifference, { path }: FieldDifference): boolean {
  if (other.path === 'status') return true;
  return other.kind !== 'value' && other.kind !== 'order' && isBeneath(path, other.path);
}

export class DifferenceTracker {
  readonly #groups = new Map<string, RouteGroup>();
  readonly #fields: TrackedField[] = [];
  /** The counts of each field, added up over all repeatable routes. */
  readonly #pooled = new Map<string, FieldCounts>();
  /**
   * How many replies of this step differed in just these fields, so that a later verdict on a field applies to them.
   */
  #patterns = new Map<string, number>();
  /** `unsorted` counts the replies whose pattern found no room. They stay undecided. */
  #step = { compared: 0, unsorted: 0 };

  constructor(private readonly examplesPerField: number) {}

  /** Begins a step. What was learned of the noise stays. */
  startStep(): void {
    this.#patterns = new Map();
    this.#step = { compared: 0, unsorted: 0 };
  }

  /** Counts one comparison, and returns the worst verdict so far on its fields. `id` is that of the copied request. */
  record(route: string, repeatable: boolean, differences: FieldDifference[], id = ''): ComparisonResult {
    const group = this.#groups.get(route) ?? { route, repeatable, compared: 0, fields: new Map() };
    this.#groups.set(route, group);
    group.compared++;
    if (differences[0]?.kind !== 'error') this.#step.compared++;
    if (differences.length === 0) return 'match';

    const fields = this.#byField(group, differences);
    for (const [field, { direction, example }] of fields) {
      this.#add(field, { count: 1, up: Number(direction > 0), down: Number(direction < 0) });
      if (example && field.examples.length < this.examplesPerField) field.examples.push({ id, ...example });
    }
    const verdicts = [...fields.keys()].map((field) => ({ id: field.id, verdict: this.#verdict(field) }));
    const open = (['mismatch', 'undecided'] as const).flatMap((wanted) =>
      verdicts.filter(({ verdict }) => verdict === wanted),
    );
    // Noise is left out of a pattern. All else stays, since a person may accept some of its fields and not others.
    if (open.length > 0) this.#countPattern(open.map((field) => field.id));
    return WORST_FIRST.find((worst) => verdicts.some(({ verdict }) => verdict === worst)) as FieldVerdict;
  }

  /** Counts how stable's second reply differed from its first, for a request on which the candidate differed. */
  recordRepeat(route: string, differences: FieldDifference[], repeat: FieldDifference[]): void {
    const group = this.#groups.get(route) as RouteGroup;
    const varied = new Set(repeat.map((difference) => this.#knownField(group, difference)));
    const fields = this.#byField(group, differences);
    for (const [field, difference] of fields) {
      if (varied.has(field)) this.#add(field, { repeats: 1, varied: 1 });
      else if (!repeat.some((other) => obscures(other, difference))) this.#add(field, { repeats: 1 });
    }
  }

  /** Whether a repeat of this request would help to settle a field. `chance` is a random number below 1. */
  wantsRepeat(route: string, differences: FieldDifference[], chance: number): boolean {
    if (differences.length === 0 || differences[0]?.kind === 'error') return false;
    if (chance < RECHECK_SHARE) return true;
    const group = this.#groups.get(route) as RouteGroup;
    return differences.some((difference) => ownVerdict(this.#fieldFor(group, difference)) === 'undecided');
  }

  /** Returns the counts in the form that the admin API serves. */
  view(): DifferencesView {
    const shown = fieldsWithExamples(this.#fields, (field) => this.#verdict(field));
    return {
      ...this.#step,
      groups: [...this.#groups.values()].map(({ route, repeatable, compared, fields }) => ({
        route,
        repeatable,
        compared,
        fields: [...fields.values()].map((field) => {
          const { group: _, examples, ...counts } = field;
          return { ...counts, examples: shown.has(field) ? examples : [] };
        }),
      })),
      patterns: [...this.#patterns].map(([ids, count]) => ({ fields: ids.split(',').map(Number), count })),
    };
  }

  /** Maps differences to their fields. Those lumped into one field have a direction only if they all have the same. */
  #byField(group: RouteGroup, differences: FieldDifference[]): Map<TrackedField, FieldDifference> {
    const fields = new Map<TrackedField, FieldDifference>();
    for (const difference of differences) {
      const field = this.#fieldFor(group, difference);
      const first = fields.get(field) ?? difference;
      fields.set(field, first.direction === difference.direction ? first : { ...first, direction: 0 });
    }
    return fields;
  }

  #countPattern(ids: number[]): void {
    const key = String(ids);
    const count = this.#patterns.get(key);
    if (count === undefined && this.#patterns.size >= MAX_PATTERNS) this.#step.unsorted++;
    else this.#patterns.set(key, (count ?? 0) + 1);
  }

  #verdict(field: TrackedField): FieldVerdict {
    return fieldVerdict(field, field.group.repeatable, this.#pooled.get(keyOf(field)));
  }

  #add(field: TrackedField, more: Partial<FieldCounts>): void {
    addFieldCounts(field, more);
    if (!field.group.repeatable) return;
    const pooled = this.#pooled.get(keyOf(field)) ?? emptyFieldCounts(field.path, field.kind);
    this.#pooled.set(keyOf(field), pooled);
    addFieldCounts(pooled, more);
  }

  /** Returns the path that a difference is counted under, which is a coarser one when its route has many fields. */
  #pathIn({ fields }: RouteGroup, { path, kind }: FieldDifference): string {
    if (path === 'status' || fields.has(keyOf({ path, kind }))) return path;
    const full = this.#fields.length >= MAX_FIELDS || fields.size >= MAX_GROUP_FIELDS;
    if (!full && fields.size < MAX_OWN_PATHS) return path;
    const name = path[0] === '$' ? /\.[^.[\]"]+$/.exec(path)?.[0] : undefined;
    return name && (!full || fields.has(keyOf({ path: `$.${name}`, kind }))) ? `$.${name}` : OTHER_FIELDS;
  }

  #knownField(group: RouteGroup, difference: FieldDifference): TrackedField | undefined {
    return group.fields.get(keyOf({ path: this.#pathIn(group, difference), kind: difference.kind }));
  }

  #fieldFor(group: RouteGroup, difference: FieldDifference): TrackedField {
    const known = this.#knownField(group, difference);
    if (known) return known;
    const field = {
      ...emptyFieldCounts(this.#pathIn(group, difference), difference.kind),
      id: this.#fields.length,
      group,
      examples: [],
    };
    this.#fields.push(field);
    group.fields.set(keyOf(field), field);
    return field;
  }
}
