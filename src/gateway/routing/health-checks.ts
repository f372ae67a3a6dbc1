import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Upstream } from './upstream.js';

type Settings = NonNullable<RouteConfig['health']>;

export interface Examiner {
  /** Why an instance cannot take traffic, if it cannot. */
  examine(upstream: Upstream): Promise<string | undefined>;
  /** Called when `healthy` has changed. */
  onChange(upstream: Upstream, problem: string | undefined): void;
}

/** Checks each instance on its own timer, so that one that hangs delays no other. */
export class HealthChecks {
  readonly #watched = new Map<Upstream, { timer?: NodeJS.Timeout }>();

  #settings!: Settings;

  constructor(private readonly examiner: Examiner) {}

  /** An instance counts as healthy until checks say otherwise, and again once it is no longer checked. */
  watch(instances: Upstream[], settings: Settings | undefined): void {
    const upstreams = settings ? instances : [];
    if (settings) this.#settings = settings;
    for (const [upstream, { timer }] of this.#watched) {
      if (upstreams.includes(upstream)) continue;
      clearTimeout(timer);
      this.#watched.delete(upstream);
      upstream.healthy = true;
    }
    for (const upstream of upstreams) if (!this.#watched.has(upstream)) this.#begin(upstream);
  }

  #begin(upstream: Upstream): void {
    const watch: { timer?: NodeJS.Timeout } = {};
    let contrary = 0;
    const check = async (): Promise<void> => {
      const startedAt = performance.now();
      const problem = await this.examiner.examine(upstream);
      if (this.#watched.get(upstream) !== watch) return;
      const { interval, healthyAfter, unhealthyAfter } = this.#settings;
      contrary = upstream.healthy === !problem ? 0 : contrary + 1;
      if (contrary >= (upstream.healthy ? unhealthyAfter : healthyAfter)) {
        [upstream.healthy, contrary] = [!problem, 0];
        this.examiner.onChange(upstream, problem);
      }
      watch.timer = setTimeout(check, Math.max(0, startedAt + interval - performance.now()));
    };
    this.#watched.set(upstream, watch);
    watch.timer = setTimeout(check);
  }
}
