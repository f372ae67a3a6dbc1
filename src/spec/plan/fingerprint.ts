import { createHash } from 'node:crypto';

/**
 * Returns a short hash that is equal for equal plans, so that a command which is run twice can be told from another.
 */
export const digestOf = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
