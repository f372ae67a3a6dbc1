import { SlipwayError } from '../../common/errors.js';
import type { SecretRef } from './values.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * Reads `SLIPWAY_SECRET_NAME`. Only variables with that prefix can be named, so a spec cannot make a process give away
 * its other settings.
 */
export function readSecret({ secret }: SecretRef, env: Environment): string {
  const variable = `SLIPWAY_SECRET_${secret}`;
  const value = (env[variable] ?? env[variable.toUpperCase()])?.trim();
  if (!value) throw new SlipwayError('bad-input', `the secret ${secret} is not set: ${variable} is missing or empty`);
  if (/[^\x20-\x7e]/.test(value)) throw new SlipwayError('bad-input', `${variable} must be printable ASCII`);
  return value;
}
