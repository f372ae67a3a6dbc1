// Removes the differences that a person has accepted from what the gateway has counted, before that is judged.

import { withoutNumber } from '../../common/markup-names.js';
import type { DifferencesView, ShadowView } from '../../spec/admin-api/mirrors.js';
import { type Change, directionOf } from './changes.js';

/** A gateway of version 0.7.0 or earlier cuts a pattern that has a mismatch to this many fields. */
const CUT_PATTERN_LENGTH = 12;

/** Which differences an accepted change covers. */
export interface AcceptedDifference extends Pick<Change, 'kind' | 'direction' | 'paths'> {
  /** Absent if it covers every endpoint. */
  route?: string;
}

type Field = DifferencesView['groups'][number]['fields'][number];

/** Errors are never acceptable. Nor are the fields that were counted together, since any new one could be among them. */
export const isAcceptable = ({ kind, paths }: Pick<Change, 'kind' | 'paths'>): boolean =>
  kind !== 'error' && !paths.some((path) => path.startsWith('('));

/** A change that was seen on several endpoints is in code that they share, so it is accepted on the others too. */
export const scopeOf = ({ kind, direction, paths, routes, routeCount }: Change): AcceptedDifference => ({
  kind,
  direction,
  paths,
  route: routeCount === 1 ? routes[0] : undefined,
});

function covers(accepted: AcceptedDifference, route: string, field: Field): boolean {
  if (accepted.kind !== field.kind || (accepted.route ?? route) !== route) return false;
  if (accepted.direction !== 0 && accepted.direction !== directionOf(field)) return false;
  return accepted.paths.includes(field.path) || accepted.paths.includes(withoutNumber(field.path));
}

function withoutFields(ledger: DifferencesView, accepted: AcceptedDifference[]): DifferencesView {
  const removedFrom = new Map<number, DifferencesView['groups'][number]>();
  const groups = ledger.groups.map((group) => {
    const kept = { ...group, fields: [] as Field[] };
    for (const field of group.fields) {
      if (accepted.some((one) => covers(one, group.route, field))) removedFrom.set(field.id, kept);
      else kept.fields.push(field);
    }
    return kept;
  });
  const patterns = ledger.patterns.flatMap((pattern) => {
    const fields = pattern.fields.filter((id) => !removedFrom.has(id));
    if (fields.length > 0) return [{ ...pattern, fields }];
    const group = removedFrom.get(pattern.fields[0] ?? -1);
    if (!group || pattern.fields.length !== CUT_PATTERN_LENGTH) return [];
    // The cut may have dropped a new difference, so the endpoint's other fields count at the rates that they have had.
    return group.fields
      .filter(({ kind }) => kind !== 'error')
      .map(({ id, count }) => ({
        ...pattern,
        fields: [id],
        count: Math.round((pattern.count * count) / group.compared),
      }));
  });
  return { ...ledger, groups, patterns };
}

/** Returns the views as if the accepted fields had never differed. A reply that differs elsewhere too still counts. */
export function withoutAccepted(views: ShadowView[], accepted: AcceptedDifference[] = []): ShadowView[] {
  const allowed = accepted.filter(isAcceptable);
  return allowed.length > 0 ? views.map((view) => ({ ...view, ledger: withoutFields(view.ledger, allowed) })) : views;
}
