import type { AddressInfo, Socket } from 'node:net';
import type { ShadowView } from '../spec/admin-api/mirrors.js';
import type { RouteCounts } from '../spec/admin-api/routes.js';
import type { FaultOrder, FaultView } from '../spec/gateway/faults.js';
import { Listener, listen } from './downstream/listener.js';
import { Front } from './downstream/server-context.js';
import { type Family, trafficFamilies } from './metrics/traffic-metrics.js';
import { Comparer } from './mirror/body-comparer.js';
import type { MirrorView } from './mirror/mirrors.js';
import type { Setup } from './resolved-config.js';
import { Route, type RouteContext, type RouteState } from './routing/route.js';

/**
 * The routes as one process serves them. Its methods take and give plain data, since the process that leads calls them
 * in each of the others.
 */
export class Plane {
  readonly front: Front;
  /** In the order of the config. */
  routes: Route[] = [];
  readonly #context: RouteContext;
  #named = new Map<string, Route>();
  #setup!: Setup;
  #listener: Listener | undefined;

  constructor(context: Omit<RouteContext, 'comparer'>) {
    this.#context = { ...context, comparer: new Comparer(context.log) };
    this.front = new Front(context.log);
  }

  route(name: string): Route | undefined {
    return this.#named.get(name);
  }

  /** In one step, so that no request meets half of a change, or a new route without its state. */
  configure(setup: Setup, states: Record<string, RouteState> = {}): void {
    const before = this.routes;
    this.#setup = setup;
    this.routes = setup.config.routes.map((config) => {
      const known = this.route(config.name);
      known?.configure(config, setup);
      return known ?? new Route(config, setup, this.#context);
    });
    this.#named = new Map(this.routes.map((route) => [route.config.name, route]));
    for (const [name, state] of Object.entries(states)) this.follow(name, state);
    this.front.configure(setup.config, this.routes);
    this.#listener?.configure(setup);
    for (const route of before) if (!this.routes.includes(route)) route.close(false);
  }

  follow(name: string, state: RouteState): void {
    this.route(name)?.follow(state);
  }

  putFault(name: string, fault: string, order: FaultOrder): FaultView | undefined {
    const result = this.route(name)?.faults.put(fault, { ...order, renew: false });
    return result && 'refused' in result ? undefined : result;
  }

  removeFault(name: string, fault: string): FaultView | undefined {
    return this.route(name)?.faults.remove(fault) ?? undefined;
  }

  recount(): void {
    for (const route of this.routes) route.recount();
  }

  inFlight(name: string): Record<string, number> | undefined {
    return this.route(name)?.instances.inFlight();
  }

  counts(name: string, withParts: boolean): RouteCounts | undefined {
    return this.route(name)?.counts(withParts);
  }

  copies(name: string, withParts: boolean): RouteCounts | undefined {
    return this.route(name)?.mirrors.ofRelease?.counts(withParts);
  }

  comparisons(name: string): ShadowView | undefined {
    return this.route(name)?.mirrors.ofRelease?.view();
  }

  mirrors(name: string): MirrorView[] | undefined {
    return this.route(name)?.mirrors.views();
  }

  metrics(): Family[] {
    return trafficFamilies(this.routes, this.front.peers);
  }

  listen(): Promise<AddressInfo> {
    this.#listener = new Listener(this.front, this.#setup);
    return listen(this.#listener.server, this.#setup.config.listen, this.#context.log);
  }

  /** In place of `listen`, where another process accepts the connections. */
  open(): void {
    this.#listener = new Listener(this.front, this.#setup);
    // It is what starts Node's timeouts for headers and requests.
    this.#listener.server.emit('listening');
  }

  /** There is no socket if the process is out of file descriptors. */
  take(socket: Socket | undefined): void {
    if (socket)
      this.#listener?.server.emit('connection', Object.assign(socket.setNoDelay(true), { allowHalfOpen: true }));
  }

  /** Stops taking connections, and lets open requests finish. */
  async drain(): Promise<void> {
    this.front.closing = true;
    for (const { faults } of this.routes) faults.clear();
    await this.#listener?.drain(this.#setup.config.shutdownTimeout);
  }

  async close(): Promise<void> {
    this.front.peers.close();
    for (const route of this.routes) route.close(true);
    await this.#context.comparer.close();
  }
}
