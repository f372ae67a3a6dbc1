// Fills the `{{name}}` placeholders in text and in PromQL queries.

const PLACEHOLDER = /\{\{\s*(\w*)\s*\}\}/g;
/** Matches a quoted string, with the regular-expression operator before it if there is one. */
const STRING = /((?:=~|!~)\s*)?("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')/g;

export const placeholdersIn = (text: string): string[] => [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);

/** Returns a query with each of its quoted strings emptied. */
export const outsideStrings = (query: string): string => query.replace(STRING, '""');

export const fillTemplate = (text: string, value: (name: string) => string): string =>
  text.replace(PLACEHOLDER, (_, name: string) => value(name));

export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Escapes text for a PromQL string. It uses hex escapes, because PromQL reads those in both kinds of quotes. */
export const escapeQuoted = (text: string): string =>
  text.replace(/["'`\\\n{]/g, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);

/**
 * Fills a query's placeholders. Each value is escaped, so it is literal text in a string and in a regular expression.
 */
export function fillQuery(query: string, value: (name: string) => string): string {
  const quoted = query.replace(STRING, (_, operator: string | undefined, text: string) => {
    const escaped = (name: string): string => escapeQuoted(operator ? escapeRegExp(value(name)) : value(name));
    return (operator ?? '') + fillTemplate(text, escaped);
  });
  // The spec lets only {{window}} stand outside a string.
  return fillTemplate(quoted, value);
}
