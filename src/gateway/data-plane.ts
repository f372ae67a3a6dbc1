import type { AddressInfo, Socket } from 'node:net';
import type { MetricFamily } from '../common/prometheus-text.js';
import type { ShadowView } from '../spec/admin-api/mirrors.js';
import type { RouteCounts, RouteUsage } from '../spec/admin-api/routes.js';
import type { FaultOrder, FaultView } from '../spec/gateway/faults.js';
import { applySnapshot, type RouteSnapshot } from './cluster/route-snapshot.js';
import { Listener, listenAndLogErrors } from './downstream/listener.js';
import { ServerContext } from './downstream/server-context.js';
import { breakdownMetrics } from './metrics/breakdown-metrics.js';
import { shadowMetrics } from './metrics/shadow-metrics.js';
import { trafficMetrics } from './metrics/traffic-metrics.js';
import { BodyComparer } from './mirror/body-comparer.js';
import type { MirrorView } from './mirror/mirrors.js';
import type { ResolvedConfig } from './resolved-config.js';
import { Route, type RouteContext } from './routing/route.js';

/**
 * The part of the gateway that serves traffic, in one process: its routes and its listener. The primary process calls
 * these methods in each worker too (cluster/worker-pool.ts), so they take and return plain data.
 */
export class DataPlane {
  readonly serverContext: ServerContext;
  /** The routes in the order of the config. */
  routes: Route[] = [];
  readonly #routeContext: RouteContext;
  #routesByName = new Map<string, Route>();
  #resolved!: ResolvedConfig;
  #listener: Listener | undefined;

  constructor(context: Omit<RouteContext, 'comparer'>) {
    this.#routeContext = { ...context, comparer: new BodyComparer(context.log) };
    this.serverContext = new ServerContext(context.log);
  }

  route(name: string): Route | undefined {
    return this.#routesByName.get(name);
  }

  /** Applies a config in one synchronous step, so that no request sees half of it, or a new route without its state. */
  configure(resolved: ResolvedConfig, snapshots: Record<string, RouteSnapshot> = {}): void {
    const previous = this.routes;
    this.#resolved = resolved;
    this.routes = resolved.config.routes.map((config) => {
      const existing = this.route(config.name);
      existing?.configure(config, resolved);
      return existing ?? new Route(config, resolved, this.#routeContext);
    });
    this.#routesByName = new Map(this.routes.map((route) => [route.config.name, route]));
    for (const [name, snapshot] of Object.entries(snapshots)) this.syncRoute(name, snapshot);
    this.serverContext.configure(resolved.config, this.routes);
    this.#listener?.configure(resolved);
    for (const route of previous) if (!this.routes.includes(route)) route.close('drain');
  }

  syncRoute(name: string, snapshot: RouteSnapshot): void {
    const route = this.route(name);
    if (route) applySnapshot(route, snapshot);
  }

  /** Starts or renews a fault that the primary has accepted. A renewal also starts it, in a worker that lacks it. */
  putFault(name: string, fault: string, order: FaultOrder): FaultView | undefined {
    const result = this.route(name)?.faults.put(fault, { ...order, renew: false });
    return result && 'refused' in result ? undefined : result;
  }

  removeFault(name: string, fault: string): FaultView | undefined {
    return this.route(name)?.faults.remove(fault) ?? undefined;
  }

  /** Starts a new series of the gate's counts on every route. */
  restartCounts(): void {
    for (const { stats, mirrors } of this.routes) {
      stats.series.restart();
      mirrors.releaseMirror?.restartCounts();
    }
  }

  inFlight(name: string): Record<string, number> | undefined {
    return this.route(name)?.instances.inFlight();
  }

  /** Returns the gate's counts of users' requests. */
  counts(name: string, withParts: boolean): RouteCounts | undefined {
    return this.route(name)?.stats.series.counts(withParts);
  }

  /** Returns the gate's counts of the requests that a release mirrors. */
  copies(name: string, withParts: boolean): RouteCounts | undefined {
    return this.route(name)?.mirrors.releaseMirror?.counts(withParts);
  }

  comparisons(name: string): ShadowView | undefined {
    return this.route(name)?.mirrors.releaseView();
  }

  usage(name: string): Omit<RouteUsage, 'sharedWith'> | undefined {
    const sample = this.route(name)?.sample;
    return sample && { perSecond: sample.perSecond(performance.now()), sampled: sample.requests.size };
  }

  mirrors(name: string): MirrorView[] | undefined {
    return this.route(name)?.mirrors.views();
  }

  metrics(): MetricFamily[] {
    const { routes, serverContext } = this;
    return [
      ...trafficMetrics(routes, serverContext.connections),
      ...breakdownMetrics(routes),
      ...shadowMetrics(routes),
    ];
  }

  /** Listens for traffic, in a gateway of one process. */
  listen(): Promise<AddressInfo> {
    this.#listener = new Listener(this.serverContext, this.#resolved);
    return listenAndLogErrors(this.#listener.server, this.#resolved.config.listen, this.#routeContext.log);
  }

  /** Takes the place of `listen` in a worker, to which the primary passes connections through `acceptConnection`. */
  startWithoutListening(): void {
    this.#listener = new Listener(this.serverContext, this.#resolved);
  }

  /** `socket` is undefined if this process has run out of file descriptors. */
  acceptConnection(socket: Socket | undefined): void {
    if (!socket) return;
    this.#listener?.server.emit('connection', Object.assign(socket.setNoDelay(true), { allowHalfOpen: true }));
  }

  announceDrain(): void {
    this.serverContext.isDrainAnnounced = true;
  }

  /** Stops taking connections, and lets open requests finish. */
  async drain(): Promise<void> {
    this.serverContext.closing = true;
    for (const { faults } of this.routes) faults.clear();
    await this.#listener?.drain(this.#resolved.config.shutdownTimeout);
  }

  async close(): Promise<void> {
    this.serverContext.connections.close();
    for (const route of this.routes) route.close('abort');
    await this.#routeContext.comparer.close();
  }
}
