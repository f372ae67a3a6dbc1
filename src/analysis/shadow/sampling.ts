/**
 * Hashes bytes to a number from 0 to 100. It is FNV-1a, mixed so that keys which differ in one digit land far apart.
 */
function hashToPercent(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (100 * ((hash ^ (hash >>> 16)) >>> 0)) / 2 ** 32;
}

/**
 * Whether a key is in the sample. The shadow gets all of a key's records or none, and keeps its keys as `percent`
 * grows.
 */
export const isSampled = (key: Uint8Array, percent: number): boolean => hashToPercent(key) < percent;
