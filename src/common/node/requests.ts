import type { IncomingMessage } from 'node:http';
import { refuse } from '../errors.js';
import { isLoopback } from './address.js';

/**
 * Whether a request's Host header names loopback. This stops DNS rebinding: a web page can reach loopback through its
 * visitor's browser, but only under a host name of its own.
 */
export const isAddressedToLoopback = ({ headers }: IncomingMessage): boolean =>
  isLoopback(URL.parse(`http://${headers.host}`)?.hostname.replace(/[[\]]/g, '') ?? '');

export async function readJson(request: IncomingMessage, maxBytes: number): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += (chunk as Buffer).length;
    if (size > maxBytes) refuse(`the body is over ${maxBytes / 1024} KiB`);
    chunks.push(chunk as Buffer);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return refuse('the body is not JSON');
  }
}
