// What a request's conditions and its range make of a reply that was kept.
import { parseHttpDate } from '../../../common/http-date.js';
import type { Lookup } from './directives.js';

const opaque = (tag: string): string => tag.replace(/^W\//, '');

export function isUnmodified(request: Lookup, reply: Lookup, now: number): boolean {
  const [tags, etag] = [request('if-none-match'), reply('etag')];
  if (tags !== undefined) {
    const listed = tags.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
    return tags === '*' || (etag !== undefined && listed.some((tag) => opaque(tag) === opaque(etag)));
  }
  const since = parseHttpDate(request('if-modified-since'), now);
  return since !== undefined && (parseHttpDate(reply('last-modified') ?? reply('date'), now) ?? Infinity) <= since;
}

/** The bytes asked for, `end` not included. Nothing means all of them, which is a right answer to any range. */
export function rangeOf(request: Lookup, reply: Lookup, size: number): { start: number; end: number } | undefined {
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
