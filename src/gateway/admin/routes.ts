// The admin API's handlers under /v1/routes/NAME.
import { z } from 'zod';
import { checkMethods } from '../../analysis/protobuf/methods.js';
import { summariseShadow } from '../../analysis/shadow/summary.js';
import { messageOf } from '../../common/errors.js';
import { sum, sumByName } from '../../common/lists.js';
import { grpcCheckOrder } from '../../spec/admin-api/mirrors.js';
import { type RouteUsage, type RouteView, type Split, split } from '../../spec/admin-api/routes.js';
import { faultOrder, type Instances } from '../../spec/gateway/faults.js';
import { breakerMode } from '../../spec/gateway/policies.js';
import { delivery } from '../../spec/gateway/sync.js';
import { parseWith } from '../../spec/parse/errors.js';
import { urlPath } from '../../spec/parse/values.js';
import { keyPrefix } from '../cache/key.js';
import { deliver } from '../redeliver/delivery.js';
import type { Route } from '../routing/route.js';
import type { RouteSide } from '../routing/side.js';
import type { Upstream } from '../routing/upstream.js';
import { aliasProblems } from './aliases.js';
import type { AdminContext, AdminReply } from './context.js';
import { readCounts } from './counts.js';
import { mergeComparisons, mergeFaults } from './merge.js';

const MAX_DELIVERY_BYTES = 4 * 2 ** 20;
const NOT_MIRRORING: AdminReply = [409, { error: 'no release is mirroring this route' }];
const CLOSING: AdminReply = [503, { error: 'the gateway is closing' }];

export interface RouteRequest extends AdminContext {
  route: Route;
  name: string;
  faultName: string;
  query: URLSearchParams;
  /** Where the caller's last reading of the counts ended. */
  cursor: string | undefined;
  body(maxBytes?: number): Promise<unknown>;
}

/** Describes a route. It waits for every worker's answer, so by then they have all applied the split that it shows. */
export async function describeRoute({ workers }: AdminContext, route: Route): Promise<RouteView> {
  const view = route.split.view();
  return { ...view, inFlight: sumByName([view.inFlight, ...(await workers.askAll('inFlight', view.route))]) };
}

/** Lists the reasons why the candidate cannot take traffic yet. */
async function readiness({ route, query, listening }: RouteRequest): Promise<AdminReply> {
  const path = parseWith(urlPath.optional(), query.get('path') ?? undefined);
  const { upstreams } = route.candidate;
  if (upstreams.length === 0) return [200, { problems: ['the route has no candidate'] }];
  const origins = (side: RouteSide): string[] => side.upstreams.map(({ origin }) => origin);
  // A candidate must not also be a standby. After a rollback it would be one again, with the version that failed.
  const standbys = {
    'a backup of stable': route.config.backup,
    "the route's fallback": route.policy.fallback?.upstream,
  };
  const problems = await Promise.all([
    aliasProblems(origins(route.candidate), origins(route.stable), listening),
    Object.entries(standbys).flatMap(([what, listed]) =>
      origins(route.candidate).flatMap((origin) => (listed?.includes(origin) ? `${origin} is ${what}` : [])),
    ),
    ...upstreams.map((upstream) => upstream.probe(path)),
  ]);
  return [200, { problems: problems.flat().filter(Boolean) }];
}

/** Reports a route's traffic, and the other routes that would be left behind if it moved. It shows no sampled request. */
async function usage({ route, name, query, dataPlane, workers }: RouteRequest): Promise<AdminReply> {
  const all = [dataPlane.usage(name) ?? [], await workers.askAll('usage', name)].flat();
  const originsOf = ({ stable }: Route): string[] => stable.upstreams.map(({ origin }) => origin);
  const origins = query.has('origin') ? query.getAll('origin') : originsOf(route);
  const sharing = dataPlane.routes.filter((other) => other !== route && origins.some((one) => other.stable.has(one)));
  const answer: RouteUsage = {
    perSecond: sum(all.map(({ perSecond }) => perSecond)),
    sampled: Math.max(...all.map(({ sampled }) => sampled)),
    sharedWith: Object.fromEntries(sharing.map((other) => [other.config.name, originsOf(other)])),
  };
  return [200, answer];
}

/** Checks each instance of stable and of its backup, and describes them. */
async function checkInstances({ stable, instances, faults }: Route): Promise<Instances> {
  const describe = (pool: 'stable' | 'backup') => async (upstream: Upstream) => {
    const { origin: url, weight, healthy } = upstream;
    return { url, pool, weight, healthy, problem: await instances.check(upstream) };
  };
  const all = await Promise.all([
    ...stable.upstreams.map(describe('stable')),
    ...stable.backups.map(describe('backup')),
  ]);
  return { instances: all, faults: faults.active.map(({ order }) => order.holder) };
}

/** Divides a replay's rate among the processes that have a sample. A quiet service's few connections may all be in one. */
async function withRateOfEachProcess({ name, dataPlane, workers }: RouteRequest, write: Split): Promise<Split> {
  const { mirror } = write;
  if (mirror?.replayRate === undefined) return write;
  const all = [dataPlane.usage(name) ?? [], await workers.askAll('usage', name)].flat();
  const sharing = all.filter(({ sampled }) => sampled > 0).length || all.length;
  return { ...write, mirror: { ...mirror, replayRate: mirror.replayRate / sharing } };
}

async function putSplit(call: RouteRequest): Promise<AdminReply> {
  const write = parseWith(split, await call.body());
  // Secret references are refused. Otherwise, whoever can write here could have the gateway's own secrets sent to a
  // candidate.
  if (Object.values(write.mirror?.settings.headers ?? {}).some((value) => typeof value !== 'string')) {
    return [400, { error: "the values of a mirror's headers must be text" }];
  }
  const refusal = await call.controlPlane.write(call.route, await withRateOfEachProcess(call, write));
  return refusal ? [409, refusal] : [200, await describeRoute(call, call.route)];
}

async function putFault({ route, name, faultName, body, workers, dataPlane }: RouteRequest): Promise<AdminReply> {
  const order = parseWith(faultOrder, await body());
  if (dataPlane.serverContext.closing) return CLOSING;
  const { upstreams, backups } = route.stable;
  const unknownTarget = order.targets.find(
    (target) => ![...upstreams, ...backups].some(({ origin }) => origin === target),
  );
  const { leaseLeftMs, holder } = route.split.view();
  if (!order.renew && unknownTarget)
    return [400, { error: `${unknownTarget} is not an instance of stable or of its backup` }];
  if (!order.renew && leaseLeftMs) return [409, { refused: 'held', error: `the route is held by ${holder}` }];
  const result = route.faults.put(faultName, order);
  return 'refused' in result
    ? [409, result]
    : [200, mergeFaults(result, await workers.askAll('putFault', name, faultName, order))];
}

async function removeFault({ route, name, faultName, workers }: RouteRequest): Promise<AdminReply> {
  const own = route.faults.remove(faultName);
  const others = await workers.askAll('removeFault', name, faultName);
  return [200, { removed: own && mergeFaults(own, others) }];
}

/** Summarises what each mirror has found, for a person to read. */
async function mirrors({ route, name, workers }: RouteRequest): Promise<AdminReply> {
  const own = route.mirrors.views();
  const others = await workers.askAll('mirrors', name);
  const found = own.map(({ view, ...mirror }, i) => ({
    ...mirror,
    ...summariseShadow([view, ...others.flatMap((views) => views[i]?.view ?? [])]).summary,
  }));
  return [200, { mirrors: found }];
}

/** Checks a mirror's gRPC methods against stable's schema, before a release changes anything. */
async function checkGrpc({ route, body }: RouteRequest): Promise<AdminReply> {
  const { grpc, headers } = parseWith(grpcCheckOrder, await body());
  const known = await route.mirrors.readSchema(headers);
  // A route may speak HTTP/2 and no gRPC, and then has no need of a schema.
  const isOfNoConcern = !grpc && !known.methods && !known.speaksGrpc;
  return [200, isOfNoConcern ? { errors: [], warnings: [] } : checkMethods(grpc?.methods ?? [], known)];
}

async function forceBreaker({ route, name, body, sharedState }: RouteRequest): Promise<AdminReply> {
  const { mode } = parseWith(z.strictObject({ mode: breakerMode }), await body());
  if (!route.policy.breaker) return [409, { error: `route ${name} has no breaker` }];
  const admission = sharedState.admissionControlOf(route);
  admission.force(mode);
  return [200, { breaker: admission.counts().breaker }];
}

const purgeQuery = z
  .strictObject({ path: urlPath.optional(), prefix: urlPath.optional() })
  .refine(({ path, prefix }) => !(path && prefix), 'may have path or prefix, not both')
  .refine(({ path, prefix }) => !(path ?? prefix)?.includes('?'), {
    path: ['path'],
    message: 'must have no query: all those of a path are purged',
  });

async function purge({ route, name, query, cache }: RouteRequest): Promise<AdminReply> {
  const { path, prefix = '' } = parseWith(purgeQuery, Object.fromEntries(query));
  if (!route.cache) return [409, { error: `route ${name} has no cache` }];
  return cache.purge(keyPrefix(name, path ? `${path} ` : prefix)).then(
    (purged) => [200, { purged }],
    (error: unknown) => [503, { error: `the cache's Redis is away: ${messageOf(error)}` }],
  );
}

/** Sends a queued write to the upstream, at the request of the workflow that holds it. */
async function deliverWrite({ route, name, body, sharedState, dataPlane }: RouteRequest): Promise<AdminReply> {
  const { id, sealed } = parseWith(delivery, await body(MAX_DELIVERY_BYTES));
  if (dataPlane.serverContext.closing) return CLOSING;
  const write = sharedState.outbox.decrypt(name, id, sealed);
  if (!write) return [200, { problem: `route ${name} has no key that opens the write`, unreadable: true }];
  return [200, await deliver(route, dataPlane.serverContext.caches, id, write)];
}

const countsHandler =
  (kind: 'counts' | 'copies') =>
  async (call: RouteRequest): Promise<AdminReply> => {
    const counts = await readCounts(call, kind, call.cursor);
    return counts ? [200, counts] : NOT_MIRRORING;
  };

/** The handlers, by method and by the part of the path after the route's name. */
export const ROUTE_HANDLERS: Record<string, (call: RouteRequest) => Promise<AdminReply>> = {
  'GET ': async (call) => [200, await describeRoute(call, call.route)],
  'GET /counts': countsHandler('counts'),
  'GET /copies': countsHandler('copies'),
  async 'GET /comparisons'({ route, name, workers }) {
    const own = route.mirrors.releaseView();
    return own ? [200, mergeComparisons(own, await workers.askAll('comparisons', name))] : NOT_MIRRORING;
  },
  'GET /mirrors': mirrors,
  'PUT /grpc': checkGrpc,
  'GET /usage': usage,
  'GET /readiness': readiness,
  'GET /instances': async ({ route }) => [200, await checkInstances(route)],
  'PUT /split': putSplit,
  'PUT /faults/': putFault,
  'DELETE /faults/': removeFault,
  'PUT /breaker': forceBreaker,
  'DELETE /cache': purge,
  'PUT /delivery': deliverWrite,
};
