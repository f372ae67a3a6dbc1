// Decides whether a cached reply may answer a request.
import { CacheControl, type HeaderLookup } from './directives.js';
import type { Freshness } from './freshness.js';

const NO_DIRECTIVES = new CacheControl(undefined);
const ERRORS = [500, 502, 503, 504];

/** With `refresh`, the reply may be served, and a new one is to be fetched in the background. */
export type Reuse = 'yes' | 'refresh' | 'no';

export const ageOf = ({ initialAge, receivedAt }: Freshness, now: number): number =>
  initialAge + Math.max(0, now - receivedAt);

/** Returns how long a reply has been stale, which is negative while it is fresh. */
export const stalenessOf = (freshness: Freshness, now: number): number => ageOf(freshness, now) - freshness.freshFor;

/** Returns the request's Cache-Control directives. Only the `http` strategy honours them. */
export function requestDirectives(request: HeaderLookup, strategy: string): CacheControl {
  const text = request('cache-control') ?? (request('pragma')?.toLowerCase() === 'no-cache' ? 'no-cache' : undefined);
  return strategy === 'http' && text !== undefined ? new CacheControl(text) : NO_DIRECTIVES;
}

export function reuseOf(freshness: Freshness, requested: CacheControl, maxStale: number, now: number): Reuse {
  const staleness = stalenessOf(freshness, now);
  if (requested.has('no-cache') || ageOf(freshness, now) >= (requested.durationMs('max-age') ?? Infinity)) return 'no';
  if (staleness + (requested.durationMs('min-fresh') ?? 0) < 0) return 'yes';
  if (freshness.strict || requested.has('min-fresh') || staleness > maxStale) return 'no';
  if (staleness < freshness.whileRefreshing) return 'refresh';
  return staleness < (requested.durationMs('max-stale', Infinity) ?? 0) ? 'yes' : 'no';
}

/** Whether a cached reply may replace a failure. `isFallback` says that the route's fallback policy asks for that. */
export function mayServeOnError(
  freshness: Freshness,
  status: number,
  isFallback: boolean,
  maxStale: number,
  now: number,
): boolean {
  const staleness = stalenessOf(freshness, now);
  if (staleness < 0) return status >= 500 || isFallback;
  if (freshness.strict || staleness > maxStale) return false;
  return isFallback || (ERRORS.includes(status) && staleness < freshness.onError);
}
