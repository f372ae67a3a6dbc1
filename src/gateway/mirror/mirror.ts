import { randomUUID } from 'node:crypto';
import { type EndpointTable, isNoSuchEndpoint } from '../../analysis/endpoints/table.js';
import { isServerError } from '../../common/statuses.js';
import type { MirrorSettings, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { RouteCounts } from '../../spec/admin-api/routes.js';
import { MemoryBudget } from '../body-buffer.js';
import { findGraphqlWrite } from '../graphql/guard.js';
import { contentOf } from '../graphql/parameters.js';
import { filterHeaders } from '../http-client/headers.js';
import { IndexedSet } from '../indexed-set.js';
import { Counter } from '../metrics/counter.js';
import { CountSeries, RequestStats } from '../metrics/request-stats.js';
import { Upstream } from '../routing/upstream.js';
import type { CapturedReply } from './captured-reply.js';
import { Comparisons } from './comparisons.js';
import { type CopyOwner, RequestCopy } from './copy.js';
import { GrpcCalls } from './grpc/calls.js';
import { OutageDetector } from './outage-detector.js';
import { Repeats } from './repeats.js';
import { COPY_ID_HEADER, type CopySkipReason, compileSelection, isRepeatable, SHADOW_HEADER } from './selection.js';
import type { MirrorContext, PrimaryRequest, ShadowInstance } from './types.js';
import { answersCondition, withoutValidators } from './validators.js';

const MAX_HELD_BYTES = 64 * 2 ** 20;

/**
 * Copies a share of a route's requests to one shadow, and counts how each side answered them. It shares no connection
 * with the users' own requests.
 */
export class Mirror implements CopyOwner {
  percent = 0;
  readonly instances: ShadowInstance[];
  readonly openCopies = new IndexedSet<RequestCopy>();
  readonly memoryBudget = new MemoryBudget(MAX_HELD_BYTES);
  readonly comparisons: Comparisons;
  readonly grpc: GrpcCalls;
  /** The statistics of the mirrored requests only, as each side answered them. */
  readonly stable = new RequestStats();
  readonly candidate = new RequestStats(true);
  readonly #series = new CountSeries(this.stable, this.candidate);
  readonly #id = randomUUID();
  readonly #skipped = new Counter<CopySkipReason>();
  readonly #repeats: Repeats;
  readonly #select: ReturnType<typeof compileSelection>;
  readonly #addedHeaders: string[];
  readonly #keepsHeader: (key: string) => boolean;
  #turn = 0;

  /** The secret references in `settings.headers` must already have been replaced by their values. */
  constructor(
    origins: string[],
    readonly settings: MirrorSettings,
    private readonly context: MirrorContext,
  ) {
    const { host, headers } = settings;
    // `host` is a name to send, or `keep` for the client's Host, or `rewrite` for the shadow instance's own.
    const hasFixedHost = host !== 'keep' && host !== 'rewrite';
    const added = (hasFixedHost ? { ...headers, Host: host } : headers) as Record<string, string>;
    this.#addedHeaders = Object.entries(added).flat();
    const replaced = new Set([...Object.keys(added), COPY_ID_HEADER].map((name) => name.toLowerCase()));
    if (host !== 'keep') replaced.add('host');
    this.#keepsHeader = (key) => !replaced.has(key);
    this.instances = origins.map((origin) => ({
      upstream: new Upstream(origin, context.tlsOptions()),
      counts: context.countsFor(origin),
      outage: new OutageDetector(),
    }));
    this.grpc = new GrpcCalls(settings, context);
    this.#select = compileSelection(settings, (call) => this.grpc.whyLeftOut(call));
    this.#repeats = new Repeats(settings, context, this.memoryBudget);
    // Any long word of an added header may be a credential, such as the token after "Bearer".
    const words = Object.values(headers).flatMap((value) => String(value).split(' '));
    const secrets = words.filter(({ length }) => length >= 8);
    this.comparisons = new Comparisons(
      settings,
      (request) => this.grpc.comparerFor(request),
      this.#repeats,
      secrets,
      context.stable,
    );
  }

  /** Returns a copy, not yet started, if this request is sampled and nothing keeps it from being copied. */
  offer(primaryRequest: PrimaryRequest): RequestCopy | undefined {
    return Math.random() * 100 < this.percent ? this.copy(primaryRequest) : undefined;
  }

  /** Whether the settings allow this request to be copied. */
  selects({ request, headers }: Pick<PrimaryRequest, 'request' | 'headers'>): boolean {
    return this.whyNotCopied({ request, headers }, request.body) === undefined;
  }

  whyNotCopied(
    { request, headers }: Pick<PrimaryRequest, 'request' | 'headers'>,
    body: Buffer | undefined,
  ): CopySkipReason | undefined {
    const reason = this.#select(request);
    if (reason || request.operation || !this.context.readsGraphql()) return reason;
    return findGraphqlWrite(request.target, body && contentOf(headers, body));
  }

  /** Returns a copy, not yet started, unless something keeps this request from being copied. */
  copy(primaryRequest: PrimaryRequest): RequestCopy | undefined {
    this.#turn = (this.#turn + 1) % this.instances.length;
    const shadow = this.instances[this.#turn] as ShadowInstance;
    const { request } = primaryRequest;
    // A shadow would see a request of a signed-in connection as anonymous, or its token as replayed.
    const skip = request.affinity
      ? 'header'
      : (this.whyNotCopied(primaryRequest, request.body) ?? this.#whyUnavailable(shadow));
    if (skip) {
      this.countSkip(shadow, skip);
      return undefined;
    }
    const copy = new RequestCopy(this, shadow, primaryRequest);
    this.openCopies.add(copy);
    return copy;
  }

  #whyUnavailable({ upstream, outage }: ShadowInstance): CopySkipReason | undefined {
    if (this.context.isLive(upstream.origin)) return 'live';
    if (this.openCopies.size * this.context.processes >= this.settings.maxInFlight) return 'busy';
    return outage.admits(upstream.inFlight) ? undefined : 'down';
  }

  headersFor({ primaryRequest: { headers }, id, isConditional }: RequestCopy): string[] {
    const kept = this.withAddedHeaders(isConditional ? withoutValidators(headers) : headers);
    kept.push(SHADOW_HEADER, 'copy', COPY_ID_HEADER, id);
    return kept;
  }

  /** Returns a request's headers with those that the settings set, but not yet marked as a copy's. */
  withAddedHeaders(headers: string[]): string[] {
    const kept = filterHeaders(headers, this.#keepsHeader);
    kept.push(...this.#addedHeaders);
    return kept;
  }

  countSkip({ counts }: ShadowInstance, reason: CopySkipReason): void {
    counts.requests.add('skipped');
    counts.skipped.add(reason);
    this.#skipped.add(reason);
  }

  skipComparison(shadow: ShadowInstance, reason: string): void {
    this.comparisons.skip(shadow, reason);
  }

  countReply({ counts, outage }: ShadowInstance, { error, outcome, ms }: CapturedReply): void {
    outage.record(error);
    counts.requests.add(isServerError(outcome) ? 'error' : 'success');
    if (isServerError(outcome)) counts.errors.add(error ?? '5xx');
    if (!error) counts.latency.add(ms, outcome);
  }

  countPair(copy: RequestCopy): void {
    const { primary } = copy;
    const shadow = copy.shadow as CapturedReply;
    const { request, upstream } = copy.primaryRequest;
    if (copy.isConditional && this.#isUnlike(primary, shadow)) {
      if (!this.#sendUnconditionally(copy)) this.skipComparison(copy.instance, 'conditional');
      return;
    }
    // Both replies are counted under one endpoint. Either of them can show that the endpoint exists, or that it fails.
    const endpoint =
      isNoSuchEndpoint(shadow.outcome) && isNoSuchEndpoint(primary.outcome)
        ? this.stable.endpointOf(request, primary.outcome)
        : this.candidate.endpointOf(request, isNoSuchEndpoint(shadow.outcome) ? primary.outcome : shadow.outcome);
    this.stable.add(primary.ms, primary.outcome, endpoint, upstream.origin);
    this.candidate.add(shadow.ms, shadow.outcome, endpoint, copy.instance.upstream.origin);
    this.comparisons.compare(copy);
  }

  /**
   * Whether stable answered a condition that the copy did not have, so that the two sides did different work. A copy that
   * failed still counts. So does one that was refused, if stable may not be asked what it would have said.
   */
  #isUnlike(primary: CapturedReply, shadow: CapturedReply): boolean {
    if (!answersCondition(primary.status) || primary.status === shadow.status) return false;
    return !isServerError(shadow.outcome) && (shadow.status < 300 || this.settings.repeats > 0);
  }

  /** Sends a conditional read to both sides again, without its validators. Returns false if a limit forbids that. */
  #sendUnconditionally({ primaryRequest }: RequestCopy): boolean {
    const { request, onStable } = primaryRequest;
    if (!onStable || request.upload || !isRepeatable(request)) return false;
    const headers = withoutValidators(primaryRequest.headers);
    // Nothing was dropped from a request that is itself a second try, or whose only condition is `*`.
    if (headers.length === primaryRequest.headers.length) return false;
    const upstream = this.#repeats.takeSpare(primaryRequest.upstream);
    const copy = upstream && this.copy({ request, headers, upstream, onStable });
    if (!copy) return false;
    copy.instance.counts.repeats++;
    copy.startWithOriginal([...headers, SHADOW_HEADER, 'repeat', COPY_ID_HEADER, copy.id]);
    return true;
  }

  /** Restarts the counts and the comparisons, for a new step of the release. */
  beginStep(): void {
    this.#series.restart();
    this.comparisons.beginStep();
  }

  /** Restarts only the counts, within a step. */
  restartCounts(): void {
    this.#series.restart();
  }

  useEndpointTable(table: EndpointTable | undefined): void {
    this.#series.useEndpointTable(table);
  }

  counts(withParts: boolean): RouteCounts {
    return this.#series.counts(withParts);
  }

  view(): ShadowView {
    const { differences, overLimitOnCandidate, uncompared } = this.comparisons;
    return {
      series: this.#id,
      ledger: differences.view(),
      lopsided: overLimitOnCandidate,
      skipped: Object.fromEntries(this.#skipped),
      uncompared: Object.fromEntries(uncompared),
      grpc: this.grpc.view(),
    };
  }

  reloadTls(): void {
    for (const { upstream } of this.instances) upstream.pool.reloadTls(this.context.tlsOptions());
    this.#repeats.disconnect();
  }

  close(): void {
    this.percent = 0;
    for (const copy of this.openCopies.list()) copy.cancel();
    this.#repeats.close();
    for (const { upstream } of this.instances) upstream.pool.destroy();
  }
}
