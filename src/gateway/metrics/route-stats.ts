import type { CountedStatus } from '../../common/statuses.js';
import { Counter } from './counter.js';
import { CountSeries, type RequestStats } from './request-stats.js';

const REPLY_SOURCES = ['upstream', 'cache', 'fallback', 'queue', 'auth', 'gateway'] as const;
/** What produced the reply that a client got. */
export type ReplySource = (typeof REPLY_SOURCES)[number];

/** What one process counts for a route as a whole. Each side has its own `RequestStats` too. */
export class RouteStats {
  readonly series: CountSeries;
  readonly refusals = new Counter(['breaker', 'bulkhead', 'rate-limit', 'queue'] as const);
  readonly cacheResults = new Counter(['hit', 'stale', 'revalidated', 'fallback', 'miss'] as const);
  readonly authChecks = new Counter(['allowed', 'denied', 'failed'] as const);
  /** Requests that were refused for having no time left. */
  deadlineRefusals = 0;
  readonly #replies = Object.fromEntries(REPLY_SOURCES.map((source) => [source, new Map()])) as Record<
    ReplySource,
    Map<CountedStatus, number>
  >;

  constructor(stable: RequestStats, candidate: RequestStats) {
    this.series = new CountSeries(stable, candidate);
  }

  /** Counts what a client got. With retries, fallbacks and a cache, that is not always what a side served. */
  countReply(source: ReplySource, status: CountedStatus): void {
    const counts = this.#replies[source];
    counts.set(status, (counts.get(status) ?? 0) + 1);
  }

  replies(): { source: ReplySource; status: CountedStatus; count: number }[] {
    return REPLY_SOURCES.flatMap((source) =>
      [...this.#replies[source]].map(([status, count]) => ({ source, status, count })),
    );
  }
}
