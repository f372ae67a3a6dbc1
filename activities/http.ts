import type { Readable } from 'node:stream';

const MAX_REPLY_BYTES = 4 * 1024 * 1024;

/** A wrong URL can lead to anything, so a reply is read only up to a limit. */
export async function readBounded(body: Readable): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += (chunk as Buffer).length;
    if (size > MAX_REPLY_BYTES) throw new Error(`the reply is over ${MAX_REPLY_BYTES / 2 ** 20} MiB`);
    chunks.push(chunk as Buffer);
  }
  return Buffer.concat(chunks).toString();
}
