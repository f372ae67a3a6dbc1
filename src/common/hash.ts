/**
 * Returns the 32-bit FNV-1a hash, which workflows can use where they cannot use Node's. It is no protection against a
 * text made to collide. Stored workflow ids are made from it, so it may never change.
 */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash >>> 0;
}

/** Returns seven characters that tell one text from another. */
export const shortHash = (text: string): string => fnv1a(text).toString(36).padStart(7, '0');
