import type { Exchange } from '../downstream/exchange.js';
import { filterHeaders, getHeader, omitHeaders } from '../http-client/headers.js';
import { ReplyHead } from '../http-client/reply-head.js';
import { isUnmodified, requestedRange } from './rules/conditions.js';
import type { HeaderLookup } from './rules/directives.js';
import { ageOf, stalenessOf } from './rules/reuse.js';
import type { CachedReply } from './store.js';

const NO_BODY = Buffer.alloc(0);

/** Makes a Cache-Status header (RFC 9211). */
export const cacheStatusHeader = (detail: string): string[] => ['Cache-Status', `slipway; ${detail}`];

/** Sends a cached reply to a client: as a 304 or a 206 if the request asks for that, and otherwise in full. */
export function sendCached(
  exchange: Exchange,
  { status, reason, lines, body, terms }: CachedReply,
  cacheStatus = 'hit',
): void {
  const now = Date.now();
  const request: HeaderLookup = (name) => exchange.incoming.headers[name] as string | undefined;
  const reply: HeaderLookup = (name) => getHeader(lines, name);
  const detail = `${cacheStatus}; ttl=${Math.floor(-stalenessOf(terms, now) / 1000)}`;
  exchange.setSource('cache', 'Age', `${Math.floor(ageOf(terms, now) / 1000)}`, ...cacheStatusHeader(detail));
  const range = status === 200 && exchange.method === 'GET' ? requestedRange(request, reply, body.length) : undefined;
  if (status < 300 && isUnmodified(request, reply, now)) {
    const kept = filterHeaders(lines, (key) => key === 'content-location' || !key.startsWith('content-'));
    exchange.reply(new ReplyHead(304, 'Not Modified', kept), NO_BODY);
  } else if (range) {
    const { start, end } = range;
    const partial = [
      ...omitHeaders(lines, ['content-range']),
      'Content-Range',
      `bytes ${start}-${end - 1}/${body.length}`,
    ];
    exchange.reply(new ReplyHead(206, 'Partial Content', partial, end - start), body.subarray(start, end));
  } else exchange.reply(new ReplyHead(status, reason, lines, body.length), body);
}
