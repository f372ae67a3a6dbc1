import { createHmac } from 'node:crypto';
import { decrypt, deriveKey, encrypt } from '../../common/node/cipher.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import type { SecretRef } from '../../spec/parse/values.js';

export interface QueuedWrite {
  method: string;
  target: string;
  headers: string[];
  body: Buffer;
  /** The URL as the client sent it, if the route changes requests. The cache goes by this one. */
  clientUrl?: { host: string | undefined; target: string };
}

/**
 * Encrypts queued writes, so that Temporal never sees their headers or bodies. The plaintext is a line of JSON,
 * followed by the body.
 */
export class WriteCipher {
  readonly #keys: Buffer[];
  readonly #idKey: Buffer;

  constructor(refs: SecretRef[], env: Environment) {
    const keyOf = (ref: SecretRef, use: string): Buffer =>
      deriveKey(`the secret ${ref.secret}`, readSecret(ref, env), use);
    this.#keys = refs.map((ref) => keyOf(ref, 'sealed write'));
    // Ids use the oldest key, so that a write keeps its id when a new key is put in front.
    this.#idKey = keyOf(refs.at(-1) as SecretRef, 'write id');
  }

  /**
   * Derives a write's id from its parts. The id cannot be guessed, which matters as it alone protects the status URL.
   */
  idOf(...parts: (string | Buffer)[]): string {
    const hmac = createHmac('sha256', this.#idKey);
    for (const part of parts) hmac.update(`${part.length}:`).update(part);
    // An id that began with a hyphen would look like a flag on the command line.
    return hmac.digest('base64url').slice(0, 22).replace(/^-/, '_');
  }

  /** Encrypts with the newest key. `name` is authenticated too, so `open` must be given the same one. */
  seal({ body, ...head }: QueuedWrite, name: string): string {
    return encrypt(this.#keys[0] as Buffer, name, Buffer.from(`${JSON.stringify(head)}\n`), body).toString('base64');
  }

  /** Decrypts a write. Returns undefined if none of the keys opens it. */
  open(sealed: string, name: string): QueuedWrite | undefined {
    const text = decrypt(this.#keys, name, Buffer.from(sealed, 'base64'));
    const end = text?.indexOf('\n') ?? 0;
    return text && { ...JSON.parse(text.toString('utf8', 0, end)), body: text.subarray(end + 1) };
  }
}
