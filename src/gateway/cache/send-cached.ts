import type { Visit } from '../downstream/exchange.js';
import { Head, headerIn, linesWhere, without } from '../http-client/headers.js';
import { isUnmodified, rangeOf } from './rules/conditions.js';
import type { Lookup } from './rules/directives.js';
import { ageOf, stalenessOf } from './rules/reuse.js';
import type { Entry } from './store.js';

const NO_BODY = Buffer.alloc(0);

/** As RFC 9211 has it. */
export const cacheStatus = (detail: string): string[] => ['Cache-Status', `slipway; ${detail}`];

/** `why` is the Cache-Status, unless it is a plain hit. */
export function answerFrom(visit: Visit, { status, reason, lines, body, terms }: Entry, why = 'hit'): void {
  const now = Date.now();
  const request: Lookup = (name) => visit.request.headers[name] as string | undefined;
  const reply: Lookup = (name) => headerIn(lines, name);
  const detail = `${why}; ttl=${Math.floor(-stalenessOf(terms, now) / 1000)}`;
  visit.comesFrom('cache', 'Age', `${Math.floor(ageOf(terms, now) / 1000)}`, ...cacheStatus(detail));
  const range = status === 200 && visit.method === 'GET' ? rangeOf(request, reply, body.length) : undefined;
  if (status < 300 && isUnmodified(request, reply, now)) {
    const kept = linesWhere(lines, (key) => key === 'content-location' || !key.startsWith('content-'));
    visit.answer(new Head(304, 'Not Modified', kept), NO_BODY);
  } else if (range) {
    const { start, end } = range;
    const partial = [...without(lines, ['content-range']), 'Content-Range', `bytes ${start}-${end - 1}/${body.length}`];
    visit.answer(new Head(206, 'Partial Content', partial, end - start), body.subarray(start, end));
  } else visit.answer(new Head(status, reason, lines, body.length), body);
}
