import { unescape as decoded } from 'node:querystring';
import { type Environment, readSecret } from '../../src/spec/parse/secrets.js';
import type { Headers, SecretRef } from '../../src/spec/parse/values.js';

/**
 * Reads secrets from the environment, and remembers each one for `redact`. A reply may quote a secret, and errors enter
 * the workflow's history.
 */
export class Secrets {
  readonly #secrets = new Set<string>();

  constructor(private readonly env: Environment) {}

  /** Returns the value of a `{ secret: NAME }`, or plain text as it is. Throws if the secret is not set. */
  reveal(value: string | SecretRef): string {
    return typeof value === 'string' ? value : this.remember(readSecret(value, this.env));
  }

  remember(secret: string): string {
    // A reply may quote only the token of "Bearer TOKEN", or only the path of a URL.
    const url = URL.parse(secret);
    const parts = url
      ? [
          url.password,
          decoded(url.password),
          url.pathname,
          url.search.slice(1),
          ...url.pathname.split('/'),
          ...url.searchParams.values(),
        ]
      : secret.split(' ');
    for (const part of [secret, ...parts.filter(({ length }) => length >= 8)]) this.#secrets.add(part);
    return secret;
  }

  headers(values: Headers = {}): Record<string, string> {
    return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, this.reveal(value)]));
  }

  /** Replaces each secret that has been read with `***`. */
  redact(text: string): string {
    const spellings = [...this.#secrets].flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(secret),
    ]);
    return spellings.reduce((rest, spelling) => rest.replaceAll(spelling, '***'), text);
  }
}
