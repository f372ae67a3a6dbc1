// The calls of the admin API that concern one route.
import { z } from 'zod';
import { summarise } from '../../analysis/shadow/summary.js';
import { messageOf } from '../../common/errors.js';
import { totals } from '../../common/lists.js';
import { type RouteView, split } from '../../spec/admin-api/routes.js';
import { faultOrder, type Instances } from '../../spec/gateway/faults.js';
import { breakerMode } from '../../spec/gateway/policies.js';
import { delivery } from '../../spec/gateway/sync.js';
import { parseWith } from '../../spec/parse/errors.js';
import { urlPath } from '../../spec/parse/values.js';
import { prefixOf } from '../cache/key.js';
import { deliver } from '../redeliver/delivery.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import type { Upstream } from '../routing/upstream.js';
import { aliasProblems } from './aliases.js';
import type { Helm, Reply } from './context.js';
import { readCounts } from './counts.js';
import { mergeComparisons, mergeFaults } from './merge.js';

const MAX_DELIVERY_BYTES = 4 * 2 ** 20;
const NOT_MIRRORING: Reply = [409, { error: 'no release is mirroring this route' }];
const CLOSING: Reply = [503, { error: 'the gateway is closing' }];

export interface RouteCall extends Helm {
  route: Route;
  name: string;
  /** The name of a fault. */
  item: string;
  query: URLSearchParams;
  /** Where the caller's last reading of the counts ended. */
  cursor: string | undefined;
  body(maxBytes?: number): Promise<unknown>;
}

/** By the time that it is here, every process has put into effect what it shows. */
export async function viewOf({ crew }: Helm, route: Route): Promise<RouteView> {
  const view = route.view();
  return { ...view, inFlight: totals([view.inFlight, ...(await crew.ask('inFlight', view.route))]) };
}

async function readiness({ route, query, listening }: RouteCall): Promise<Reply> {
  const path = parseWith(urlPath.optional(), query.get('path') ?? undefined);
  const { upstreams } = route.candidate;
  if (upstreams.length === 0) return [200, { problems: ['the route has no candidate'] }];
  const origins = (side: Side): string[] => side.upstreams.map(({ origin }) => origin);
  // After a rollback it would be that again, with the version that had just failed.
  const reserves = {
    'a backup of stable': route.config.backup,
    "the route's fallback": route.policy.fallback?.upstream,
  };
  const problems = await Promise.all([
    aliasProblems(origins(route.candidate), origins(route.stable), listening),
    Object.entries(reserves).flatMap(([what, listed]) =>
      origins(route.candidate).flatMap((origin) => (listed?.includes(origin) ? `${origin} is ${what}` : [])),
    ),
    ...upstreams.map((upstream) => upstream.problem(path)),
  ]);
  return [200, { problems: problems.flat().filter(Boolean) }];
}

/** Stable's instances and its backups, each checked now. */
async function instancesOf({ stable, instances, faults }: Route): Promise<Instances> {
  const describe = (pool: 'stable' | 'backup') => async (upstream: Upstream) => {
    const { origin: url, weight, healthy } = upstream;
    return { url, pool, weight, healthy, problem: await instances.examine(upstream) };
  };
  const all = await Promise.all([
    ...stable.upstreams.map(describe('stable')),
    ...stable.backups.map(describe('backup')),
  ]);
  return { instances: all, faults: faults.active.map(({ order }) => order.holder) };
}

async function putSplit(call: RouteCall): Promise<Reply> {
  const write = parseWith(split, await call.body());
  // Or whoever can write here could have the gateway's own secrets sent to a candidate.
  if (Object.values(write.mirror?.settings.headers ?? {}).some((value) => typeof value !== 'string')) {
    return [400, { error: "the values of a mirror's headers must be text" }];
  }
  const refusal = await call.control.write(call.route, write);
  return refusal ? [409, refusal] : [200, await viewOf(call, call.route)];
}

async function putFault({ route, name, item, body, crew, plane }: RouteCall): Promise<Reply> {
  const order = parseWith(faultOrder, await body());
  if (plane.front.closing) return CLOSING;
  const { upstreams, backups } = route.stable;
  const stranger = order.targets.find((target) => ![...upstreams, ...backups].some(({ origin }) => origin === target));
  const { leaseLeftMs, holder } = route.view();
  if (!order.renew && stranger) return [400, { error: `${stranger} is not an instance of stable or of its backup` }];
  if (!order.renew && leaseLeftMs) return [409, { refused: 'held', error: `the route is held by ${holder}` }];
  const result = route.faults.put(item, order);
  return 'refused' in result
    ? [409, result]
    : [200, mergeFaults(result, await crew.ask('putFault', name, item, order))];
}

async function removeFault({ route, name, item, crew }: RouteCall): Promise<Reply> {
  const [own, others] = [route.faults.remove(item), await crew.ask('removeFault', name, item)];
  return [200, { removed: own && mergeFaults(own, others) }];
}

/** For people: what each mirror has found. */
async function mirrors({ route, name, crew }: RouteCall): Promise<Reply> {
  const [own, others] = [route.mirrors.views(), await crew.ask('mirrors', name)];
  const found = own.map(({ view, ...mirror }, i) => ({
    ...mirror,
    ...summarise([view, ...others.flatMap((views) => views[i]?.view ?? [])]).summary,
  }));
  return [200, { mirrors: found }];
}

async function forceBreaker({ route, name, body, commons }: RouteCall): Promise<Reply> {
  const { mode } = parseWith(z.strictObject({ mode: breakerMode }), await body());
  if (!route.policy.breaker) return [409, { error: `route ${name} has no breaker` }];
  const guards = commons.guardsOf(route);
  guards.force(mode);
  return [200, { breaker: guards.counts().breaker }];
}

const purgeQuery = z
  .strictObject({ path: urlPath.optional(), prefix: urlPath.optional() })
  .refine(({ path, prefix }) => !(path && prefix), 'may have path or prefix, not both')
  .refine(({ path, prefix }) => !(path ?? prefix)?.includes('?'), {
    path: ['path'],
    message: 'must have no query: all those of a path are purged',
  });

async function purge({ route, name, query, cache }: RouteCall): Promise<Reply> {
  const { path, prefix = '' } = parseWith(purgeQuery, Object.fromEntries(query));
  if (!route.cache) return [409, { error: `route ${name} has no cache` }];
  return cache.purge(prefixOf(name, path ? `${path} ` : prefix)).then(
    (purged) => [200, { purged }],
    (error: unknown) => [503, { error: `the cache's Redis is away: ${messageOf(error)}` }],
  );
}

async function deliverWrite({ route, name, body, commons, plane }: RouteCall): Promise<Reply> {
  const { id, sealed } = parseWith(delivery, await body(MAX_DELIVERY_BYTES));
  if (plane.front.closing) return CLOSING;
  const write = commons.outbox.unseal(name, id, sealed);
  if (!write) return [200, { problem: `route ${name} has no key that opens the write`, unreadable: true }];
  return [200, await deliver(route, plane.front.caches, id, write)];
}

const counting =
  (kind: 'counts' | 'copies') =>
  async (call: RouteCall): Promise<Reply> => {
    const counts = await readCounts(call, kind, call.cursor);
    return counts ? [200, counts] : NOT_MIRRORING;
  };

export const ROUTE_CALLS: Record<string, (call: RouteCall) => Promise<Reply>> = {
  'GET ': async (call) => [200, await viewOf(call, call.route)],
  'GET /counts': counting('counts'),
  'GET /copies': counting('copies'),
  async 'GET /comparisons'({ route, name, crew }) {
    const own = route.mirrors.ofRelease?.view();
    return own ? [200, mergeComparisons(own, await crew.ask('comparisons', name))] : NOT_MIRRORING;
  },
  'GET /mirrors': mirrors,
  'GET /readiness': readiness,
  'GET /instances': async ({ route }) => [200, await instancesOf(route)],
  'PUT /split': putSplit,
  'PUT /faults/': putFault,
  'DELETE /faults/': removeFault,
  'PUT /breaker': forceBreaker,
  'DELETE /cache': purge,
  'PUT /delivery': deliverWrite,
};
