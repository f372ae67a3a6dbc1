/** Where bytes fall between 0 and 100: FNV-1a, mixed so that keys which differ in one digit land far apart. */
function placeOf(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (100 * ((hash ^ (hash >>> 16)) >>> 0)) / 2 ** 32;
}

/** By key, so that the shadow gets all of a key's records or none, and keeps its keys as the percentage grows. */
export const isSampled = (key: Uint8Array, percent: number): boolean => placeOf(key) < percent;
