import type { RequestHead } from '../downstream/client-stream.js';
import type { ConnectionPool } from '../http-client/pool.js';
import type { Assignment } from '../routing/assignment.js';
import type { LoadBalancer } from '../routing/side.js';
import type { Upstream } from '../routing/upstream.js';

interface SplitRoute {
  readonly weight: number;
  readonly usesCandidate: boolean;
  assign(incoming: RequestHead): Assignment;
}

/**
 * Ties a client's connection to upstream connections of its own. Negotiate and NTLM sign in a connection, after which
 * the upstream takes every request on it for that user's. Their handshakes also take several requests, which must all
 * reach the same side and instance.
 */
export class ConnectionAffinity {
  /** The routes on which the client has signed in. Each route has its own pools, so the others are not affected. */
  readonly routes = new Set<SplitRoute>();
  readonly #sides = new Map<SplitRoute, { weight: number; toCandidate: boolean }>();
  readonly #instances = new Map<LoadBalancer, Upstream>();
  readonly #pools = new Map<Upstream, ConnectionPool>();

  /** Keeps the client on its side until the weight changes, so that each step and a rollback still move it. */
  assign(route: SplitRoute, incoming: RequestHead): Assignment {
    const kept = this.#sides.get(route);
    if (kept?.weight === route.weight && (route.usesCandidate || !kept.toCandidate)) return kept;
    const assignment = route.assign(incoming);
    this.#sides.set(route, { weight: route.weight, toCandidate: assignment.toCandidate });
    return assignment;
  }

  /** Keeps the client on its instance, unless that has failed the request or no longer serves. */
  instanceOf(side: LoadBalancer, failed: Upstream | undefined): Upstream {
    const kept = this.#instances.get(side);
    if (kept && !failed && side.serving.includes(kept)) return kept;
    const next = side.next(failed);
    this.#instances.set(side, next);
    return next;
  }

  poolFor(upstream: Upstream): ConnectionPool {
    const pool = this.#pools.get(upstream) ?? upstream.pool.createPrivate();
    this.#pools.set(upstream, pool);
    return pool;
  }

  close(): void {
    for (const pool of this.#pools.values()) pool.close();
  }
}
