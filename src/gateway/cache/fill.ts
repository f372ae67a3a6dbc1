import { Allowance, Body } from '../body-buffer.js';
import type { Visit } from '../downstream/exchange.js';
import { Head, linesWhere, without } from '../http-client/headers.js';
import { fallsBackOn } from '../proxy/fallback.js';
import { Call } from '../proxy/upstream-call.js';
import type { Errand, Failure, Sink } from '../proxy/upstream-request.js';
import type { RouteCache } from './cache.js';
import type { Query } from './key.js';
import { type Terms, termsOf, varyOf } from './rules/freshness.js';
import { mayReplace, stalenessOf } from './rules/reuse.js';
import { answerFrom, cacheStatus } from './send-cached.js';
import type { Claim, Entry, Item } from './store.js';

const PASS_MS = 10_000;
/** A reply of unknown length that goes on for longer may be a stream, which nobody should wait for. */
const STREAM_MS = 2000;
const CONDITIONS = ['if-none-match', 'if-modified-since'];
/** They describe the body that was kept, whatever a 304 says. */
const OF_THE_BODY = ['content-encoding', 'content-range', 'content-md5', 'content-digest', 'digest'];
/** For all the replies that this process is reading for the cache. */
const allowance = new Allowance(64 * 2 ** 20);

/** The client that waits for a fetch. */
export interface Waiter {
  visit: Visit;
  sink: Sink;
}

/** One fetch on the cache's behalf. It relays the reply, keeps it if it may, and has what was kept stand in for a failure. */
export class Fill implements Sink {
  readonly #sentAt = Date.now();
  #kept: { head: Head; terms: Terms; body: Body } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #validating = false;
  #relaying = false;

  /** Without a claim it keeps nothing. */
  constructor(
    private readonly cache: RouteCache,
    private readonly query: Query,
    private readonly errand: Errand,
    private claim: Claim | undefined,
    private readonly old: Entry | undefined,
    private waiter: Waiter | undefined,
  ) {}

  run(given: string[], mayValidate: boolean): void {
    const { route, settings } = this.cache;
    const conditions = mayValidate && this.claim ? this.#conditions() : [];
    this.#validating = conditions.length > 0;
    if (settings.networkTimeout && this.old)
      this.#timer = setTimeout(() => this.#standIn(504), settings.networkTimeout);
    const headers = this.#validating ? [...without(given, CONDITIONS), ...conditions] : given;
    new Call(route, this.errand, headers, this.query.side, this).run();
  }

  start(head: Head): boolean {
    clearTimeout(this.#timer);
    const { status } = head;
    if (status === 304 && this.#validating) return this.#renew(head, this.old as Entry);
    // A passing failure does not displace a good reply.
    const isFailure = status >= 500 || status === 429 || status === 408;
    const terms = this.#standIn(status) || (isFailure && !this.waiter) ? undefined : this.#termsOf(head);
    if (terms && this.claim && (head.length ?? 0) <= this.cache.settings.maxBody) this.#keep(head, terms);
    else if (isFailure || status === 304) this.#settle([], 0);
    else this.#pass();
    if (!this.waiter) return this.#kept !== undefined;
    this.#relaying = true;
    this.waiter.visit.comesFrom('upstream', ...cacheStatus(this.old ? 'fwd=stale' : 'fwd=miss'));
    this.cache.route.cacheResults.add('miss');
    if (this.waiter.sink.start(head)) return true;
    this.#settle([], 0);
    return false;
  }

  data(chunk: Buffer, last: boolean): boolean {
    if (this.#kept && !this.#kept.body.add(chunk)) {
      this.#pass();
      if (!this.waiter) this.errand.flow?.cancel();
    }
    // While it is being kept, others may be waiting for it, and a slow client must not hold them up.
    return (this.waiter?.sink.data(chunk, last) ?? true) || this.#kept !== undefined;
  }

  end(trailers?: string[]): void {
    if (this.#kept && !trailers) this.#store(this.#kept.head, this.#kept.terms, this.#kept.body.bytes());
    else this.#settle([], 0);
    this.waiter?.sink.end(trailers);
  }

  fail(failure: Failure): void {
    this.#settle([], 0);
    if (this.#relaying || failure.kind === 'left' || !this.#standIn(failure.status)) this.waiter?.sink.fail(failure);
  }

  #conditions(): string[] {
    const old = new Head(0, '', this.old?.lines ?? []);
    const [etag, modified] = [old.get('etag'), old.get('last-modified')];
    return [...(etag ? ['If-None-Match', etag] : []), ...(modified ? ['If-Modified-Since', modified] : [])];
  }

  #termsOf(head: Head): Terms | undefined {
    const { settings, route } = this.cache;
    const exchange = {
      status: head.status,
      reply: (name: string) => head.get(name),
      hadAuthorization: this.query.header('authorization') !== undefined,
      sentAt: this.#sentAt,
      receivedAt: Date.now(),
    };
    return termsOf(exchange, settings, route.policy.fallback?.cache === true);
  }

  #keep(head: Head, terms: Terms): void {
    this.#kept = { head, terms, body: new Body(this.cache.settings.maxBody, allowance) };
    const { claim, errand } = this;
    // No client will end it by leaving.
    if (!this.waiter) this.#timer = setTimeout(() => errand.flow?.cancel(), this.cache.route.config.timeout);
    if (head.length !== undefined || !claim || this.old) return;
    this.#timer = setTimeout(
      () => this.cache.store.settle(claim, [[claim.field, { kind: 'pass' }]], PASS_MS),
      STREAM_MS,
    );
  }

  /** Answers the client with what was kept, if that may replace this failure. The fetch may go on without it. */
  #standIn(status: number): boolean {
    const { old, waiter } = this;
    const { settings, route } = this.cache;
    const { fallback } = route.policy;
    const isFallback = fallback?.cache === true && fallsBackOn(fallback, status);
    if (!old || !waiter || !mayReplace(old.terms, status, isFallback, settings.maxStale, Date.now())) return false;
    this.waiter = undefined;
    route.cacheResults.add('fallback');
    answerFrom(waiter.visit, old, `fwd=stale; fwd-status=${status}`);
    return true;
  }

  #renew(head: Head, old: Entry): false {
    const news = without(head.lines, OF_THE_BODY);
    const renewed = new Set(news.flatMap((name, i) => (i % 2 ? [] : name.toLowerCase())));
    const merged = new Head(old.status, old.reason, [
      ...linesWhere(old.lines, (key) => key !== 'date' && !renewed.has(key)),
      ...news,
    ]);
    const terms = this.#termsOf(merged);
    const entry = terms && this.#store(merged, terms, old.body);
    if (!entry) this.#pass();
    if (this.waiter) {
      const once = { ...old, lines: without(merged.lines, ['age']), terms: { ...old.terms, receivedAt: Date.now() } };
      this.cache.route.cacheResults.add('revalidated');
      answerFrom(this.waiter.visit, entry ?? once, 'fwd=stale; fwd-status=304');
    }
    return false;
  }

  #store(head: Head, terms: Terms, body: Buffer): Entry {
    const date = head.get('date') === undefined ? ['Date', new Date(terms.receivedAt).toUTCString()] : [];
    const lines = [...without(head.lines, ['age', 'trailer']), ...date];
    const entry: Entry = { kind: 'reply', status: head.status, reason: head.reason, lines, body, terms };
    const keepMs = Math.max(0, -stalenessOf(terms, Date.now())) + this.cache.settings.maxStale;
    this.#settle(
      this.query.itemsFor(
        entry,
        varyOf((name) => head.get(name)),
      ),
      keepMs,
    );
    return entry;
  }

  #pass(): void {
    this.#settle(this.claim ? [[this.claim.field, { kind: 'pass' }]] : [], PASS_MS);
  }

  #settle(items: [string, Item][], keepMs: number): void {
    clearTimeout(this.#timer);
    if (this.claim) void this.cache.store.settle(this.claim, this.query.isCurrent ? items : [], keepMs);
    this.claim = undefined;
    this.#kept?.body.release();
    this.#kept = undefined;
  }
}
