// Looks for the differences that a field's verdict of noise would hide: one wrong member among noisy ones (suspects.ts),
// and a value that has changed its shape (shape-watch.ts). What it finds becomes a field of its own in the tracker.
import { type FieldDifference, fieldId, OTHER_FIELDS, TOO_MANY_FIELDS } from './fields.js';
import { hashOf } from './hash.js';
import { membersOf, variedMembers } from './members.js';
import type { FieldVerdict } from './noise.js';
import { RecentMap } from './recent-map.js';
import { ShapeWatch } from './shape-watch.js';
import { type RepeatNeed, SINGLE_OUT_AT, type Suspect, Suspects } from './suspects.js';
import { keyOf, type RouteGroup, type TrackedField, type TrackerContext } from './tracked-fields.js';

/** Beyond the tracker's own limits, there is room for this many fields that were singled out, in one route and in all. */
const MAX_SINGLED_OUT = { group: 100, all: 1000 };
const MAX_SHAPE_WATCHES = 10_000;
/** A route is singled out of its group if it has at least this share of the differences in a field that is not noise. */
const MIN_ROUTE_SHARE = 0.2;

/** A member of a field. With `ownRoute` it is that route's part of the field, in a group of several routes. */
interface Member {
  field: TrackedField;
  id: number;
  ownRoute?: string;
}

/** The tracker's fields, as this file reads them. */
export interface FieldLookup {
  fieldFor(group: RouteGroup, difference: FieldDifference): TrackedField;
  pathIn(group: RouteGroup, difference: FieldDifference): string;
  verdict(field: TrackedField): FieldVerdict;
  group(route: string): RouteGroup | undefined;
}

export class HiddenDifferences {
  readonly #suspects = new Suspects<Member>();
  readonly #shapes = new RecentMap<string, ShapeWatch>(MAX_SHAPE_WATCHES);
  #singledOut = 0;

  constructor(
    private readonly fields: FieldLookup,
    private readonly context: TrackerContext | undefined,
  ) {}

  startStep(): void {
    this.#suspects.startStep();
  }

  record(group: RouteGroup, differences: FieldDifference[], ownRoute?: string): void {
    this.#forEachMember(group, differences, ownRoute, (key) => this.#suspects.sight(key));
  }

  recordRepeat(group: RouteGroup, differences: FieldDifference[], repeat: FieldDifference[], ownRoute?: string): void {
    const hasVaried = variedMembers(repeat);
    this.#forEachMember(group, differences, ownRoute, (key, member, difference) => {
      const result = hasVaried(difference, member.id);
      const suspect = result === undefined ? undefined : this.#suspects.addRepeat(key, result, member);
      if (suspect) this.#singleOutSuspect(suspect);
    });
  }

  repeatNeed(group: RouteGroup, differences: FieldDifference[], ownRoute?: string): RepeatNeed {
    let need: RepeatNeed = 'none';
    this.#forEachMember(group, differences, ownRoute, (key) => {
      const own = need === 'verdict' ? 'none' : this.#suspects.needOf(key);
      if (own !== 'none') need = own;
    });
    return need;
  }

  /** Returns how many replies of this step have passed as noise, and may be wrong. */
  doubtfulReplies(): number {
    return this.#suspects.doubtfulReplies((member) => this.#isHidden(member));
  }

  /** Visits the members that differ in a reply. `key` tells a member from those of other routes. */
  #forEachMember(
    group: RouteGroup,
    differences: FieldDifference[],
    ownRoute: string | undefined,
    visit: (key: number, member: Member, difference: FieldDifference) => void,
  ): void {
    if (!group.repeatable) return;
    const routeHash = hashOf(group.route);
    for (const difference of differences) {
      if (difference.kind === 'error' || difference.path === TOO_MANY_FIELDS) continue;
      const field = this.fields.fieldFor(group, difference);
      for (const id of membersOf(difference, field.path)) visit(id ^ routeHash, { field, id }, difference);
      if (!ownRoute) continue;
      const id = fieldId(difference);
      visit(id ^ hashOf(ownRoute), { field, id, ownRoute }, difference);
    }
  }

  /** Gives a suspect counts of its own, unless its field already shows it for what it is. */
  #singleOutSuspect({ owner: { field, id, ownRoute }, score, sightings }: Suspect<Member>): void {
    const isNoise = this.fields.verdict(field) === 'noise';
    const isSure = score >= SINGLE_OUT_AT;
    if (!ownRoute) {
      if (isSure && (isNoise || field.path === OTHER_FIELDS)) this.#singleOut(field.group, id);
    } else if (isNoise ? isSure : sightings >= MIN_ROUTE_SHARE * field.count) {
      this.context?.singleOutRoute(ownRoute);
    }
  }

  #singleOut({ singledOut }: RouteGroup, id: number): void {
    if (singledOut.has(id) || singledOut.size >= MAX_SINGLED_OUT.group || this.#singledOut >= MAX_SINGLED_OUT.all)
      return;
    singledOut.set(id, undefined);
    this.#singledOut++;
  }

  /** Whether a member's differences pass as its field's noise, and it has no verdict of its own yet. */
  #isHidden({ field, id, ownRoute }: Member): boolean {
    const own = ownRoute ? this.fields.group(ownRoute)?.fields.get(keyOf(field)) : field.group.singledOut.get(id);
    return this.fields.verdict(field) === 'noise' && (!own || this.fields.verdict(own) === 'undecided');
  }

  /** Returns a difference of the kind `shape` for each noisy field whose value is unlike stable's values. */
  changedShapes(group: RouteGroup, differences: FieldDifference[]): FieldDifference[] {
    const instances = this.context?.stableInstances() ?? 1;
    const changed: FieldDifference[] = [];
    for (const difference of differences) {
      for (const sample of difference.samples ?? []) {
        const key = `${group.route} ${sample.word} ${sample.path}`;
        const watch = this.#shapes.get(key) ?? new ShapeWatch();
        this.#shapes.set(key, watch);
        const change = watch.add(sample, instances);
        if (!change || this.fields.verdict(this.fields.fieldFor(group, difference)) !== 'noise') continue;
        changed.push(change);
        // A field in a lump is sampled only now and then, and would have no name.
        if (difference.path === OTHER_FIELDS) this.#singleOut(group, fieldId({ kind: 'value', path: sample.path }));
        if (this.fields.pathIn(group, change) !== change.path) this.#singleOut(group, fieldId(change));
      }
    }
    return changed;
  }
}
