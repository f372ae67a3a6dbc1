// The counts that the gate judges a release by.
import { randomUUID } from 'node:crypto';
import type { EndpointTable, RequestToName } from '../../analysis/endpoints/table.js';
import { bucketOf, LATENCY_BOUNDS, RequestHistogram } from '../../common/histogram.js';
import type { SideParts } from '../../common/part-counts.js';
import type { CountedStatus } from '../../common/statuses.js';
import type { RouteCounts, SideCounts } from '../../spec/admin-api/routes.js';
import { type Indexed, IndexedSet } from '../indexed-set.js';
import { StatsBreakdown } from './breakdown.js';

/** A request that has been open for this long is reported as stalled, so that a side which hangs is not overlooked. */
const STALLED_MS = 1000;

export interface InFlightRequest extends Indexed {
  readonly startedAt: number;
  readonly request?: RequestToName;
  /** Set while the request is a stream that has begun to deliver, and so is not stalled however long it lasts. */
  readonly isDelivering?: boolean;
}

/** Counts what one side of a route has served since the gateway started, and tracks what it has in flight. */
export class RequestStats extends RequestHistogram {
  readonly inFlight = new IndexedSet<InFlightRequest>();
  /** The counts by endpoint and by instance. They are kept only while a release holds the route. */
  breakdown: StatsBreakdown | undefined;
  /** The counts at the start of the present series. Prometheus needs totals that never fall, so nothing is reset. */
  #baseline = { statuses: new Map(this.statuses), buckets: this.buckets.slice() };

  constructor(private readonly isCandidate = false) {
    super();
  }

  /** Counts a request that has ended, unless it has been dropped from `inFlight` meanwhile. */
  finish(ended: InFlightRequest, ms: number, status: CountedStatus, instance: string): void {
    if (!this.inFlight.delete(ended)) return;
    this.add(ms, status, this.endpointOf(ended.request, status), instance);
  }

  /** Counts a request that a policy kept from reaching any instance. */
  addRejected(request: RequestToName, status: CountedStatus): void {
    this.add(0, status, this.endpointOf(request, status));
  }

  add(ms: number, status: CountedStatus, endpoint?: string, instance?: string): void {
    const bucket = bucketOf(ms);
    this.observe(ms, bucket, status);
    if (endpoint !== undefined) this.breakdown?.add(endpoint, instance, ms, bucket, status);
  }

  endpointOf(request: RequestToName | undefined, status: CountedStatus): string | undefined {
    return request && this.breakdown?.table.resolve(request, status, this.isCandidate);
  }

  resetBaseline(): void {
    this.#baseline = { statuses: new Map(this.statuses), buckets: this.buckets.slice() };
    this.breakdown?.takeUnread();
  }

  /** Returns the counts since the baseline. With `withParts`, it also takes the unread counts of the breakdown. */
  read(withParts: boolean): { whole: SideCounts; parts?: SideParts } {
    const stalledBefore = performance.now() - STALLED_MS;
    const stalled = this.inFlight
      .list()
      .filter(({ startedAt, isDelivering }) => startedAt < stalledBefore && !isDelivering);
    const whole = {
      statuses: Object.fromEntries(
        [...this.statuses].map(([status, count]) => [status, count - (this.#baseline.statuses.get(status) ?? 0)]),
      ),
      counts: Array.from(this.buckets, (count, i) => count - (this.#baseline.buckets[i] ?? 0)),
      stalled: stalled.length,
    };
    if (!withParts || !this.breakdown) return { whole };
    const stalledEndpoints = stalled.flatMap(({ request }) => this.endpointOf(request, 0) ?? []);
    return { whole, parts: this.breakdown.takeUnread(stalledEndpoints) };
  }
}

/**
 * What two sides have served since the split between them last changed. Each series has its own id, by which a reader
 * knows whether it may subtract one reading from another.
 */
export class CountSeries {
  #id = randomUUID();
  #startedAt = performance.now();

  constructor(
    private readonly stable: RequestStats,
    private readonly candidate: RequestStats,
  ) {}

  restart(): void {
    this.#id = randomUUID();
    this.#startedAt = performance.now();
    this.stable.resetBaseline();
    this.candidate.resetBaseline();
  }

  /** Breaks the counts down by this table's endpoints from here on. Without a table, only the totals are kept. */
  useEndpointTable(table: EndpointTable | undefined): void {
    for (const stats of [this.stable, this.candidate])
      if (stats.breakdown?.table !== table) stats.breakdown = table && new StatsBreakdown(table);
  }

  /** The result's `parts` cover only the time since they were last asked for, so the caller must keep them. */
  counts(withParts: boolean): RouteCounts {
    const stable = this.stable.read(withParts);
    const candidate = this.candidate.read(withParts);
    return {
      series: this.#id,
      ageMs: performance.now() - this.#startedAt,
      le: LATENCY_BOUNDS,
      stable: stable.whole,
      candidate: candidate.whole,
      parts: stable.parts && candidate.parts && { stable: stable.parts, candidate: candidate.parts },
    };
  }
}
