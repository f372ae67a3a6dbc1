import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { Limits } from '../../spec/gateway/connections.js';
import type { RouteCache } from '../cache/cache.js';
import { getHeader } from '../http-client/headers.js';
import { localError } from '../proxy/reply-sink.js';
import { compileAuthBypassCheck, hasDotSegment, type PathCheck } from '../routing/ambiguous-paths.js';
import type { Route } from '../routing/route.js';
import { type AddressTest, clientInChain, compileNetworks } from './addresses.js';
import { ClientConnections } from './client-connections.js';
import type { Exchange, ExchangeContext } from './exchange.js';

/** The lowest status that each setting of `log.requests` logs. */
const MIN_LOGGED_STATUS = { none: Infinity, errors: 400, all: 0 };

/** What all the requests to one process share: the routes, the limits, the client connections and the access log. */
export class ServerContext implements ExchangeContext {
  readonly connections = new ClientConnections();
  /** The routes that have `sync`, and so serve the status of queued writes. */
  queueingRoutes: Route[] = [];
  caches: RouteCache[] = [];
  limits!: Limits;
  closing = false;
  healthPath: string | undefined;
  /** True from the start of a shutdown's `drainDelay`, during which requests are served as usual. */
  isDrainAnnounced = false;
  #bypassesAuth: PathCheck | undefined;
  #routesByPriority: Route[] = [];
  #isTrustedProxy: AddressTest | undefined;
  #minLoggedStatus = Infinity;

  constructor(private readonly log: Log) {}

  configure({ limits, trustedProxies, log, health }: GatewayConfig, routes: Route[]): void {
    this.#routesByPriority = routes.toSorted((a, b) => b.config.priority - a.config.priority);
    this.#bypassesAuth = compileAuthBypassCheck(this.#routesByPriority.map(({ config }) => config));
    this.healthPath = health?.path;
    this.queueingRoutes = routes.filter(({ config }) => config.sync);
    this.caches = routes.flatMap(({ cache }) => cache ?? []);
    this.limits = limits;
    this.#isTrustedProxy = trustedProxies && compileNetworks(trustedProxies);
    this.#minLoggedStatus = MIN_LOGGED_STATUS[log.requests];
    this.connections.configure(limits, this.#isTrustedProxy);
  }

  findRoute({ incoming, path }: Exchange): Route | undefined {
    if (path[0] !== '/') return undefined;
    for (const route of this.#routesByPriority) if (route.matches(incoming, path)) return route;
    return undefined;
  }

  /** Whether an upstream could read the path as one outside the route's rewritten prefix, or behind another's auth. */
  hasAmbiguousPath({ incoming, path }: Exchange, { config, edits }: Route): boolean {
    if (this.#bypassesAuth) return this.#bypassesAuth(incoming, path, config);
    return edits?.rewrite !== undefined && hasDotSegment(path);
  }

  /** Returns the client's IP address. X-Forwarded-For is believed only as far as `trustedProxies` allows. */
  clientAddressOf({ headers, client }: Exchange): string {
    if (!this.#isTrustedProxy) return client.address;
    return clientInChain(getHeader(headers, 'x-forwarded-for') ?? client.address, this.#isTrustedProxy);
  }

  /** Answers 500 if `work` rejects. An unhandled rejection would end the process, and every other request with it. */
  catchErrors(exchange: Exchange, work: Promise<void>): void {
    work.catch((error: unknown) => {
      this.log('warn', 'the gateway failed over a request', {
        route: exchange.route?.config.name,
        error: messageOf(error),
      });
      exchange.fail(localError(500, 'The gateway failed.'));
    });
  }

  /** Writes a line of the access log. It leaves out the query and the headers, since either may hold a secret. */
  logRequest(exchange: Exchange): void {
    if (exchange.status < this.#minLoggedStatus) return;
    const { route, side, method, path, status, grpcCode, source, startedAt } = exchange;
    const ms = Math.round(10 * (performance.now() - startedAt)) / 10;
    const client = this.clientAddressOf(exchange);
    this.log('info', 'request', {
      route: route?.config.name,
      side: side?.name,
      method,
      path,
      status,
      grpcStatus: grpcCode && Number(grpcCode),
      source,
      ms,
      client,
    });
  }
}
