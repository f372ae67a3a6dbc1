import { createHmac } from 'node:crypto';
import { decrypt, deriveKey, encrypt } from '../../common/node/cipher.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import type { SecretRef } from '../../spec/parse/values.js';

export interface Write {
  method: string;
  target: string;
  headers: string[];
  body: Buffer;
}

/** Encrypts a write as a line of JSON and then its body. */
export class Sealer {
  readonly #keys: Buffer[];
  readonly #idKey: Buffer;

  constructor(refs: SecretRef[], env: Environment) {
    const keyOf = (ref: SecretRef, use: string): Buffer =>
      deriveKey(`the secret ${ref.secret}`, readSecret(ref, env), use);
    this.#keys = refs.map((ref) => keyOf(ref, 'sealed write'));
    // The oldest, so that a write keeps its id when a new key is put in front.
    this.#idKey = keyOf(refs.at(-1) as SecretRef, 'write id');
  }

  /** The same for the same parts, and not to be guessed: it is all that a status URL asks for. */
  idOf(...parts: (string | Buffer)[]): string {
    const hmac = createHmac('sha256', this.#idKey);
    for (const part of parts) hmac.update(`${part.length}:`).update(part);
    // One that began with a hyphen would look like a flag to a command.
    return hmac.digest('base64url').slice(0, 22).replace(/^-/, '_');
  }

  seal({ body, ...head }: Write, name: string): string {
    return encrypt(this.#keys[0] as Buffer, name, Buffer.from(`${JSON.stringify(head)}\n`), body).toString('base64');
  }

  open(sealed: string, name: string): Write | undefined {
    const text = decrypt(this.#keys, name, Buffer.from(sealed, 'base64'));
    const end = text?.indexOf('\n') ?? 0;
    return text && { ...JSON.parse(text.toString('utf8', 0, end)), body: text.subarray(end + 1) };
  }
}
