// Authenticated encryption with keys that are derived from a user's secret.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { refuse } from '../errors.js';

export const MIN_SECRET_LENGTH = 32;
const FORMAT = 1;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/**
 * Derives a different key from one secret for each `purpose`. `name` names the secret in the error if it is too short.
 */
export function deriveKey(name: string, secret: string, purpose: string): Buffer {
  if (secret.length < MIN_SECRET_LENGTH)
    refuse(`${name} must have ${MIN_SECRET_LENGTH} characters or more; make one with \`openssl rand -base64 32\``);
  return Buffer.from(hkdfSync('sha256', secret, 'slipway', purpose, 32));
}

/**
 * Encrypts with AES-256-GCM, and returns a format byte, the nonce, the tag and the ciphertext. `name` is the associated
 * data, so decrypting needs the same name.
 */
export function encrypt(key: Buffer, name: string, ...parts: Uint8Array[]): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(Buffer.from(name));
  const text = [...parts.map((part) => cipher.update(part)), cipher.final()];
  return Buffer.concat([Buffer.of(FORMAT), nonce, cipher.getAuthTag(), ...text]);
}

/** Decrypts with the first key that fits, or returns undefined if none does. */
export function decrypt(keys: Buffer[], name: string, bytes: Uint8Array): Buffer | undefined {
  const tagAt = 1 + NONCE_BYTES;
  const textAt = tagAt + TAG_BYTES;
  for (const key of bytes[0] === FORMAT ? keys : []) {
    try {
      const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(1, tagAt), { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(name)).setAuthTag(bytes.subarray(tagAt, textAt));
      return Buffer.concat([decipher.update(bytes.subarray(textAt)), decipher.final()]);
    } catch {
      // The data may have been encrypted with one of the other keys.
    }
  }
  return undefined;
}
