// Makes the last segment of an operation's endpoint. Clients choose the names, and reports and metrics show them.

const MAX_LENGTH = 64;
const MAX_FIELDS = 3;
const GRAPHQL_NAME = /^[_A-Za-z]\w*$/;
/** Matches a generated part of a name: a long hexadecimal run that has a digit, or a number of five digits or more. */
const GENERATED = /(?=[a-f]*\d)[\da-f]{12,}|\d{5,}/g;

/** Returns an operation's name, cut short and without ids. Text that is not a GraphQL name gives an empty one. */
export function nameOfOperation(name: string): string {
  const start = name.slice(0, MAX_LENGTH);
  return GRAPHQL_NAME.test(start) ? start.replace(GENERATED, '{id}') : '';
}

/** Names an anonymous operation by its first root fields in alphabetical order, such as `cart+user`. */
export function nameOfFields(fields: string[]): string {
  const all = [...new Set(fields.map(nameOfOperation))].sort();
  // Some clients add __typename to every selection.
  const chosen = all.length > 1 ? all.filter((field) => field !== '__typename') : all;
  return chosen.slice(0, MAX_FIELDS).join('+').slice(0, MAX_LENGTH);
}
