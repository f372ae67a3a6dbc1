/** Reads a header by its lower-case name, with repeated headers joined. */
export type HeaderLookup = (name: string) => string | undefined;

const DIRECTIVE = /([^\s=,"]+)(?:=("(?:[^"\\]|\\.)*"?|[^\s,]*))?|"(?:[^"\\]|\\.)*"?/g;
const MAX_SECONDS = 2 ** 31;

/** Converts a whole number of seconds to milliseconds. Returns undefined for any other text. */
export const deltaSecondsToMs = (text: string | undefined): number | undefined =>
  text !== undefined && /^\d+$/.test(text) ? 1000 * Math.min(MAX_SECONDS, Number(text)) : undefined;

/** A parsed Cache-Control header. If a directive appears twice, the first one counts. */
export class CacheControl {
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

  /** Returns a directive's duration, or `invalid` if the directive is present without a valid number. */
  durationMs(name: string, invalid = 0): number | undefined {
    return this.has(name) ? (deltaSecondsToMs(this.#values.get(name)) ?? invalid) : undefined;
  }
}

export const splitList = (text: string | undefined): string[] =>
  (text ?? '')
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
