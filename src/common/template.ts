const PLACEHOLDER = /\{\{\s*(\w*)\s*\}\}/g;
const STRING = /((?:=~|!~)\s*)?("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')/g;

export const placeholdersIn = (text: string): string[] => [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);

/** What is left of a query without its quoted strings. */
export const outsideStrings = (query: string): string => query.replace(STRING, '""');

export const fill = (text: string, value: (name: string) => string): string =>
  text.replace(PLACEHOLDER, (_, name: string) => value(name));

export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Hex escapes are the ones that PromQL reads in both kinds of quotes. */
export const escapeQuoted = (text: string): string =>
  text.replace(/["'`\\\n{]/g, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);

/** Fills a query. A value stays text, in a plain string and in a regular expression alike. */
export function fillQuery(query: string, value: (name: string) => string): string {
  const quoted = query.replace(STRING, (_, operator: string | undefined, text: string) => {
    const escaped = (name: string): string => escapeQuoted(operator ? escapeRegExp(value(name)) : value(name));
    return (operator ?? '') + fill(text, escaped);
  });
  // The spec lets only {{window}} stand outside a string.
  return fill(quoted, value);
}
