import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Upstream } from './upstream.js';

type Settings = NonNullable<RouteConfig['health']>;

export interface HealthCheckTarget {
  /** Says why an instance cannot take traffic, or resolves to undefined if it can. */
  check(upstream: Upstream): Promise<string | undefined>;
  /** Called when an instance's `healthy` has changed. */
  onHealthChange(upstream: Upstream, problem: string | undefined): void;
}

/** Checks each instance on its own timer, so that one that hangs delays no other. */
export class HealthChecks {
  readonly #watched = new Map<Upstream, { timer?: NodeJS.Timeout }>();

  #settings!: Settings;

  constructor(private readonly target: HealthCheckTarget) {}

  /**
   * Sets which instances are checked; without settings, none is. An instance counts as healthy until checks say
   * otherwise, and again once it is no longer checked.
   */
  watch(instances: Upstream[], settings: Settings | undefined): void {
    const upstreams = settings ? instances : [];
    if (settings) this.#settings = settings;
    for (const [upstream, { timer }] of this.#watched) {
      if (upstreams.includes(upstream)) continue;
      clearTimeout(timer);
      this.#watched.delete(upstream);
      upstream.healthy = true;
    }
    for (const upstream of upstreams) if (!this.#watched.has(upstream)) this.#startChecking(upstream);
  }

  #startChecking(upstream: Upstream): void {
    const watch: { timer?: NodeJS.Timeout } = {};
    // Counts the checks in a row whose result disagrees with `upstream.healthy`.
    let disagreeing = 0;
    const runCheck = async (): Promise<void> => {
      const startedAt = performance.now();
      const problem = await this.target.check(upstream);
      if (this.#watched.get(upstream) !== watch) return;
      const { interval, healthyAfter, unhealthyAfter } = this.#settings;
      disagreeing = upstream.healthy === !problem ? 0 : disagreeing + 1;
      if (disagreeing >= (upstream.healthy ? unhealthyAfter : healthyAfter)) {
        upstream.healthy = !problem;
        disagreeing = 0;
        this.target.onHealthChange(upstream, problem);
      }
      watch.timer = setTimeout(runCheck, Math.max(0, startedAt + interval - performance.now()));
    };
    this.#watched.set(upstream, watch);
    watch.timer = setTimeout(runCheck);
  }
}
