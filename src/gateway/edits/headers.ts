import { type HeaderEditSettings, headerKey } from '../../spec/gateway/edits.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import { filterHeaders } from '../http-client/headers.js';

/** Returns a test that passes every key but those of these headers, however they are spelled. */
export function allBut(names: readonly string[]): (key: string) => boolean {
  const keys = new Set(names.map(headerKey));
  return (key) => !keys.has(key.includes('_') ? headerKey(key) : key);
}

/** Sets and removes headers. Its constructor throws if a secret is not set. */
export class HeaderEdits {
  /** The values that were read from secrets, and their long words, such as the token after "Bearer". */
  readonly secrets: string[] = [];
  readonly #added: string[] = [];
  readonly #keeps: (key: string) => boolean;

  constructor({ set, remove }: HeaderEditSettings, env: Environment) {
    this.#keeps = allBut([...remove, ...Object.keys(set)]);
    for (const [name, setting] of Object.entries(set)) {
      const value = typeof setting === 'string' ? setting.trim() : readSecret(setting, env);
      this.#added.push(name, value);
      if (typeof setting !== 'string')
        this.secrets.push(value, ...value.split(' ').filter(({ length }) => length >= 8));
    }
  }

  apply(rawHeaders: readonly string[]): string[] {
    const edited = this.strip(rawHeaders);
    edited.push(...this.#added);
    return edited;
  }

  /** Only takes headers out, which is all that trailers and 1xx replies need. */
  strip(rawHeaders: readonly string[]): string[] {
    return filterHeaders(rawHeaders, this.#keeps);
  }
}
