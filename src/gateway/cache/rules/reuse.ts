// Whether a reply that was kept may answer a request.
import { Directives, type Lookup } from './directives.js';
import type { Terms } from './freshness.js';

const NOTHING_ASKED = new Directives(undefined);
const ERRORS = [500, 502, 503, 504];

/** `refresh`: it may, and a new one is to be fetched meanwhile. */
export type Use = 'yes' | 'refresh' | 'no';

export const ageOf = ({ initialAge, receivedAt }: Terms, now: number): number =>
  initialAge + Math.max(0, now - receivedAt);

/** Negative while it is fresh. */
export const stalenessOf = (terms: Terms, now: number): number => ageOf(terms, now) - terms.freshFor;

/** Only the http strategy lets a client choose. */
export function askedBy(request: Lookup, strategy: string): Directives {
  const text = request('cache-control') ?? (request('pragma')?.toLowerCase() === 'no-cache' ? 'no-cache' : undefined);
  return strategy === 'http' && text !== undefined ? new Directives(text) : NOTHING_ASKED;
}

export function useOf(terms: Terms, asked: Directives, maxStale: number, now: number): Use {
  const staleness = stalenessOf(terms, now);
  if (asked.has('no-cache') || ageOf(terms, now) >= (asked.time('max-age') ?? Infinity)) return 'no';
  if (staleness + (asked.time('min-fresh') ?? 0) < 0) return 'yes';
  if (terms.strict || asked.has('min-fresh') || staleness > maxStale) return 'no';
  if (staleness < terms.whileRefreshing) return 'refresh';
  return staleness < (asked.time('max-stale', Infinity) ?? 0) ? 'yes' : 'no';
}

/** Whether it may stand in for a failure. With `isFallback`, the route's policy says that it should. */
export function mayReplace(terms: Terms, status: number, isFallback: boolean, maxStale: number, now: number): boolean {
  const staleness = stalenessOf(terms, now);
  if (staleness < 0) return status >= 500 || isFallback;
  if (terms.strict || staleness > maxStale) return false;
  return isFallback || (ERRORS.includes(status) && staleness < terms.onError);
}
