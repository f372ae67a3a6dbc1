import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { Limits } from '../../spec/gateway/connections.js';
import type { RouteCache } from '../cache/cache.js';
import { headerIn } from '../http-client/headers.js';
import { declined } from '../proxy/upstream-request.js';
import type { Route } from '../routing/route.js';
import { type AddressTest, clientIn, compileNetworks } from './addresses.js';
import { Peers } from './client-connections.js';
import type { Visit } from './exchange.js';

/** What all the requests to one process have in common. */
export class Front {
  readonly peers = new Peers();
  /** In the order in which they are tried. */
  routes: Route[] = [];
  /** Those that queue writes, and so tell what became of them. */
  syncing: Route[] = [];
  caches: RouteCache[] = [];
  limits!: Limits;
  /** While true, each reply tells its client to close the connection. */
  closing = false;
  #isProxy: AddressTest | undefined;
  #loggedFrom = Infinity;

  constructor(private readonly log: Log) {}

  configure({ limits, trustedProxies, log }: GatewayConfig, routes: Route[]): void {
    this.routes = routes.toSorted((a, b) => b.config.priority - a.config.priority);
    this.syncing = routes.filter(({ config }) => config.sync);
    this.caches = routes.flatMap(({ cache }) => cache ?? []);
    this.limits = limits;
    this.#isProxy = trustedProxies && compileNetworks(trustedProxies);
    this.#loggedFrom = { none: Infinity, errors: 400, all: 0 }[log.requests];
    this.peers.configure(limits, this.#isProxy);
  }

  clientOf({ headers, peer }: Visit): string {
    return this.#isProxy ? clientIn(headerIn(headers, 'x-forwarded-for') ?? peer.address, this.#isProxy) : peer.address;
  }

  mishap(visit: Visit, error: unknown): void {
    this.log('warn', 'the gateway failed over a request', { route: visit.route?.config.name, error: messageOf(error) });
    visit.fail(declined(500, 'The gateway failed.'));
  }

  /** No query and no header is logged: either may hold a secret. */
  record(visit: Visit): void {
    if (visit.status < this.#loggedFrom) return;
    const { route, side, method, path, status, source, startedAt } = visit;
    const ms = Math.round(10 * (performance.now() - startedAt)) / 10;
    const client = this.clientOf(visit);
    this.log('info', 'request', {
      route: route?.config.name,
      side: side?.name,
      method,
      path,
      status,
      source,
      ms,
      client,
    });
  }
}
