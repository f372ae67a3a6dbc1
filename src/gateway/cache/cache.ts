import { RateLimiter } from '../../resilience/rate-limit.js';
import type { CacheSettings } from '../../spec/gateway/cache.js';
import type { Visit } from '../downstream/exchange.js';
import { without } from '../http-client/headers.js';
import { inTime } from '../in-time.js';
import { hasMethodIn } from '../mirror/selection.js';
import { declined, type Errand, type Sink, TIMED_OUT } from '../proxy/upstream-request.js';
import { STICKY_COOKIE } from '../routing/assignment.js';
import { compileMatch, type Matcher } from '../routing/match.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import { Fill } from './fill.js';
import { Query } from './key.js';
import { type Audience, compileAudience } from './rules/partition.js';
import { askedBy, useOf } from './rules/reuse.js';
import { answerFrom } from './send-cached.js';
import type { Claim, Entry, Shelves } from './store.js';

export const CACHE_RESULTS = ['hit', 'stale', 'revalidated', 'fallback', 'miss'] as const;

const READS = ['GET', 'HEAD'];
/** How long one fetch can keep others waiting, should its process die. */
const CLAIM_MS = 15_000;
/** After this many fetches of others have brought it nothing, a request makes its own. */
const MAX_WAITS = 3;
const OF_ONE_REQUEST = ['if-none-match', 'if-modified-since', 'range', 'if-range'];

/** A route's cache: which requests it answers, and which of them waits for which. */
export class RouteCache {
  /** Whether a URL is the route's, by any method. */
  readonly covers: Matcher;
  readonly #audience: Audience;
  readonly #evidence: RateLimiter | undefined;

  constructor(
    readonly route: Route,
    readonly settings: CacheSettings,
    readonly store: Shelves,
    processes: number,
  ) {
    const limit = Math.ceil(settings.duringRelease / processes);
    this.covers = compileMatch({ ...route.config.match, methods: undefined, headers: undefined });
    // Or a reload that stops sharing would go on serving what was shared.
    const rules = JSON.stringify([
      settings.strategy,
      settings.ttl,
      settings.shared,
      settings.vary,
      settings.ignoreCookies,
    ]);
    const audience = compileAudience(settings, STICKY_COOKIE);
    this.#audience = (headers) => `${rules}\n${audience(headers)}`;
    this.#evidence = limit > 0 ? new RateLimiter({ limit }) : undefined;
  }

  /** A body is not in the key, and these two conditions are for the upstream alone. */
  takes({ request, upload, websocket }: Visit): boolean {
    const { 'if-match': tag, 'if-unmodified-since': time } = request.headers;
    return hasMethodIn(READS, request) && !upload && !websocket && tag === undefined && time === undefined;
  }

  async serve(visit: Visit, side: Side, sink: Sink): Promise<void> {
    const { store, settings, route } = this;
    const query = new Query(route, side, visit.target, visit.headers, this.#audience);
    const asked = askedBy(query.header, settings.strategy);
    // With a mirror, the gateway's own conditions would make a 304 of one side and a 200 of the other.
    const fetch = (claim: Claim | undefined, old: Entry | undefined, mayValidate = !route.mirrors.any): void => {
      if (visit.over) this.#giveUp(claim);
      else new Fill(this, query, visit, claim, old, { visit, sink }).run(visit.headers, mayValidate);
    };
    if (asked.has('no-store')) return fetch(undefined, undefined);
    const bringsAll = visit.method === 'GET' && query.header('range') === undefined;

    // A claim is followed by one more look, since the fetch before it may have ended in between.
    let claim: Claim | undefined;
    for (let waits = 0; ; ) {
      const { field, entry, passes } = await query.find(store);
      const use = entry ? useOf(entry.terms, asked, settings.maxStale, Date.now()) : 'no';
      const isEvidence = use !== 'no' && !claim && waits === 0 && this.#isEvidence(side);
      if (entry && use !== 'no' && !isEvidence) {
        this.#giveUp(claim);
        route.cacheResults.add(use === 'yes' ? 'hit' : 'stale');
        answerFrom(visit, entry);
        return use === 'refresh' ? this.#refresh(visit, query, field, entry) : undefined;
      }
      if (asked.has('only-if-cached') && !isEvidence)
        return visit.fail(declined(504, 'The reply is not in the cache.'));
      if (!bringsAll || claim?.field === field || visit.over) return fetch(claim, entry);
      this.#giveUp(claim);
      claim = await store.claim(query.key, field, Math.min(CLAIM_MS, route.timeLimit));
      if (isEvidence) return fetch(claim, entry, false);
      const isNeverFresh =
        settings.strategy === 'network-first' || entry?.terms.freshFor === 0 || asked.has('no-cache');
      if (!claim || passes || isNeverFresh || waits === MAX_WAITS) return fetch(claim, entry);
      if (claim.token) continue;
      claim = undefined;
      waits++;
      const patience = Math.min(visit.deadlineAt, visit.startedAt + route.timeLimit) - performance.now();
      await inTime('the fetch', patience, store.awaitClaim(query.key, field)).catch(() => {
        waits = MAX_WAITS;
      });
      if (performance.now() >= visit.deadlineAt) return sink.fail(TIMED_OUT);
    }
  }

  /** Hits tell the gate nothing, so during a release each side is sent some of the requests that would have been. */
  #isEvidence(side: Side): boolean {
    return this.route.leased && this.#evidence !== undefined && 'wait' in this.#evidence.take(side.name);
  }

  #giveUp(claim: Claim | undefined): void {
    if (claim) void this.store.settle(claim, [], 0);
  }

  async #refresh({ request, target, path, headers }: Visit, query: Query, field: string, old: Entry): Promise<void> {
    const { store, route } = this;
    const claim = await store.claim(query.key, field, route.timeLimit);
    if (!claim?.token) return;
    if ((await query.find(store)).entry?.terms.receivedAt !== old.terms.receivedAt) return this.#giveUp(claim);
    const errand: Errand = {
      request,
      method: 'GET',
      target,
      path,
      upload: undefined,
      websocket: false,
      repeatable: true,
      deadlineAt: Infinity,
      flow: undefined,
      sent: false,
      fault: undefined,
    };
    new Fill(this, query, errand, claim, old, undefined).run(without(headers, OF_ONE_REQUEST), !route.mirrors.any);
  }
}
