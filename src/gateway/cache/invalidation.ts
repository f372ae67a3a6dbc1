import type { Exchange } from '../downstream/exchange.js';
import type { RouteEdits } from '../edits/route-edits.js';
import { getHeader } from '../http-client/headers.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Failure, ReplySink } from '../proxy/reply-sink.js';
import type { RouteCache } from './cache.js';
import { urlKey } from './key.js';

/** Removes what a write has made stale: its own URL and those that its reply names, on any route and either side. */
export async function invalidate(
  caches: RouteCache[],
  host: string | undefined,
  target: string,
  reply?: ReplyHead,
  edits?: RouteEdits,
): Promise<void> {
  const base = URL.parse(`http://${host}${target}`);
  const replyHeaders = reply && (edits?.withClientLocations(reply.rawHeaders, host) ?? reply.rawHeaders);
  const named = ['location', 'content-location'].flatMap((name) => {
    const value = getHeader(replyHeaders ?? [], name);
    const url = base && value ? URL.parse(value, base.href) : null;
    return url && url.host === base?.host ? url.pathname + url.search : [];
  });
  const removals = [...new Set([target, ...named])].flatMap((stale) =>
    caches
      .filter(({ covers }) => covers({ headers: { host } }, stale.split('?', 1)[0] as string))
      .map(({ backend, route }) => backend.remove(urlKey(route.config.name, host, stale))),
  );
  await Promise.all(removals);
}

/**
 * Invalidates the cache after a write. It holds back the end of the write's reply until that is done, so that the
 * client's next read sees what it wrote.
 */
export class Invalidation implements ReplySink {
  #removed: Promise<void> | undefined;
  #lastChunk: Buffer | undefined;

  constructor(
    private readonly caches: RouteCache[],
    private readonly exchange: Exchange,
  ) {}

  start(head: ReplyHead): boolean {
    const { incoming, target, edits } = this.exchange;
    if (head.status < 400) this.#removed = invalidate(this.caches, incoming.headers.host, target, head, edits);
    return this.exchange.start(head);
  }

  data(chunk: Buffer, last: boolean): boolean {
    if (!last || !this.#removed) return this.exchange.data(chunk, last);
    this.#lastChunk = chunk;
    return true;
  }

  end(trailers?: string[]): void {
    const finish = (): void => {
      if (this.#lastChunk) this.exchange.data(this.#lastChunk, true);
      this.exchange.end(trailers);
    };
    if (this.#removed) void this.#removed.then(finish, finish);
    else finish();
  }

  fail(failure: Failure): void {
    const { incoming, target, sent } = this.exchange;
    // The write may have taken effect although it failed.
    if (sent && !this.#removed) void invalidate(this.caches, incoming.headers.host, target);
    this.exchange.fail(failure);
  }
}
