// Evaluates a request's conditional headers and its Range against a cached reply.

import { parseHttpDate } from '../../../common/http-date.js';
import type { HeaderLookup } from './directives.js';

const withoutWeakPrefix = (tag: string): string => tag.replace(/^W\//, '');

/** Whether the client already has this reply, and should get a 304. */
export function isUnmodified(request: HeaderLookup, reply: HeaderLookup, now: number): boolean {
  const tags = request('if-none-match');
  const etag = reply('etag');
  if (tags !== undefined) {
    const listed = tags.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
    return (
      tags === '*' || (etag !== undefined && listed.some((tag) => withoutWeakPrefix(tag) === withoutWeakPrefix(etag)))
    );
  }
  const since = parseHttpDate(request('if-modified-since'), now);
  return since !== undefined && (parseHttpDate(reply('last-modified') ?? reply('date'), now) ?? Infinity) <= since;
}

/** Returns the bytes asked for, `end` excluded. Undefined means the whole body, which validly answers any Range. */
export function requestedRange(
  request: HeaderLookup,
  reply: HeaderLookup,
  size: number,
): { start: number; end: number } | undefined {
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/i.exec(request('range') ?? '') ?? [];
  const condition = request('if-range');
  if (!first && !last) return undefined;
  if (
    condition !== undefined &&
    (condition.startsWith('W/') || ![reply('etag'), reply('last-modified')].includes(condition))
  )
    return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  return start < end ? { start, end } : undefined;
}
