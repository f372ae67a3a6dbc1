import { fnv1a } from '../../common/hash.js';

/** Returns the FNV-1a hash of a text, cut to 30 bits so that V8 stores it as a small integer. */
export function hashOf(text: string): number {
  const hash = fnv1a(text);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}
