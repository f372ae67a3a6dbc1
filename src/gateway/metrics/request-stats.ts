import { randomUUID } from 'node:crypto';
import type { SideParts } from '../../common/part-counts.js';
import type { RouteCounts, SideCounts } from '../../spec/admin-api/routes.js';
import type { Asked, EndpointTable } from '../endpoints/table.js';
import { type Member, Roster } from '../indexed-set.js';
import { Parts } from './breakdown.js';
import { bucketOf, Histogram, LATENCY_BOUNDS } from './histogram.js';

export { LATENCY_BOUNDS };

const STALLED_MS = 1000;

export interface OpenRequest extends Member {
  readonly startedAt: number;
  readonly errand?: Asked;
}

/** What one side of a route has served since the gateway started. */
export class Tally extends Histogram {
  readonly open = new Roster<OpenRequest>();
  /** Set while a release holds the route. */
  parts: Parts | undefined;
  #mark = { statuses: new Map(this.statuses), buckets: this.buckets.slice() };

  constructor(private readonly isCandidate = false) {
    super();
  }

  finish(request: OpenRequest, status: number, instance: string): void {
    if (!this.open.delete(request)) return;
    this.add(performance.now() - request.startedAt, status, this.endpointOf(request.errand, status), instance);
  }

  /** Counts a request that a policy kept from every instance. */
  refuse(errand: Asked, status: number): void {
    this.add(0, status, this.endpointOf(errand, status));
  }

  add(ms: number, status: number, endpoint?: string, instance?: string): void {
    const bucket = bucketOf(ms);
    this.count(ms, bucket, status);
    if (endpoint !== undefined) this.parts?.add(endpoint, instance, ms, bucket, status);
  }

  endpointOf(errand: Asked | undefined, status: number): string | undefined {
    return errand && this.parts?.table.resolve(errand, status, this.isCandidate);
  }

  mark(): void {
    this.#mark = { statuses: new Map(this.statuses), buckets: this.buckets.slice() };
    this.parts?.takeUnread();
  }

  /** The whole since the mark. With `withParts`, it also takes the parts that have not been read. */
  read(withParts: boolean): { whole: SideCounts; parts?: SideParts } {
    const overdue = performance.now() - STALLED_MS;
    const stalled = this.open.list().filter(({ startedAt }) => startedAt < overdue);
    const whole = {
      statuses: Object.fromEntries(
        [...this.statuses].map(([status, count]) => [status, count - (this.#mark.statuses.get(status) ?? 0)]),
      ),
      counts: Array.from(this.buckets, (count, i) => count - (this.#mark.buckets[i] ?? 0)),
      stalled: stalled.length,
    };
    if (!withParts) return { whole };
    return { whole, parts: this.parts?.takeUnread(stalled.flatMap(({ errand }) => this.endpointOf(errand, 0) ?? [])) };
  }
}

/** What two sides have served since the last change between them. */
export class Series {
  #id = randomUUID();
  #since = performance.now();

  constructor(
    private readonly stable: Tally,
    private readonly candidate: Tally,
  ) {}

  restart(): void {
    [this.#id, this.#since] = [randomUUID(), performance.now()];
    this.stable.mark();
    this.candidate.mark();
  }

  /** Counts by the endpoints of this table from now on, or with none, only as a whole. */
  countBy(table: EndpointTable | undefined): void {
    for (const tally of [this.stable, this.candidate])
      if (tally.parts?.table !== table) tally.parts = table && new Parts(table);
  }

  /** Its `parts` are those since they were last asked for, so the caller must keep them. */
  counts(withParts: boolean): RouteCounts {
    const [stable, candidate] = [this.stable.read(withParts), this.candidate.read(withParts)];
    return {
      series: this.#id,
      ageMs: performance.now() - this.#since,
      le: LATENCY_BOUNDS,
      stable: stable.whole,
      candidate: candidate.whole,
      parts: stable.parts && candidate.parts && { stable: stable.parts, candidate: candidate.parts },
    };
  }
}

const SOURCES = ['upstream', 'cache', 'fallback', 'queue', 'gateway'] as const;
/** What made the reply that a client got. */
export type Source = (typeof SOURCES)[number];

/** What a route's clients got, which is not always what its sides served. */
export class Replies {
  readonly #counts = Object.fromEntries(SOURCES.map((source) => [source, new Map()])) as Record<
    Source,
    Map<number, number>
  >;

  add(source: Source, status: number): void {
    const counts = this.#counts[source];
    counts.set(status, (counts.get(status) ?? 0) + 1);
  }

  list(): { source: Source; status: number; count: number }[] {
    return SOURCES.flatMap((source) => [...this.#counts[source]].map(([status, count]) => ({ source, status, count })));
  }
}
