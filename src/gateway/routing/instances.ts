import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Trust } from '../http-client/dialer.js';
import type { Faults } from './fault-injection.js';
import { HealthChecks } from './health-checks.js';
import { PROBE_TIMEOUT_MS, Upstream } from './upstream.js';

/** A route's instances. Connections belong to a URL, not to a side, so a promotion or a rollback cuts none. */
export class Instances {
  readonly #all = new Map<string, Upstream>();
  readonly #checks: HealthChecks;
  #health: RouteConfig['health'];

  constructor(
    public trust: Trust,
    private readonly faults: Faults,
    onHealthChange: (upstream: Upstream, problem: string | undefined) => void,
  ) {
    this.#checks = new HealthChecks({ examine: (upstream) => this.examine(upstream), onChange: onHealthChange });
  }

  at(origin: string, weight = 1): Upstream {
    const upstream = this.#all.get(origin) ?? new Upstream(origin, this.trust);
    upstream.weight = weight;
    this.#all.set(origin, upstream);
    return upstream;
  }

  /** Forgets the others, but for those that a drain may still be waiting for. */
  keepOnly(inUse: Upstream[]): void {
    for (const [origin, upstream] of this.#all) {
      if (inUse.includes(upstream) || upstream.inFlight > 0) continue;
      this.#all.delete(origin);
      upstream.pool.close();
    }
  }

  check(upstreams: Upstream[], health: RouteConfig['health']): void {
    this.#health = health;
    this.#checks.watch(upstreams, health);
  }

  retrust(trust: Trust): void {
    this.trust = trust;
    for (const { pool } of this.#all.values()) pool.retrust(trust);
  }

  get unhealthy(): string[] {
    return [...this.#all.values()].filter(({ healthy }) => !healthy).map(({ origin }) => origin);
  }

  set unhealthy(origins: string[]) {
    for (const [origin, upstream] of this.#all) upstream.healthy = !origins.includes(origin);
  }

  inFlight(): Record<string, number> {
    return Object.fromEntries([...this.#all].map(([origin, { inFlight }]) => [origin, inFlight]));
  }

  /** Why an instance cannot take traffic, if it cannot. */
  async examine(upstream: Upstream): Promise<string | undefined> {
    const { path, timeout = PROBE_TIMEOUT_MS } = this.#health ?? {};
    const met = (await this.faults.striking(upstream)?.meet(timeout)) ?? 0;
    if (typeof met === 'string') return `${upstream.origin} ${met}, by an injected fault`;
    return upstream.problem(path, Math.max(1, Math.round(timeout - met)));
  }

  /** Open requests finish, unless they are `cut`. */
  close(cut: boolean): void {
    this.check([], undefined);
    for (const { pool } of this.#all.values()) cut ? pool.destroy() : pool.close();
  }
}
