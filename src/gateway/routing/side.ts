import { RETRY_DEFAULTS, Retry } from '../../resilience/retry.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { RequestStats } from '../metrics/request-stats.js';
import type { Upstream } from './upstream.js';

export const SIDE_NAMES = ['stable', 'candidate'] as const;
export type SideName = (typeof SIDE_NAMES)[number];

/** Returns one round of a weighted round robin, with each instance's turns spread evenly through it. */
function weightedSchedule(upstreams: Upstream[]): Upstream[] {
  return upstreams
    .flatMap((upstream) =>
      Array.from({ length: upstream.weight }, (_, turn) => ({ upstream, position: (turn + 0.5) / upstream.weight })),
    )
    .sort((a, b) => a.position - b.position)
    .map(({ upstream }) => upstream);
}

/** Balances requests over a set of instances by weighted round robin. */
export class LoadBalancer {
  upstreams: Upstream[] = [];
  /** These take over when none of `upstreams` is healthy. */
  backups: Upstream[] = [];
  /** The instances that take requests now. */
  serving: Upstream[] = [];
  #schedule: Upstream[] = [];
  #turn = 0;

  has(origin: string): boolean {
    return this.upstreams.some((one) => one.origin === origin) || this.backups.some((one) => one.origin === origin);
  }

  /**
   * Picks an instance. A retry gets another instance than the one that `failed`, if there is one, and does not advance
   * the round robin of first attempts.
   */
  next(failed?: Upstream): Upstream {
    if (failed) return this.serving[(this.serving.indexOf(failed) + 1) % this.serving.length] as Upstream;
    this.#turn = (this.#turn + 1) % this.#schedule.length;
    return this.#schedule[this.#turn] as Upstream;
  }

  /**
   * Works out `serving` again, after a change of instances or of health. If nothing is healthy, all of `upstreams`
   * serve, since the health checks themselves may be what is wrong.
   */
  rebalance(): void {
    const pools = [this.upstreams, this.backups].map((pool) => pool.filter(({ healthy }) => healthy));
    this.serving = pools.find(({ length }) => length > 0) ?? this.upstreams;
    this.#schedule = weightedSchedule(this.serving);
  }
}

/** One side of a route, stable or candidate: its instances, and the statistics of what they have served. */
export class RouteSide extends LoadBalancer {
  readonly stats: RequestStats;
  retry: Retry | undefined;
  /** Identifies the side's version and instances. A promotion carries this value from the candidate to stable. */
  versionKey = '';
  /** The release that put these instances here, if it was the last to write to the route. */
  release: string | undefined;
  /** Changes whenever past failures no longer apply, as with a new version. The side then gets a new breaker. */
  failureScope = '';

  constructor(readonly name: SideName) {
    super();
    this.stats = new RequestStats(name === 'candidate');
  }

  override rebalance(): void {
    super.rebalance();
    const onBackup = this.serving.some((upstream) => this.backups.includes(upstream));
    const release = this.name === 'candidate' ? this.release : '';
    const failureScope = onBackup ? 'backup' : `${this.versionKey} ${release}`;
    // Requests that are still open on an earlier candidate are no evidence about this one.
    if (this.name === 'candidate' && failureScope !== this.failureScope && this.upstreams.length > 0)
      for (const request of this.stats.inFlight.list()) this.stats.inFlight.delete(request);
    this.failureScope = failureScope;
  }
}

/** Creates a side's retry policy. Each process has its own retry budget, so each gets a share of the spare retries. */
export function createRetry({ retry }: Policy, processes: number): Retry | undefined {
  if (!retry) return undefined;
  const { statuses: _, methods: __, maxBody: ___, spare = RETRY_DEFAULTS.spare, ...rest } = retry;
  return new Retry({ ...rest, spare: Math.ceil(spare / processes) });
}
