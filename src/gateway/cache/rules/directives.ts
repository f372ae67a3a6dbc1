/** Reads a header by its name in lower case, with its lines joined. */
export type Lookup = (name: string) => string | undefined;

const DIRECTIVE = /([^\s=,"]+)(?:=("(?:[^"\\]|\\.)*"?|[^\s,]*))?|"(?:[^"\\]|\\.)*"?/g;
const LONGEST_SECONDS = 2 ** 31;

/** A whole number of seconds, in milliseconds. */
export const deltaOf = (text: string | undefined): number | undefined =>
  text !== undefined && /^\d+$/.test(text) ? 1000 * Math.min(LONGEST_SECONDS, Number(text)) : undefined;

/** A Cache-Control header. Of a directive that is there twice, the first holds. */
export class Directives {
  readonly #values = new Map<string, string>();

  constructor(text: string | undefined) {
    for (const [, name, value = ''] of text?.matchAll(DIRECTIVE) ?? []) {
      const key = name?.toLowerCase();
      if (key && !this.#values.has(key)) this.#values.set(key, value.replace(/^"|"$/g, ''));
    }
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** In milliseconds. One that is there with no valid number gives `invalid`. */
  time(name: string, invalid = 0): number | undefined {
    return this.has(name) ? (deltaOf(this.#values.get(name)) ?? invalid) : undefined;
  }
}

export const listIn = (text: string | undefined): string[] =>
  (text ?? '')
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
