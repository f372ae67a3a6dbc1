import type { Log } from '../../common/node/logger.js';
import type { Slot } from '../../spec/admin-api/routes.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Policy } from '../../spec/gateway/policies.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { stableSlot } from '../state/fencing.js';
import type { SplitRecord } from '../state/store.js';
import type { FaultInjector } from './fault-injection.js';
import { HealthChecks, type HealthCheckTarget } from './health-checks.js';
import type { LoadBalancer, RouteSide } from './side.js';
import { PROBE_TIMEOUT_MS, Upstream } from './upstream.js';

/** Whether closing lets open requests finish (`drain`) or cuts them off (`abort`). */
export type CloseMode = 'drain' | 'abort';

/** What the instances need of their route. */
export interface InstanceOwner {
  readonly config: RouteConfig;
  readonly policy: Policy;
  readonly stable: RouteSide;
  readonly candidate: RouteSide;
  readonly fallback: LoadBalancer;
  readonly faults: FaultInjector;
}

export interface InstanceOptions {
  checksHealth: boolean;
  log: Log;
  /** Called when an instance has become healthy or unhealthy. */
  onChange(): void;
}

/**
 * Holds a route's instances, with their connection pools and health checks, and deals them out to the sides.
 * Connections belong to an origin rather than to a side, so a promotion or a rollback closes none.
 */
export class RouteInstances implements HealthCheckTarget {
  readonly #byOrigin = new Map<string, Upstream>();
  readonly #healthChecks = new HealthChecks(this);

  constructor(
    private readonly route: InstanceOwner,
    public tlsOptions: TlsClientOptions,
    private readonly options: InstanceOptions,
  ) {}

  /** Gives stable, its backups, the candidate and the fallback their instances, as the record and the config say. */
  assignUpstreams(record: SplitRecord | undefined): void {
    const { config, policy, stable, candidate, fallback } = this.route;
    const release = record?.fence.owner;
    this.#assignSide(stable, stableSlot(record, config.upstream, Date.now()), record?.candidate ? undefined : release);
    this.#assignSide(candidate, record?.candidate, release);
    const onSides = [...stable.upstreams, ...candidate.upstreams];
    // A backup or a fallback that a release has made its candidate no longer runs the version that it did.
    stable.backups = this.#upstreamsAt(config.backup).filter((upstream) => !onSides.includes(upstream));
    fallback.upstreams = this.#upstreamsAt(policy.fallback?.upstream).filter(
      (upstream) => !candidate.upstreams.includes(upstream),
    );
    // The candidate has no health checks, since taking a bad instance out would hide it from the gate.
    this.#healthChecks.watch([...stable.upstreams, ...stable.backups], this.#healthSettings);
    this.#rebalance();
    this.#closeUnused([...onSides, ...stable.backups, ...fallback.upstreams]);
  }

  reloadTls(tlsOptions: TlsClientOptions): void {
    this.tlsOptions = tlsOptions;
    for (const { pool } of this.#byOrigin.values()) pool.reloadTls(tlsOptions);
  }

  unhealthyOrigins(): string[] {
    return [...this.#byOrigin.values()].filter(({ healthy }) => !healthy).map(({ origin }) => origin);
  }

  /** Takes over the results of the primary's health checks, in a worker. */
  setUnhealthyOrigins(origins: string[]): void {
    for (const [origin, upstream] of this.#byOrigin) upstream.healthy = !origins.includes(origin);
    this.#rebalance();
  }

  /** Counts the open requests on each instance, by origin. */
  inFlight(): Record<string, number> {
    return Object.fromEntries([...this.#byOrigin].map(([origin, { inFlight }]) => [origin, inFlight]));
  }

  /** Runs one health check. An injected fault affects it as it would a request, so that a drill can be detected. */
  async check(upstream: Upstream): Promise<string | undefined> {
    const { path, timeout = PROBE_TIMEOUT_MS } = this.#healthSettings ?? {};
    const injected = (await this.route.faults.faultFor(upstream)?.applyToCheck(timeout)) ?? 0;
    if (typeof injected === 'string') return `${upstream.origin} ${injected}, by an injected fault`;
    return upstream.probe(path, Math.max(1, Math.round(timeout - injected)));
  }

  onHealthChange({ origin, healthy }: Upstream, problem: string | undefined): void {
    const { config, stable, faults } = this.route;
    const unhealthy = this.unhealthyOrigins();
    stable.rebalance();
    this.options.onChange();
    for (const fault of faults.active) {
      if (fault.order.targets.every((target) => unhealthy.includes(target))) fault.noteDetected();
    }
    const serving = stable.serving.map((upstream) => upstream.origin);
    const fields = { route: config.name, upstream: origin, problem, serving };
    this.options.log(healthy ? 'info' : 'warn', `instance is ${healthy ? 'healthy' : 'unhealthy'}`, fields);
  }

  close(mode: CloseMode): void {
    this.#healthChecks.watch([], undefined);
    for (const { pool } of this.#byOrigin.values()) {
      if (mode === 'abort') pool.destroy();
      else pool.close();
    }
  }

  get #healthSettings(): RouteConfig['health'] {
    return this.options.checksHealth ? this.route.config.health : undefined;
  }

  #assignSide(side: RouteSide, slot: Slot | null | undefined, release: string | undefined): void {
    side.upstreams = this.#upstreamsAt(slot?.upstream);
    side.versionKey = JSON.stringify([slot?.version, slot?.upstream.toSorted()]);
    side.release = release;
  }

  /** Finds or creates the instance at each origin, and gives it its weight from the config. */
  #upstreamsAt(origins: string[] = []): Upstream[] {
    return origins.map((origin) => {
      const upstream = this.#byOrigin.get(origin) ?? new Upstream(origin, this.tlsOptions);
      upstream.weight = this.route.config.weights[origin] ?? 1;
      this.#byOrigin.set(origin, upstream);
      return upstream;
    });
  }

  #rebalance(): void {
    const { stable, candidate, fallback } = this.route;
    for (const balancer of [stable, candidate, fallback]) balancer.rebalance();
  }

  /** An unused instance is kept while it has open requests, since a release may be waiting for those to drain. */
  #closeUnused(inUse: Upstream[]): void {
    for (const [origin, upstream] of this.#byOrigin) {
      if (inUse.includes(upstream) || upstream.inFlight > 0) continue;
      this.#byOrigin.delete(origin);
      upstream.pool.close();
    }
  }
}
