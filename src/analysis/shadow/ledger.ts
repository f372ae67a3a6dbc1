// Counts the differences that a mirror has seen, in bounded memory.
import type { Example, LedgerView } from '../../spec/admin-api/mirrors.js';
import { type FieldDifference, OTHER_FIELDS } from './fields.js';
import { addCounts, type FieldCounts, type FieldVerdict, noCounts, ownVerdict, verdictOn } from './noise.js';

/** Past the first of these, a group's new fields go by their last name. Past the others, they are lumped together. */
const MAX_OWN_PATHS = 100;
const MAX_GROUP_FIELDS = 200;
const MAX_FIELDS = 2500;
const MAX_PATTERNS = 2000;
const MAX_PATTERN_FIELDS = 12;
const MAX_FIELDS_WITH_EXAMPLES = 100;
/** The share of replies whose fields are all settled that is repeated all the same, in case a verdict was wrong. */
const RECHECK = 0.01;

export type Result = 'match' | FieldVerdict;

interface Group {
  route: string;
  repeatable: boolean;
  compared: number;
  fields: Map<string, Field>;
}

interface Field extends FieldCounts {
  id: number;
  group: Group;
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

export class Ledger {
  readonly #groups = new Map<string, Group>();
  readonly #fields: Field[] = [];
  readonly #pooled = new Map<string, FieldCounts>();
  /** How many replies of this step differed in just these fields. A verdict on a field then also holds for its past. */
  #patterns = new Map<string, number>();
  #step = { compared: 0, unsorted: 0 };

  constructor(private readonly examplesPerField: number) {}

  /** Begins a step. What was learned of the noise stays. */
  mark(): void {
    this.#patterns = new Map();
    this.#step = { compared: 0, unsorted: 0 };
  }

  /** Counts one comparison, and says how it stands by what is known so far. `id` is the copy's. */
  record(route: string, repeatable: boolean, differences: FieldDifference[], id = ''): Result {
    const group = this.#groups.get(route) ?? { route, repeatable, compared: 0, fields: new Map() };
    this.#groups.set(route, group);
    group.compared++;
    if (differences[0]?.kind !== 'error') this.#step.compared++;
    if (differences.length === 0) return 'match';

    const fields = this.#byField(group, differences);
    for (const [field, { lean, example }] of fields) {
      this.#add(field, { count: 1, up: Number(lean > 0), down: Number(lean < 0) });
      if (example && field.examples.length < this.examplesPerField) field.examples.push({ id, ...example });
    }
    const verdicts = [...fields.keys()].map((field) => ({ id: field.id, verdict: this.#verdict(field) }));
    const open = (['mismatch', 'undecided'] as const).flatMap((wanted) =>
      verdicts.filter(({ verdict }) => verdict === wanted),
    );
    // Only a mismatch is sure to keep standing, so the fields that are cut may matter if there is none.
    if (open.length > 0)
      this.#countPattern(
        open.map((one) => one.id),
        open[0]?.verdict === 'mismatch',
      );
    return WORST_FIRST.find((worst) => verdicts.some(({ verdict }) => verdict === worst)) as FieldVerdict;
  }

  /** Takes in how stable's second reply differed from its first, for a request on which the candidate differed. */
  recordRepeat(route: string, differences: FieldDifference[], repeat: FieldDifference[]): void {
    const group = this.#groups.get(route) as Group;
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
    if (chance < RECHECK) return true;
    const group = this.#groups.get(route) as Group;
    return differences.some((difference) => ownVerdict(this.#fieldFor(group, difference)) === 'undecided');
  }

  view(): LedgerView {
    // What is noise, or may be, is often an id or a token, and no example of it is given out.
    const telling = this.#fields.filter((field) => ['mismatch', 'error'].includes(this.#verdict(field)));
    const shown = new Set(telling.sort((a, b) => b.count - a.count).slice(0, MAX_FIELDS_WITH_EXAMPLES));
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

  /** Differences that are lumped into one field lean only if they all lean the same way. */
  #byField(group: Group, differences: FieldDifference[]): Map<Field, FieldDifference> {
    const fields = new Map<Field, FieldDifference>();
    for (const difference of differences) {
      const field = this.#fieldFor(group, difference);
      const first = fields.get(field) ?? difference;
      fields.set(field, first.lean === difference.lean ? first : { ...first, lean: 0 });
    }
    return fields;
  }

  #countPattern(ids: number[], settled: boolean): void {
    const key = String(settled ? ids.slice(0, MAX_PATTERN_FIELDS) : ids);
    const count = this.#patterns.get(key);
    if (count === undefined && this.#patterns.size >= MAX_PATTERNS) this.#step.unsorted++;
    else this.#patterns.set(key, (count ?? 0) + 1);
  }

  #verdict(field: Field): FieldVerdict {
    return verdictOn(field, field.group.repeatable, this.#pooled.get(keyOf(field)));
  }

  #add(field: Field, more: Partial<FieldCounts>): void {
    addCounts(field, more);
    if (!field.group.repeatable) return;
    const pooled = this.#pooled.get(keyOf(field)) ?? noCounts(field.path, field.kind);
    this.#pooled.set(keyOf(field), pooled);
    addCounts(pooled, more);
  }

  #pathIn({ fields }: Group, { path, kind }: FieldDifference): string {
    if (path === 'status' || fields.has(keyOf({ path, kind }))) return path;
    const full = this.#fields.length >= MAX_FIELDS || fields.size >= MAX_GROUP_FIELDS;
    if (!full && fields.size < MAX_OWN_PATHS) return path;
    const name = path[0] === '$' ? /\.[^.[\]"]+$/.exec(path)?.[0] : undefined;
    return name && (!full || fields.has(keyOf({ path: `$.${name}`, kind }))) ? `$.${name}` : OTHER_FIELDS;
  }

  #knownField(group: Group, difference: FieldDifference): Field | undefined {
    return group.fields.get(keyOf({ path: this.#pathIn(group, difference), kind: difference.kind }));
  }

  #fieldFor(group: Group, difference: FieldDifference): Field {
    const known = this.#knownField(group, difference);
    if (known) return known;
    const field = {
      ...noCounts(this.#pathIn(group, difference), difference.kind),
      id: this.#fields.length,
      group,
      examples: [],
    };
    this.#fields.push(field);
    group.fields.set(keyOf(field), field);
    return field;
  }
}
