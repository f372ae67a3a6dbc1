// Decides whether a reply may be stored, and for how long. The `http` strategy follows RFC 9111 for a shared cache, and
// RFC 5861.

import { parseHttpDate } from '../../../common/http-date.js';
import type { CacheSettings } from '../../../spec/gateway/cache.js';
import { CacheControl, deltaSecondsToMs, type HeaderLookup, splitList } from './directives.js';

const DEFAULT_TTL_MS = { http: 300_000, 'cache-first': 300_000, 'network-first': 0, 'stale-while-revalidate': 0 };
const HEURISTICALLY_CACHEABLE = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
const UNDERSTOOD = [...HEURISTICALLY_CACHEABLE, 302, 303, 307, 400, 403, 500, 502, 503, 504];
/** These statuses answer one client's conditions, range, credentials or request rate. */
const NEVER_STORED = [206, 304, 401, 407, 408, 412, 416, 429];
const HEURISTIC_FRACTION = 0.1;
/** A Date header has whole seconds, so a reply that was made just now may look this old. */
const DATE_RESOLUTION_MS = 1000;

/** How long a cached reply may be used, in milliseconds. These keys are stored in Redis. */
export interface Freshness {
  receivedAt: number;
  /** The reply's age when it arrived. */
  initialAge: number;
  freshFor: number;
  /** How long past `freshFor` the reply may be served while it is refreshed (stale-while-revalidate). */
  whileRefreshing: number;
  /** How long past `freshFor` the reply may be served in place of an error (stale-if-error). */
  onError: number;
  /** Whether the reply must never be served stale. */
  strict: boolean;
}

export interface FetchedReply {
  status: number;
  reply: HeaderLookup;
  hadAuthorization: boolean;
  sentAt: number;
  receivedAt: number;
}

/** Whether a reply is meant for one user only. No strategy overrides this. */
function isPrivate({ reply, hadAuthorization }: FetchedReply, cacheControl: CacheControl, isShared: boolean): boolean {
  const isPublic = ['public', 's-maxage', 'must-revalidate'].some((name) => cacheControl.has(name));
  return (
    cacheControl.has('private') ||
    // These headers are meant for a CDN. What a CDN may not share, no other cache should.
    ['cdn-cache-control', 'surrogate-control'].some((name) => /private|no-store|no-cache/i.test(reply(name) ?? '')) ||
    ['set-cookie', 'set-cookie2', 'authentication-info'].some((name) => reply(name) !== undefined) ||
    splitList(reply('vary')).includes('*') ||
    (hadAuthorization && isShared && !isPublic)
  );
}

function explicitLifetime(
  { reply, receivedAt }: FetchedReply,
  cacheControl: CacheControl,
  date: number,
): number | undefined {
  const expires = reply('expires');
  const until = expires === undefined ? undefined : Math.max(0, (parseHttpDate(expires, receivedAt) ?? 0) - date);
  return cacheControl.durationMs('s-maxage') ?? cacheControl.durationMs('max-age') ?? until;
}

function httpFreshness(
  fetched: FetchedReply,
  cacheControl: CacheControl,
  maxHeuristicMs: number,
  keepsStale: boolean,
): Freshness | undefined {
  const { status, reply, sentAt, receivedAt } = fetched;
  if (cacheControl.has('must-understand') ? !UNDERSTOOD.includes(status) : cacheControl.has('no-store'))
    return undefined;
  const date = parseHttpDate(reply('date'), receivedAt) ?? receivedAt;
  const explicit = explicitLifetime(fetched, cacheControl, date);
  if (explicit === undefined && !HEURISTICALLY_CACHEABLE.includes(status) && !cacheControl.has('public'))
    return undefined;
  const modified = parseHttpDate(reply('last-modified'), receivedAt) ?? date;
  const heuristic = Math.min(maxHeuristicMs, Math.max(0, HEURISTIC_FRACTION * (date - modified)));
  const strict = ['must-revalidate', 'proxy-revalidate', 'no-cache', 's-maxage'].some((name) => cacheControl.has(name));
  const apparentAge = receivedAt - date - DATE_RESOLUTION_MS;
  const freshness = {
    receivedAt,
    initialAge: Math.max(apparentAge, (deltaSecondsToMs(splitList(reply('age'))[0]) ?? 0) + receivedAt - sentAt),
    freshFor: cacheControl.has('no-cache') ? 0 : (explicit ?? heuristic),
    whileRefreshing: cacheControl.durationMs('stale-while-revalidate') ?? 0,
    onError: cacheControl.durationMs('stale-if-error') ?? 0,
    strict,
  };
  const hasValidator = reply('etag') !== undefined || reply('last-modified') !== undefined;
  const isUseful =
    freshness.freshFor + freshness.whileRefreshing + freshness.onError > 0 || hasValidator || (keepsStale && !strict);
  return isUseful ? freshness : undefined;
}

/** Returns undefined if the reply may not be stored. `keepsStale` says that the route falls back on its cache. */
export function freshnessOf(
  fetched: FetchedReply,
  settings: CacheSettings,
  keepsStale: boolean,
): Freshness | undefined {
  const { strategy, shared, maxStale, ttl = DEFAULT_TTL_MS[strategy] } = settings;
  const { status, reply, receivedAt } = fetched;
  const cacheControl = new CacheControl(reply('cache-control'));
  if (isPrivate(fetched, cacheControl, shared || strategy === 'http')) return undefined;
  if (NEVER_STORED.includes(status) || /text\/event-stream/i.test(reply('content-type') ?? '')) return undefined;
  if (strategy === 'http') return httpFreshness(fetched, cacheControl, ttl, keepsStale);
  if (status !== 200 || cacheControl.has('no-store')) return undefined;
  const whileRefreshing = strategy === 'stale-while-revalidate' ? maxStale : 0;
  return { receivedAt, initialAge: 0, freshFor: ttl, whileRefreshing, onError: maxStale, strict: false };
}

/**
 * Lists the request headers that select among a URL's replies. A compressed reply depends on Accept-Encoding, whether
 * or not its Vary says so.
 */
export function varyHeaders(reply: HeaderLookup): string[] {
  const implied = reply('content-encoding') === undefined ? [] : ['accept-encoding'];
  return [...new Set([...splitList(reply('vary')?.toLowerCase()), ...implied])].sort();
}
