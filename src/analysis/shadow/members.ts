// Reads what a repeat to stable says of a field in which the candidate differed, and of each of that field's members.
import { isStatusPath } from '../../common/statuses.js';
import { type FieldDifference, fieldId, TOO_MANY_FIELDS } from './fields.js';

const isBeneath = (path: string, parent: string): boolean =>
  parent === 'body' ? /^[$b]/.test(path) : path.startsWith(parent) && /^[.[ ]?$/.test(path[parent.length] ?? '');

/** Whether stable's repeat had so different a shape that it cannot say how this field would have come out. */
export function obscures(other: FieldDifference, { path }: FieldDifference): boolean {
  if (isStatusPath(other.path)) return true;
  return other.kind !== 'value' && other.kind !== 'order' && isBeneath(path, other.path);
}

/** Returns the ids of a difference's members, when it is counted under `path`. A field in a lump is one member of it. */
export const membersOf = (difference: FieldDifference, path: string): number[] =>
  path === difference.path ? (difference.members ?? []) : [fieldId(difference)];

/**
 * Returns a test of whether stable's repeat varied in a member of one of the candidate's differences. The test returns
 * undefined if the repeat cannot say.
 */
export function variedMembers(
  repeat: FieldDifference[],
): (difference: FieldDifference, member: number) => boolean | undefined {
  const varied = new Set(repeat.flatMap((one) => [fieldId(one), ...(one.members ?? [])]));
  const isCut = repeat.some(({ path }) => path === TOO_MANY_FIELDS);

  function resultForRest(difference: FieldDifference): boolean | undefined {
    if (isCut || repeat.some((other) => obscures(other, difference))) return undefined;
    if (!difference.path.includes('[*]')) return false;
    // Where a list's items come and go, the position that differs is chance. So a position has held still only if the
    // repeat differed in none but those in which the candidate did.
    const own = new Set(difference.members);
    const same = repeat.find(({ kind, path }) => kind === difference.kind && path === difference.path);
    return same?.members?.some((member) => !own.has(member)) ?? false;
  }

  const results = new Map<FieldDifference, boolean | undefined>();
  return (difference, member) => {
    if (varied.has(member)) return true;
    if (!results.has(difference)) results.set(difference, resultForRest(difference));
    return results.get(difference);
  };
}
