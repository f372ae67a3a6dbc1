// Whether a reply may be kept, and for how long. The http strategy follows RFC 9111 for a shared cache, and RFC 5861.
import { parseHttpDate } from '../../../common/http-date.js';
import type { CacheSettings } from '../../../spec/gateway/cache.js';
import { Directives, deltaOf, type Lookup, listIn } from './directives.js';

const DEFAULT_TTL_MS = { http: 300_000, 'cache-first': 300_000, 'network-first': 0, 'stale-while-revalidate': 0 };
const GUESSABLE = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
const UNDERSTOOD = [...GUESSABLE, 302, 303, 307, 400, 403, 500, 502, 503, 504];
/** They answer one request's conditions or ranges, or one client's pace. */
const NEVER_KEPT = [206, 304, 401, 407, 408, 412, 416, 429];
const GUESSED_SHARE = 0.1;
/** A Date header has whole seconds, so a reply that was made just now may look this old. */
const DATE_GRAIN_MS = 1000;

/** Times are in milliseconds. */
export interface Terms {
  receivedAt: number;
  /** Its age when it arrived. */
  initialAge: number;
  freshFor: number;
  /** How long past that it may be used while it is refreshed, and in place of an error. */
  whileRefreshing: number;
  onError: number;
  /** It may never be used stale. */
  strict: boolean;
}

export interface Exchange {
  status: number;
  reply: Lookup;
  hadAuthorization: boolean;
  sentAt: number;
  receivedAt: number;
}

/** No strategy overrides these. */
function isOneUsers({ reply, hadAuthorization }: Exchange, said: Directives, isShared: boolean): boolean {
  const isPublic = ['public', 's-maxage', 'must-revalidate'].some((name) => said.has(name));
  return (
    said.has('private') ||
    // These are meant for a CDN. What one of those may not share, no other cache should.
    ['cdn-cache-control', 'surrogate-control'].some((name) => /private|no-store|no-cache/i.test(reply(name) ?? '')) ||
    ['set-cookie', 'set-cookie2', 'authentication-info'].some((name) => reply(name) !== undefined) ||
    listIn(reply('vary')).includes('*') ||
    (hadAuthorization && isShared && !isPublic)
  );
}

function statedFreshness({ reply, receivedAt }: Exchange, said: Directives, date: number): number | undefined {
  const expires = reply('expires');
  const until = expires === undefined ? undefined : Math.max(0, (parseHttpDate(expires, receivedAt) ?? 0) - date);
  return said.time('s-maxage') ?? said.time('max-age') ?? until;
}

function httpTerms(exchange: Exchange, said: Directives, longestGuess: number, keepsStale: boolean): Terms | undefined {
  const { status, reply, sentAt, receivedAt } = exchange;
  if (said.has('must-understand') ? !UNDERSTOOD.includes(status) : said.has('no-store')) return undefined;
  const date = parseHttpDate(reply('date'), receivedAt) ?? receivedAt;
  const stated = statedFreshness(exchange, said, date);
  if (stated === undefined && !GUESSABLE.includes(status) && !said.has('public')) return undefined;
  const modified = parseHttpDate(reply('last-modified'), receivedAt) ?? date;
  const guessed = Math.min(longestGuess, Math.max(0, GUESSED_SHARE * (date - modified)));
  const strict = ['must-revalidate', 'proxy-revalidate', 'no-cache', 's-maxage'].some((name) => said.has(name));
  const apparentAge = receivedAt - date - DATE_GRAIN_MS;
  const terms = {
    receivedAt,
    initialAge: Math.max(apparentAge, (deltaOf(listIn(reply('age'))[0]) ?? 0) + receivedAt - sentAt),
    freshFor: said.has('no-cache') ? 0 : (stated ?? guessed),
    whileRefreshing: said.time('stale-while-revalidate') ?? 0,
    onError: said.time('stale-if-error') ?? 0,
    strict,
  };
  const hasValidator = reply('etag') !== undefined || reply('last-modified') !== undefined;
  const isOfUse = terms.freshFor + terms.whileRefreshing + terms.onError > 0 || hasValidator || (keepsStale && !strict);
  return isOfUse ? terms : undefined;
}

/** Nothing, if it may not be kept. `keepsStale`: the route falls back on its cache. */
export function termsOf(exchange: Exchange, settings: CacheSettings, keepsStale: boolean): Terms | undefined {
  const { strategy, shared, maxStale, ttl = DEFAULT_TTL_MS[strategy] } = settings;
  const { status, reply, receivedAt } = exchange;
  const said = new Directives(reply('cache-control'));
  if (isOneUsers(exchange, said, shared || strategy === 'http')) return undefined;
  if (NEVER_KEPT.includes(status) || /text\/event-stream/i.test(reply('content-type') ?? '')) return undefined;
  if (strategy === 'http') return httpTerms(exchange, said, ttl, keepsStale);
  if (status !== 200 || said.has('no-store')) return undefined;
  const whileRefreshing = strategy === 'stale-while-revalidate' ? maxStale : 0;
  return { receivedAt, initialAge: 0, freshFor: ttl, whileRefreshing, onError: maxStale, strict: false };
}

/** The request headers that select among a URL's replies. A compressed one depends on Accept-Encoding, said or not. */
export function varyOf(reply: Lookup): string[] {
  const implied = reply('content-encoding') === undefined ? [] : ['accept-encoding'];
  return [...new Set([...listIn(reply('vary')?.toLowerCase()), ...implied])].sort();
}
