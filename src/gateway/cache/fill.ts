import { BodyBuffer, MemoryBudget } from '../body-buffer.js';
import type { Exchange } from '../downstream/exchange.js';
import { filterHeaders, getHeader, headerPairs, omitHeaders } from '../http-client/headers.js';
import { ReplyHead } from '../http-client/reply-head.js';
import { fallsBackOn } from '../proxy/fallback.js';
import type { Failure, ReplySink } from '../proxy/reply-sink.js';
import { UpstreamCall } from '../proxy/upstream-call.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';
import type { CacheContext } from './cached-route.js';
import type { CacheLookup } from './key.js';
import { type FetchedReply, type Freshness, freshnessOf, varyHeaders } from './rules/freshness.js';
import { mayServeOnError, stalenessOf } from './rules/reuse.js';
import { cacheStatusHeader, sendCached } from './send-cached.js';
import type { CacheClaim, CachedReply, CacheItem } from './store.js';

/** How long a hit-for-pass marker lasts. */
const HIT_FOR_PASS_MS = 10_000;
/** A reply of unknown length that lasts longer than this may be a stream, which no other request should wait for. */
const STREAM_MS = 2000;
const CONDITIONAL_HEADERS = ['if-none-match', 'if-modified-since'];
/** These headers describe the stored body, so a 304 does not update them. */
const BODY_HEADERS = ['content-encoding', 'content-range', 'content-md5', 'content-digest', 'digest'];
/** Shared by all the replies that this process is buffering for the cache. */
const memoryBudget = new MemoryBudget(64 * 2 ** 20);

/** The client that waits for a fill, and the sink that leads to it. */
export interface FillClient {
  exchange: Exchange;
  sink: ReplySink;
}

/**
 * One fetch from the upstream on the cache's behalf. It relays the reply to its client, stores the reply if it may, and
 * serves the old cached reply in place of a failure if that is allowed.
 */
export class CacheFill implements ReplySink {
  readonly #sentAt = Date.now();
  /** The reply that is being buffered, to be stored once it ends. */
  #buffered: { head: ReplyHead; freshness: Freshness; body: BodyBuffer } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #revalidating = false;
  #relaying = false;

  constructor(
    private readonly cache: CacheContext,
    private readonly lookup: CacheLookup,
    private readonly request: UpstreamRequest,
    /** Without a claim, nothing is stored. */
    private claim: CacheClaim | undefined,
    /** The cached reply that this fill is to replace, if there is one. */
    private readonly old: CachedReply | undefined,
    /** Undefined for a background refresh, and once the client has been served the old reply. */
    private client: FillClient | undefined,
  ) {}

  run(forwarded: string[], mayRevalidate: boolean): void {
    const { route, settings } = this.cache;
    const conditions = mayRevalidate && this.claim ? this.#conditionalHeaders() : [];
    this.#revalidating = conditions.length > 0;
    if (settings.networkTimeout && this.old)
      this.#timer = setTimeout(() => this.#serveOldInstead(504), settings.networkTimeout);
    const headers = this.#revalidating ? [...omitHeaders(forwarded, CONDITIONAL_HEADERS), ...conditions] : forwarded;
    new UpstreamCall(route, this.request, headers, this.lookup.side, this).run();
  }

  start(head: ReplyHead): boolean {
    clearTimeout(this.#timer);
    const { status } = head;
    if (status === 304 && this.#revalidating) {
      this.#onNotModified(head, this.old as CachedReply);
      return false;
    }
    // A transient failure does not displace a good reply.
    const isFailure = status >= 500 || status === 429 || status === 408;
    const keepsOld = this.#serveOldInstead(status) || (isFailure && !this.client);
    const freshness = keepsOld ? undefined : this.#freshnessOf(head);
    if (freshness && this.claim && (head.length ?? 0) <= this.cache.settings.maxBody)
      this.#startBuffering(head, freshness);
    else if (isFailure || status === 304) this.#storeNothing();
    else this.#markUncacheable();

    if (!this.client) return this.#buffered !== undefined;
    this.#relaying = true;
    this.client.exchange.setSource('upstream', ...cacheStatusHeader(this.old ? 'fwd=stale' : 'fwd=miss'));
    this.cache.route.stats.cacheResults.add('miss');
    if (this.client.sink.start(head)) return true;
    this.#storeNothing();
    return false;
  }

  data(chunk: Buffer, last: boolean): boolean {
    if (this.#buffered && !this.#buffered.body.add(chunk)) {
      this.#markUncacheable();
      if (!this.client) this.request.flow?.cancel();
    }
    const clientKeepsUp = this.client?.sink.data(chunk, last) ?? true;
    // Other requests may be waiting for a reply that is being buffered, so a slow client must not pause it.
    return clientKeepsUp || this.#buffered !== undefined;
  }

  end(trailers?: string[]): void {
    if (this.#buffered && !trailers)
      this.#store(this.#buffered.head, this.#buffered.freshness, this.#buffered.body.bytes());
    else this.#storeNothing();
    this.client?.sink.end(trailers);
  }

  fail(failure: Failure): void {
    this.#storeNothing();
    const servedOld = !this.#relaying && failure.kind !== 'client-closed' && this.#serveOldInstead(failure.status);
    if (!servedOld) this.client?.sink.fail(failure);
  }

  #conditionalHeaders(): string[] {
    const oldHeaders = this.old?.lines ?? [];
    const etag = getHeader(oldHeaders, 'etag');
    const modified = getHeader(oldHeaders, 'last-modified');
    return [...(etag ? ['If-None-Match', etag] : []), ...(modified ? ['If-Modified-Since', modified] : [])];
  }

  #freshnessOf(head: ReplyHead): Freshness | undefined {
    const { settings, route } = this.cache;
    const fetched: FetchedReply = {
      status: head.status,
      reply: (name) => head.get(name),
      hadAuthorization: this.lookup.header('authorization') !== undefined,
      sentAt: this.#sentAt,
      receivedAt: Date.now(),
    };
    return freshnessOf(fetched, settings, route.policy.fallback?.cache === true);
  }

  #startBuffering(head: ReplyHead, freshness: Freshness): void {
    const { claim, request } = this;
    const { settings, route, backend } = this.cache;
    this.#buffered = { head, freshness, body: new BodyBuffer(settings.maxBody, memoryBudget) };
    // A fill without a client needs a time limit of its own, as nobody will end it by leaving.
    if (!this.client) this.#timer = setTimeout(() => request.flow?.cancel(), route.config.timeout);
    if (head.length !== undefined || !claim || this.old) return;
    const releaseWaiters = (): Promise<void> =>
      backend.commit(claim, [[claim.field, { kind: 'pass' }]], HIT_FOR_PASS_MS);
    this.#timer = setTimeout(releaseWaiters, STREAM_MS);
  }

  /**
   * Serves the old reply if it may replace a failure with this status, and returns whether it did. The fetch goes on.
   */
  #serveOldInstead(status: number): boolean {
    const { old, client } = this;
    const { settings, route } = this.cache;
    const { fallback } = route.policy;
    const isFallback = fallback?.cache === true && fallsBackOn(fallback, status);
    if (!old || !client || !mayServeOnError(old.terms, status, isFallback, settings.maxStale, Date.now())) return false;
    this.client = undefined;
    route.stats.cacheResults.add('fallback');
    sendCached(client.exchange, old, `fwd=stale; fwd-status=${status}`);
    return true;
  }

  /** Stores the old body again with the 304's headers, and serves it. */
  #onNotModified(head: ReplyHead, old: CachedReply): void {
    const updates = omitHeaders(head.rawHeaders, BODY_HEADERS);
    const updatedKeys = new Set(headerPairs(updates).map(([name]) => name.toLowerCase()));
    const unchanged = filterHeaders(old.lines, (key) => key !== 'date' && !updatedKeys.has(key));
    const merged = new ReplyHead(old.status, old.reason, [...unchanged, ...updates]);
    const freshness = this.#freshnessOf(merged);
    const stored = freshness && this.#store(merged, freshness, old.body);
    if (!stored) this.#markUncacheable();
    if (!this.client) return;
    // Even if the new headers forbid storing the reply, it is valid for this one client.
    const reply = stored ?? {
      ...old,
      lines: omitHeaders(merged.rawHeaders, ['age']),
      terms: { ...old.terms, receivedAt: Date.now() },
    };
    this.cache.route.stats.cacheResults.add('revalidated');
    sendCached(this.client.exchange, reply, 'fwd=stale; fwd-status=304');
  }

  #store(head: ReplyHead, freshness: Freshness, body: Buffer): CachedReply {
    const date = head.get('date') === undefined ? ['Date', new Date(freshness.receivedAt).toUTCString()] : [];
    const lines = [...omitHeaders(head.rawHeaders, ['age', 'trailer']), ...date];
    const reply: CachedReply = {
      kind: 'reply',
      status: head.status,
      reason: head.reason,
      lines,
      body,
      terms: freshness,
    };
    const vary = varyHeaders((name) => head.get(name));
    const ttlMs = Math.max(0, -stalenessOf(freshness, Date.now())) + this.cache.settings.maxStale;
    this.#commit(this.lookup.itemsFor(reply, vary), ttlMs);
    return reply;
  }

  #markUncacheable(): void {
    this.#commit(this.claim ? [[this.claim.field, { kind: 'pass' }]] : [], HIT_FOR_PASS_MS);
  }

  #storeNothing(): void {
    this.#commit([], 0);
  }

  /** Stores the items, ends the claim and frees the buffer. Only the first call stores anything. */
  #commit(items: [string, CacheItem][], ttlMs: number): void {
    clearTimeout(this.#timer);
    if (this.claim) void this.cache.backend.commit(this.claim, this.lookup.isCurrent ? items : [], ttlMs);
    this.claim = undefined;
    this.#buffered?.body.release();
    this.#buffered = undefined;
  }
}
