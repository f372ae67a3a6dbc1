import { withTimeout } from '../../common/timeout.js';
import { RateLimiter } from '../../resilience/rate-limit.js';
import type { CacheSettings } from '../../spec/gateway/cache.js';
import type { Exchange } from '../downstream/exchange.js';
import { hasMethodIn } from '../downstream/methods.js';
import { omitHeaders } from '../http-client/headers.js';
import { localError, type ReplySink, TIMED_OUT } from '../proxy/reply-sink.js';
import { ownRequest } from '../proxy/upstream-request.js';
import { STICKY_COOKIE } from '../routing/assignment.js';
import { compileMatch, type RequestMatcher } from '../routing/match.js';
import type { RouteSide } from '../routing/side.js';
import type { CacheContext, CachedRoute } from './cached-route.js';
import { CacheFill } from './fill.js';
import { CacheLookup } from './key.js';
import { compilePartitioner, type Partitioner } from './rules/partition.js';
import { requestDirectives, reuseOf } from './rules/reuse.js';
import { sendCached } from './send-cached.js';
import type { CacheBackend, CacheClaim, CachedReply } from './store.js';

const READ_METHODS = ['GET', 'HEAD'];
/** The longest that one fetch keeps others waiting, in case its process dies. */
const LOCK_MS = 15_000;
/** After waiting for this many fetches of others in vain, a request makes its own. */
const MAX_WAITS = 3;
/** A background refresh drops these headers, since they concern only the request that set it off. */
const CONDITIONS_AND_RANGE = ['if-none-match', 'if-modified-since', 'range', 'if-range'];

/** A route's cache. It answers reads from the store, and coalesces concurrent misses of one reply into one fetch. */
export class RouteCache implements CacheContext {
  /** Whether a URL belongs to the route, whatever the request's method and headers. */
  readonly covers: RequestMatcher;
  readonly #partitioner: Partitioner;
  /** Limits how many hits a second are sent upstream anyway during a release. */
  readonly #bypassLimiter: RateLimiter | undefined;

  constructor(
    readonly route: CachedRoute,
    readonly settings: CacheSettings,
    readonly backend: CacheBackend,
    processes: number,
  ) {
    this.covers = compileMatch({ ...route.config.match, methods: undefined, headers: undefined });
    // The settings are part of each partition. Otherwise, a reload that stops sharing would still serve what was
    // shared.
    const { strategy, ttl, shared, vary, ignoreCookies } = settings;
    const { auth, rewrite, requestHeaders, match } = route.config;
    const edits = [auth?.copyHeaders, rewrite && [rewrite, match], requestHeaders].filter(Boolean);
    const rules = JSON.stringify([strategy, ttl, shared, vary, ignoreCookies, ...edits]);
    const partitioner = compilePartitioner(settings, STICKY_COOKIE, auth?.copyHeaders);
    this.#partitioner = (headers) => `${rules}\n${partitioner(headers)}`;
    const limit = Math.ceil(settings.duringRelease / processes);
    this.#bypassLimiter = limit > 0 ? new RateLimiter({ limit }) : undefined;
  }

  /**
   * Whether a request goes through the cache. One with a body does not, as the body is not part of the key. Nor does
   * one with If-Match or If-Unmodified-Since, which only the upstream may evaluate.
   */
  handles({ incoming, upload, websocket }: Exchange): boolean {
    const { 'if-match': tag, 'if-unmodified-since': time } = incoming.headers;
    return hasMethodIn(READ_METHODS, incoming) && !upload && !websocket && tag === undefined && time === undefined;
  }

  /** Answers from the store if it can. Otherwise it fetches the reply, or waits for another request's fetch of it. */
  async serve(exchange: Exchange, side: RouteSide, sink: ReplySink): Promise<void> {
    const { backend, settings, route } = this;
    const lookup = new CacheLookup(route, side, exchange, this.#partitioner);
    const requested = requestDirectives(lookup.header, settings.strategy);
    // Nothing is revalidated while a mirror is on, since the gateway's own conditions would get a 304 from one side and
    // a 200 from the other.
    const fetch = (
      claim: CacheClaim | undefined,
      old: CachedReply | undefined,
      mayRevalidate = !route.mirrors.isActive,
    ): void => {
      if (exchange.finished) this.#releaseClaim(claim);
      else new CacheFill(this, lookup, exchange, claim, old, { exchange, sink }).run(exchange.headers, mayRevalidate);
    };
    if (requested.has('no-store')) return fetch(undefined, undefined);
    const fetchesWholeBody = exchange.method === 'GET' && lookup.header('range') === undefined;

    // The loop looks again after a wait, and also after taking the lock, since the last fetch may have just ended.
    let claim: CacheClaim | undefined;
    let waits = 0;
    while (true) {
      const { field, cached, isUncacheable } = await lookup.find(backend);
      const reuse = cached ? reuseOf(cached.terms, requested, settings.maxStale, Date.now()) : 'no';
      const bypasses = reuse !== 'no' && !claim && waits === 0 && this.#shouldBypass(side);
      if (cached && reuse !== 'no' && !bypasses) {
        this.#releaseClaim(claim);
        route.stats.cacheResults.add(reuse === 'yes' ? 'hit' : 'stale');
        sendCached(exchange, cached);
        if (reuse === 'refresh') await this.#refreshInBackground(exchange, lookup, field, cached);
        return;
      }
      if (requested.has('only-if-cached') && !bypasses)
        return exchange.fail(localError(504, 'The reply is not in the cache.'));
      if (!fetchesWholeBody || claim?.field === field || exchange.finished) return fetch(claim, cached);

      this.#releaseClaim(claim);
      claim = await backend.claim(lookup.key, field, Math.min(LOCK_MS, route.timeLimit));
      if (bypasses) return fetch(claim, cached, false);
      // There is no point in waiting for another fetch whose reply this request could not use.
      const isNeverFresh =
        settings.strategy === 'network-first' || cached?.terms.freshFor === 0 || requested.has('no-cache');
      if (!claim || isUncacheable || isNeverFresh || waits === MAX_WAITS) return fetch(claim, cached);
      if (claim.token) continue;

      // Another request holds the lock.
      claim = undefined;
      waits = (await this.#waitForFetch(exchange, lookup.key, field)) ? waits + 1 : MAX_WAITS;
      if (performance.now() >= exchange.deadlineAt) return sink.fail(TIMED_OUT);
    }
  }

  /** Waits for the fetch that holds a field's lock. Resolves to false if this request's time ran out first. */
  #waitForFetch({ deadlineAt, startedAt }: Exchange, key: string, field: string): Promise<boolean> {
    const timeLeftMs = Math.min(deadlineAt, startedAt + this.route.timeLimit) - performance.now();
    return withTimeout(Math.max(0, timeLeftMs), () => this.backend.awaitClaim(key, field)).then(
      () => true,
      () => false,
    );
  }

  /** Hits tell the gate nothing, so during a release some requests that would be hits are sent to each side anyway. */
  #shouldBypass(side: RouteSide): boolean {
    return this.route.leased && this.#bypassLimiter !== undefined && 'wait' in this.#bypassLimiter.take(side.name);
  }

  #releaseClaim(claim: CacheClaim | undefined): void {
    if (claim) void this.backend.commit(claim, [], 0);
  }

  /** Fetches a new reply after a stale one was served, unless another request is doing that or has just done it. */
  async #refreshInBackground(
    { incoming, target, path, headers, operation, edits }: Exchange,
    lookup: CacheLookup,
    field: string,
    old: CachedReply,
  ): Promise<void> {
    const { backend, route } = this;
    const claim = await backend.claim(lookup.key, field, route.timeLimit);
    if (!claim?.token) return;
    const { cached } = await lookup.find(backend);
    if (cached?.terms.receivedAt !== old.terms.receivedAt) return this.#releaseClaim(claim);
    const request = { ...ownRequest({ incoming, method: 'GET', target, path, operation }), edits };
    const fill = new CacheFill(this, lookup, request, claim, old, undefined);
    fill.run(omitHeaders(headers, CONDITIONS_AND_RANGE), !route.mirrors.isActive);
  }
}
