import type { CacheSettings } from '../../spec/gateway/cache.js';
import type { ProxyRoute } from '../proxy/proxy-route.js';
import type { RouteSide } from '../routing/side.js';
import type { CacheBackend } from './store.js';

/** What the cache needs of a route: the means to call its upstreams, and the state of its release. */
export interface CachedRoute extends ProxyRoute {
  readonly candidate: RouteSide;
  /** Whether a release holds the route. */
  readonly leased: boolean;
}

/** One route's cache, as a fill sees it. */
export interface CacheContext {
  readonly route: CachedRoute;
  readonly settings: CacheSettings;
  readonly backend: CacheBackend;
}
