import { createHash } from 'node:crypto';
import { getHeader } from '../http-client/headers.js';
import { cookiesNamed } from '../routing/assignment.js';
import type { Exchange } from './exchange.js';

export const shortHash = (text: string, length = 22): string =>
  createHash('sha256').update(text).digest('base64url').slice(0, length);

/** Reads the header or cookie that groups requests. All requests that lack it share the empty key. */
export function requestKey({ incoming, headers }: Exchange, by: { header: string } | { cookie: string }): string {
  return ('header' in by ? getHeader(headers, by.header) : cookiesNamed(incoming, by.cookie)[0]) ?? '';
}
