// Counts the differences that one process of the gateway has seen for a mirror, by route and field, in bounded memory.
import { isStatusPath } from '../../common/statuses.js';
import type { DifferencesView } from '../../spec/admin-api/mirrors.js';
import { fieldsWithExamples } from './examples.js';
import { type FieldDifference, fieldId, OTHER_FIELDS, TOO_MANY_FIELDS } from './fields.js';
import { type FieldLookup, HiddenDifferences } from './hidden-differences.js';
import { obscures } from './members.js';
import {
  addFieldCounts,
  emptyFieldCounts,
  type FieldCounts,
  type FieldVerdict,
  fieldVerdict,
  ownVerdict,
} from './noise.js';
import type { RepeatNeed } from './suspects.js';
import { keyOf, type RouteGroup, type TrackedField, type TrackerContext } from './tracked-fields.js';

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

const WORST_FIRST = ['error', 'mismatch', 'undecided', 'noise'] as const;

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
  readonly #hidden: HiddenDifferences;

  constructor(
    private readonly examplesPerField: number,
    context?: TrackerContext,
  ) {
    const fields: FieldLookup = {
      fieldFor: (group, difference) => this.#fieldFor(group, difference),
      pathIn: (group, difference) => this.#pathIn(group, difference),
      verdict: (field) => this.#verdict(field),
      group: (route) => this.#groups.get(route),
    };
    this.#hidden = new HiddenDifferences(fields, context);
  }

  /** Begins a step. What was learned of the noise stays. */
  startStep(): void {
    this.#patterns = new Map();
    this.#step = { compared: 0, unsorted: 0 };
    this.#hidden.startStep();
  }

  /** Returns the ids of the fields that `diffFields` is to report by themselves, for a request and for its repeat. */
  singledOutIn(route: string): Set<number> | undefined {
    const singledOut = this.#groups.get(route)?.singledOut;
    return singledOut?.size ? new Set(singledOut.keys()) : undefined;
  }

  /**
   * Counts one comparison, and returns the worst verdict so far on its fields. `id` is that of the copied request, and
   * `ownRoute` is the request's own route if `route` stands for several.
   */
  record(
    route: string,
    repeatable: boolean,
    differences: FieldDifference[],
    id = '',
    ownRoute?: string,
  ): ComparisonResult {
    const group = this.#groups.get(route) ?? {
      route,
      repeatable,
      compared: 0,
      fields: new Map(),
      singledOut: new Map(),
    };
    this.#groups.set(route, group);
    group.compared++;
    if (differences[0]?.kind !== 'error') this.#step.compared++;
    if (differences.length === 0) return 'match';

    this.#hidden.record(group, differences, ownRoute);
    const fields = this.#byField(group, [...differences, ...this.#hidden.changedShapes(group, differences)]);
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
  recordRepeat(route: string, differences: FieldDifference[], repeat: FieldDifference[], ownRoute?: string): void {
    const group = this.#groups.get(route) as RouteGroup;
    const varied = new Set(repeat.map((difference) => this.#knownField(group, difference)));
    const fields = this.#byField(group, differences);
    for (const [field, difference] of fields) {
      if (field.path === TOO_MANY_FIELDS) continue;
      if (varied.has(field)) this.#add(field, { repeats: 1, varied: 1 });
      else if (!repeat.some((other) => obscures(other, difference))) this.#add(field, { repeats: 1 });
    }
    this.#hidden.recordRepeat(group, differences, repeat, ownRoute);
  }

  /** Says what a repeat of this request would be good for. `chance` is a random number below 1. */
  repeatNeed(route: string, differences: FieldDifference[], chance: number, ownRoute?: string): RepeatNeed {
    if (differences.length === 0 || differences[0]?.kind === 'error') return 'none';
    if (chance < RECHECK_SHARE) return 'verdict';
    const group = this.#groups.get(route) as RouteGroup;
    const isOpen = (difference: FieldDifference): boolean =>
      difference.path !== TOO_MANY_FIELDS && ownVerdict(this.#fieldFor(group, difference)) === 'undecided';
    return differences.some(isOpen) ? 'verdict' : this.#hidden.repeatNeed(group, differences, ownRoute);
  }

  /** Returns the counts in the form that the admin API serves. */
  view(): DifferencesView {
    const shown = fieldsWithExamples(this.#fields, (field) => this.#verdict(field));
    return {
      compared: this.#step.compared,
      unsorted: this.#step.unsorted + this.#hidden.doubtfulReplies(),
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
  #pathIn({ fields, singledOut }: RouteGroup, { path, kind }: FieldDifference): string {
    if (isStatusPath(path) || path === TOO_MANY_FIELDS || fields.has(keyOf({ path, kind }))) return path;
    if (singledOut.size > 0 && singledOut.has(fieldId({ path, kind }))) return path;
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
    if (group.singledOut.has(fieldId(field))) group.singledOut.set(fieldId(field), field);
    return field;
  }
}
