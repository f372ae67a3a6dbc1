import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { refuse } from '../errors.js';

const MIN_LENGTH = 32;
const FORMAT = 1;
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

/** `use` keeps a secret that serves two purposes from giving the same key to both. */
export function deriveKey(name: string, secret: string, use: string): Buffer {
  if (secret.length < MIN_LENGTH)
    refuse(`${name} must have ${MIN_LENGTH} characters or more; make one with \`openssl rand -base64 32\``);
  return Buffer.from(hkdfSync('sha256', secret, 'slipway', use, 32));
}

/** AES-256-GCM: a format byte, a nonce, a tag, and the text. It opens only under the same `name`. */
export function encrypt(key: Buffer, name: string, ...parts: Uint8Array[]): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(Buffer.from(name));
  const text = [...parts.map((part) => cipher.update(part)), cipher.final()];
  return Buffer.concat([Buffer.of(FORMAT), nonce, cipher.getAuthTag(), ...text]);
}

/** Nothing, if none of the keys opens it. */
export function decrypt(keys: Buffer[], name: string, bytes: Uint8Array): Buffer | undefined {
  const [tagAt, textAt] = [1 + NONCE_BYTES, 1 + NONCE_BYTES + TAG_BYTES];
  for (const key of bytes[0] === FORMAT ? keys : []) {
    try {
      const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(1, tagAt), { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(name)).setAuthTag(bytes.subarray(tagAt, textAt));
      return Buffer.concat([decipher.update(bytes.subarray(textAt)), decipher.final()]);
    } catch {
      // It may be under an earlier key.
    }
  }
  return undefined;
}
