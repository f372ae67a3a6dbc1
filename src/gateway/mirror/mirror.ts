import { randomUUID } from 'node:crypto';
import type { MirrorSettings, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { RouteCounts } from '../../spec/admin-api/routes.js';
import { Allowance } from '../body-buffer.js';
import { type EndpointTable, isNotFound } from '../endpoints/table.js';
import type { Trust } from '../http-client/dialer.js';
import { linesWhere } from '../http-client/headers.js';
import { Roster } from '../indexed-set.js';
import { Counter } from '../metrics/counter.js';
import { Series, Tally } from '../metrics/request-stats.js';
import type { Side } from '../routing/side.js';
import { Upstream } from '../routing/upstream.js';
import type { Comparer } from './body-comparer.js';
import type { Capture } from './captured-reply.js';
import { Comparisons } from './comparisons.js';
import { Copy, type Original } from './copy.js';
import type { ShadowCounts } from './counts.js';
import { Outage } from './outage-detector.js';
import { Repeats } from './repeats.js';
import { COPY_ID, compileSelection, MARKER, type Skip } from './selection.js';

const MAX_HELD_BYTES = 64 * 2 ** 20;

/** One instance that copies are sent to. */
export interface Shadow {
  upstream: Upstream;
  counts: ShadowCounts;
  outage: Outage;
}

export interface MirrorContext {
  stable: Side;
  comparer: Comparer;
  /** How many share its limits. */
  processes: number;
  trust(): Trust;
  countsFor(origin: string): ShadowCounts;
  /** Whether an instance already gets this route's requests, and so must not get them twice. */
  isLive(origin: string): boolean;
}

/** Copies a share of a route's requests to one shadow. It shares no connection with the users' own requests. */
export class Mirror {
  percent = 0;
  readonly shadows: Shadow[];
  readonly open = new Roster<Copy>();
  readonly allowance = new Allowance(MAX_HELD_BYTES);
  readonly comparisons: Comparisons;
  /** The same requests, as each side answered them. */
  readonly stable = new Tally();
  readonly candidate = new Tally(true);
  readonly #series = new Series(this.stable, this.candidate);
  readonly #id = randomUUID();
  readonly #skipped = new Counter<Skip>();
  readonly #repeats: Repeats;
  readonly #select: ReturnType<typeof compileSelection>;
  readonly #added: string[];
  readonly #isKept: (key: string) => boolean;
  #turn = 0;

  /** The secrets in `settings.headers` must have been read. */
  constructor(
    origins: string[],
    readonly settings: MirrorSettings,
    private readonly context: MirrorContext,
  ) {
    const { host, headers } = settings;
    const added = Object.entries({ ...headers, ...(host !== 'keep' && host !== 'rewrite' && { Host: host }) }) as [
      string,
      string,
    ][];
    this.#added = [...added.flat(), MARKER, 'copy'];
    const replaced = new Set(
      [...added.map(([name]) => name), COPY_ID, host === 'keep' ? '' : 'host'].map((name) => name.toLowerCase()),
    );
    this.#isKept = (key) => !replaced.has(key);
    this.shadows = origins.map((origin) => ({
      upstream: new Upstream(origin, context.trust()),
      counts: context.countsFor(origin),
      outage: new Outage(),
    }));
    this.#select = compileSelection(settings);
    this.#repeats = new Repeats(settings, context, this.allowance);
    const values = Object.values(headers).flatMap((value) => String(value).split(' '));
    this.comparisons = new Comparisons(
      settings,
      context.comparer,
      this.#repeats,
      values.filter(({ length }) => length >= 8),
    );
  }

  /** Starts a copy, if this request is to have one. */
  offer(original: Original): Copy | undefined {
    if (Math.random() * 100 >= this.percent) return undefined;
    this.#turn = (this.#turn + 1) % this.shadows.length;
    const shadow = this.shadows[this.#turn] as Shadow;
    const skip = this.#select(original.errand.request, original.errand.path) ?? this.#obstacle(shadow);
    if (skip) {
      this.countSkip(shadow, skip);
      return undefined;
    }
    const copy = new Copy(this, shadow, original);
    this.open.add(copy);
    return copy;
  }

  #obstacle({ upstream, outage }: Shadow): Skip | undefined {
    if (this.context.isLive(upstream.origin)) return 'live';
    if (this.open.size * this.context.processes >= this.settings.maxInFlight) return 'busy';
    return outage.admits(upstream.inFlight) ? undefined : 'down';
  }

  headersFor({ original: { headers }, id }: Copy): string[] {
    const kept = linesWhere(headers, this.#isKept);
    kept.push(...this.#added, COPY_ID, id);
    return kept;
  }

  countSkip({ counts }: Shadow, reason: Skip): void {
    counts.requests.add('skipped');
    counts.skipped.add(reason);
    this.#skipped.add(reason);
  }

  countReply({ counts, outage }: Shadow, { fault, status, ms }: Capture): void {
    outage.note(fault);
    counts.requests.add(status >= 500 ? 'error' : 'success');
    if (status >= 500) counts.errors.add(fault ?? '5xx');
    if (!fault) counts.latency.add(ms, status);
  }

  countPair(copy: Copy): void {
    const [primary, shadow] = [copy.primary, copy.shadow as Capture];
    const { errand, upstream } = copy.original;
    // A pair has one name, and either reply can show that its endpoint exists or fails.
    const endpoint =
      isNotFound(shadow.status) && isNotFound(primary.status)
        ? this.stable.endpointOf(errand, primary.status)
        : this.candidate.endpointOf(errand, isNotFound(shadow.status) ? primary.status : shadow.status);
    this.stable.add(primary.ms, primary.status, endpoint, upstream.origin);
    this.candidate.add(shadow.ms, shadow.status, endpoint, copy.target.upstream.origin);
    this.comparisons.compare(copy);
  }

  /** Begins a step. */
  mark(): void {
    this.#series.restart();
    this.comparisons.mark();
  }

  /** Counts begin again, and the step goes on. */
  recount(): void {
    this.#series.restart();
  }

  countBy(table: EndpointTable | undefined): void {
    this.#series.countBy(table);
  }

  counts(withParts: boolean): RouteCounts {
    return this.#series.counts(withParts);
  }

  view(): ShadowView {
    const { ledger, lopsided, uncompared } = this.comparisons;
    const [skipped, unread] = [Object.fromEntries(this.#skipped), Object.fromEntries(uncompared)];
    return { series: this.#id, ledger: ledger.view(), lopsided, skipped, uncompared: unread };
  }

  retrust(): void {
    for (const { upstream } of this.shadows) upstream.pool.retrust(this.context.trust());
    this.#repeats.disconnect();
  }

  close(): void {
    this.percent = 0;
    for (const copy of this.open.list()) copy.cancel();
    this.#repeats.close();
    for (const { upstream } of this.shadows) upstream.pool.destroy();
  }
}
