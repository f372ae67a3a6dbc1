import type { Exchange } from '../downstream/exchange.js';
import { shortHash } from '../downstream/request-key.js';
import { getHeader } from '../http-client/headers.js';
import type { RouteSide } from '../routing/side.js';
import type { CachedRoute } from './cached-route.js';
import type { HeaderLookup } from './rules/directives.js';
import type { Partitioner } from './rules/partition.js';
import type { CacheBackend, CachedReply, CacheItem } from './store.js';

/**
 * Returns the start of the keys of a path. A path has no spaces, so a purge can select by prefix a whole route, one
 * path, or all the paths that begin alike.
 */
export const keyPrefix = (route: string, path: string): string => `${route} ${path}`;

/** Returns the key of a URL. The query is hashed, since it may hold a secret and keys can be listed. */
export function urlKey(route: string, host: string | undefined, target: string): string {
  const queryStart = target.indexOf('?');
  const path = queryStart < 0 ? target : target.slice(0, queryStart);
  return `${keyPrefix(route, path)} ${shortHash(`${host?.toLowerCase()} ${target.slice(path.length)}`)}`;
}

/**
 * Locates the reply to one request in the store. Each version has its own fields, so neither side reads the other's.
 */
export class CacheLookup {
  readonly key: string;
  readonly header: HeaderLookup;
  readonly #baseField: string;
  readonly #versionKey: string;
  readonly #release: string | undefined;

  constructor(
    private readonly route: CachedRoute,
    readonly side: RouteSide,
    { incoming, target, headers }: Pick<Exchange, 'incoming' | 'target' | 'headers'>,
    partitioner: Partitioner,
  ) {
    this.header = (name) => getHeader(headers, name);
    this.key = urlKey(route.config.name, incoming.headers.host, target);
    this.#versionKey = side.versionKey;
    this.#release = side.release;
    this.#baseField = shortHash(`${side.versionKey}\n${partitioner(headers)}`);
  }

  /** False once a release has changed the side, as the reply may then have come from another version. */
  get isCurrent(): boolean {
    const { side, route } = this;
    return (
      side.versionKey === this.#versionKey &&
      (side === route.stable || (route.usesCandidate && side.release === this.#release))
    );
  }

  /**
   * Finds the cached reply, following a Vary marker to the request's own variant. `field` is where it is or would be.
   */
  async find(backend: CacheBackend): Promise<{ field: string; cached?: CachedReply; isUncacheable: boolean }> {
    let field = this.#baseField;
    let item = await backend.lookup(this.key, field);
    if (item?.kind === 'vary') {
      field = this.#variantField(item.names);
      item = await backend.lookup(this.key, field);
    }
    return {
      field,
      cached: item?.kind === 'reply' && this.#belongsToSide(item) ? item : undefined,
      isUncacheable: item?.kind === 'pass',
    };
  }

  /** Returns the items that store a reply which varies by the request headers in `names`. */
  itemsFor(reply: CachedReply, names: string[]): [string, CacheItem][] {
    const cached = { ...reply, release: this.side === this.route.candidate ? this.#release : undefined };
    if (names.length === 0) return [[this.#baseField, cached]];
    return [
      [this.#baseField, { kind: 'vary', names }],
      [this.#variantField(names), cached],
    ];
  }

  /**
   * Stable inherits the replies of the release that promoted it, but not those of a failed release of the same version.
   */
  #belongsToSide({ release }: CachedReply): boolean {
    return release === undefined ? this.side === this.route.stable : release === this.#release;
  }

  #variantField(names: string[]): string {
    return shortHash(JSON.stringify([this.#baseField, names.map((name) => [name, this.header(name)])]));
  }
}
