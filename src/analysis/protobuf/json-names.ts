// A decoded field has its JSON name, since servers disagree on what they call it. A rule may use either name.
import { protoCamelCase } from '@bufbuild/protobuf/reflect';
import type { Rules } from '../diff/types.js';

/** The rule is also kept as it was written, since it may name the key of a map. */
export const withJsonNames = (fields: string[] = []): string[] => [
  ...new Set([...fields, ...fields.map(protoCamelCase)]),
];

const byBothNames = <Rule>(rules: Record<string, Rule> = {}): Record<string, Rule> =>
  Object.fromEntries(
    Object.entries(rules).flatMap(([field, rule]) => withJsonNames([field]).map((name) => [name, rule])),
  );

export const rulesWithJsonNames = (rules: Rules): Rules => ({
  ...rules,
  ignore: withJsonNames(rules.ignore),
  arrays: byBothNames(rules.arrays),
  tolerance: byBothNames(rules.tolerance),
});
