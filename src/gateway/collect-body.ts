import type { Upload } from './downstream/upload.js';

/**
 * Keeps the first `maxBytes` of a request's body as it passes to the upstream, and calls `onBody` at its end. The bytes
 * are copied, since a chunk may hold a far larger buffer in memory.
 */
export function collectBody(upload: Upload, maxBytes: number, onBody: (start: Buffer, isWhole: boolean) => void): void {
  let kept = Buffer.alloc(0);
  let size = 0;
  upload.observe({
    onChunk(chunk: Buffer): void {
      const needed = Math.min(maxBytes, size + chunk.length);
      if (needed > kept.length) {
        const larger = Buffer.allocUnsafe(Math.min(maxBytes, Math.max(needed, 2 * kept.length)));
        kept.copy(larger, 0, 0, size);
        kept = larger;
      }
      if (size < maxBytes) chunk.copy(kept, size);
      size += chunk.length;
    },
    onComplete: () => onBody(kept.subarray(0, size), size <= maxBytes),
  });
}
