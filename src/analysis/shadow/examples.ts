// Chooses the fields whose examples may leave the gateway.
import { withoutNumber } from '../../common/markup-names.js';
import { isSteadyOnStable } from '../causes/changes.js';
import type { FieldCounts, FieldVerdict } from './noise.js';

const MAX_FIELDS_WITH_EXAMPLES = 150;

/**
 * What is noise, or may well be, is often an id or a token, and no example of it is given out. Each path gets an
 * example before any gets a second, so that a change on many endpoints does not crowd out a rare one.
 */
export function fieldsWithExamples<Field extends FieldCounts>(
  fields: Field[],
  verdictOf: (field: Field) => FieldVerdict,
): Set<Field> {
  const isShown = (field: Field): boolean =>
    verdictOf(field) === 'undecided' ? isSteadyOnStable(field) : verdictOf(field) !== 'noise';
  const commonest = fields.filter(isShown).sort((a, b) => b.count - a.count);
  const firsts = new Map(commonest.toReversed().map((field) => [`${field.kind} ${withoutNumber(field.path)}`, field]));
  return new Set([...new Set([...firsts.values(), ...commonest])].slice(0, MAX_FIELDS_WITH_EXAMPLES));
}
