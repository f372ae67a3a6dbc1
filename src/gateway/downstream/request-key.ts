import { createHash } from 'node:crypto';
import { headerIn } from '../http-client/headers.js';
import { cookiesNamed } from '../routing/assignment.js';
import type { Visit } from './exchange.js';

export const digestOf = (text: string, length = 22): string =>
  createHash('sha256').update(text).digest('base64url').slice(0, length);

/** The header or the cookie by which requests are told apart. Those without it have the same, empty one. */
export function keyOf({ request, headers }: Visit, by: { header: string } | { cookie: string }): string {
  return ('header' in by ? headerIn(headers, by.header) : cookiesNamed(request, by.cookie)[0]) ?? '';
}
