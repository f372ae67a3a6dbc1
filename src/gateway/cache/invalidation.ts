import type { Visit } from '../downstream/exchange.js';
import type { Head } from '../http-client/headers.js';
import type { Failure, Sink } from '../proxy/upstream-request.js';
import type { RouteCache } from './cache.js';
import { keyFor } from './key.js';

/** Removes what a write has made stale: its own URL and those that its reply names, on any route and either side. */
export async function invalidate(
  caches: RouteCache[],
  host: string | undefined,
  target: string,
  reply?: Head,
): Promise<void> {
  const base = URL.parse(`http://${host}${target}`);
  const named = ['location', 'content-location'].flatMap((name) => {
    const value = reply?.get(name);
    const url = base && value ? URL.parse(value, base.href) : null;
    return url && url.host === base?.host ? url.pathname + url.search : [];
  });
  const removals = [...new Set([target, ...named])].flatMap((stale) =>
    caches
      .filter(({ covers }) => covers({ headers: { host } }, stale.split('?', 1)[0] as string))
      .map(({ store, route }) => store.remove(keyFor(route.config.name, host, stale))),
  );
  await Promise.all(removals);
}

/** Holds back the end of a write's reply until the cache has forgotten, so that its client reads what it wrote. */
export class Invalidation implements Sink {
  #removed: Promise<void> | undefined;
  #last: Buffer | undefined;

  constructor(
    private readonly caches: RouteCache[],
    private readonly visit: Visit,
  ) {}

  start(head: Head): boolean {
    const { request, target } = this.visit;
    if (head.status < 400) this.#removed = invalidate(this.caches, request.headers.host, target, head);
    return this.visit.start(head);
  }

  data(chunk: Buffer, last: boolean): boolean {
    if (!last || !this.#removed) return this.visit.data(chunk, last);
    this.#last = chunk;
    return true;
  }

  end(trailers?: string[]): void {
    const finish = (): void => {
      if (this.#last) this.visit.data(this.#last, true);
      this.visit.end(trailers);
    };
    if (this.#removed) void this.#removed.then(finish, finish);
    else finish();
  }

  fail(failure: Failure): void {
    const { request, target, sent } = this.visit;
    // It may have taken effect.
    if (sent && !this.#removed) void invalidate(this.caches, request.headers.host, target);
    this.visit.fail(failure);
  }
}
