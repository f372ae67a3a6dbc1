import { MIN_SECRET_LENGTH } from '../src/common/node/cipher.js';
import type { Environment } from '../src/spec/parse/secrets.js';
import { Secrets } from './clients/secrets.js';

const SECRET_VARIABLE = /^(SLIPWAY_SECRET_.+|TEMPORAL_API_KEY|AWS_SECRET_ACCESS_KEY|AWS_SESSION_TOKEN)$/;

/** Replaces every secret that the environment holds with `***`. It is for text of unknown origin, such as a stack. */
export function redactSecrets(text: string, env: Environment): string {
  const values = Object.entries(env).flatMap(([name, value]) => (SECRET_VARIABLE.test(name) && value?.trim()) || []);
  // The list of payload keys may also hold the word `none`, which is too short for a key, and is no secret.
  const payloadKeys = (env.SLIPWAY_PAYLOAD_KEY ?? '').split(/[\s,]+/);
  const all = [...values, ...payloadKeys.filter(({ length }) => length >= MIN_SECRET_LENGTH)];

  const secrets = new Secrets(env);
  // The longest go first, because masking a short secret inside a long one would leave the rest of the long one.
  for (const value of all.sort((a, b) => b.length - a.length)) secrets.remember(value);
  return secrets.redact(text);
}
