import { z } from 'zod';
import { formatDuration } from '../../src/common/format.js';
import { sameMembers } from '../../src/common/lists.js';
import { instancesOf } from '../../src/release/slots.js';
import { ROLLBACK_SEQUENCE } from '../../src/runs/fence.js';
import type { MirrorOrder } from '../../src/spec/admin-api/mirrors.js';
import { type RouteView, readiness, routeUsage, routeView, type Split } from '../../src/spec/admin-api/routes.js';
import { oneOrSeveral } from '../../src/spec/parse/slots.js';
import { expected, identifier, oneOf, origin, origins, secretRef } from '../../src/spec/parse/values.js';
import { type GatewayAdmin, gatewayAdmin, requireAll } from '../clients/gateway-admin.js';
import type { TargetContext } from '../context.js';
import { defineRouter } from '../define.js';
import { failure, isFailure } from '../failures.js';
import { gatewayMetrics } from '../metrics/gateway.js';
import { gatewayLoad } from '../scaling/gateway.js';
import { gatewayMirror } from '../shadow/gateway.js';
import { checkGrpcMethods, GRPC_CHECK_TIMEOUT_MS } from '../shadow/grpc-check.js';
import type { Router, RouterState } from './router.js';

const slotInstances = z.union(
  [origin, z.array(origin).min(1, 'needs at least one URL').max(64, 'may have 64 URLs at most')],
  expected('a URL, or a list of URLs'),
);

const schema = z.strictObject(
  {
    admin: origins.describe('The admin URL of every replica.'),
    route: oneOrSeveral(identifier, 'routes')
      .optional()
      .describe('The route to steer, or several that move together. Defaults to the name of the service.'),
    token: secretRef.optional().describe('The token of the admin API.'),
    backends: z
      .tuple([slotInstances, slotInstances], expected('a list of two slots, each a URL or a list of URLs'))
      .refine(
        (slots) => new Set(slots.flat()).size === slots.flat().length,
        'must be two different URLs, or lists with no URL twice',
      )
      .optional()
      .describe('The URL of each slot, or of each of its instances, in place of --candidate. A workload needs them.'),
  },
  expected('a mapping with admin and route'),
);

type Replica = { admin: string; value: RouteView };

const newestFirst = ({ value: a }: Replica, { value: b }: Replica): number =>
  (b.fence?.epoch ?? 0) - (a.fence?.epoch ?? 0) || (b.fence?.sequence ?? 0) - (a.fence?.sequence ?? 0);

/** Throws if a service's routes send to different places, unless one release has written only some of them so far. */
function checkRoutesAgree(replicas: Replica[], latest: Replica): void {
  const newest = replicas.toSorted(newestFirst);
  const latestOfEach = newest.filter((one) => newest.find(({ value }) => value.route === one.value.route) === one);
  const apart = latestOfEach.find(({ value: { stable, fence } }) => {
    const isSameRelease = fence !== null && fence.owner === latest.value.fence?.owner;
    return !isSameRelease && !sameMembers(stable.upstream, latest.value.stable.upstream);
  });
  if (!apart) return;
  const sends = ({ value }: Replica): string => `${value.route} sends to ${value.stable.upstream.join(', ')}`;
  throw failure('badInput', `routes that move together must start together, and ${sends(latest)}, but ${sends(apart)}`);
}

/**
 * Combines the replicas' views. One that is new or has lost its state is behind, so the latest write says what is
 * stable.
 */
function combine(replicas: Replica[]): RouterState {
  const latest = replicas.toSorted(newestFirst)[0] as Replica;
  checkRoutesAgree(replicas, latest);
  const { stable, fence } = latest.value;
  const dissenter = replicas.find(
    (one) => newestFirst(one, latest) === 0 && !sameMembers(one.value.stable.upstream, stable.upstream),
  );
  if (dissenter) {
    const sends = ({ admin, value }: Replica): string => `${admin} sends to ${value.stable.upstream.join(', ')}`;
    throw failure(
      'unavailable',
      `the gateway's replicas disagree on stable: ${sends(latest)}, but ${sends(dissenter)}`,
    );
  }
  const holding = replicas.find(({ value }) => value.leaseLeftMs)?.value;
  const inFlight: Record<string, number> = {};
  for (const [origin, count] of replicas.flatMap(({ value }) => Object.entries(value.inFlight))) {
    inFlight[origin] = (inFlight[origin] ?? 0) + count;
  }
  return {
    stable,
    epoch: fence?.epoch ?? 0,
    uneven: replicas.some(({ value }) => !sameMembers(value.stable.upstream, stable.upstream)),
    held:
      holding &&
      `route ${holding.route} is held by ${holding.holder} for ${formatDuration(holding.leaseLeftMs ?? 0)} more`,
    settledBy: replicas.every((one) => newestFirst(one, latest) === 0 && !one.value.candidate)
      ? fence?.owner
      : undefined,
    weight: Math.max(...replicas.map(({ value }) => value.weight)),
    inFlight,
  };
}

function confirm({ admin, value }: Replica, { fence, candidate, mirror }: Split): void {
  if (mirror && value.mirroring !== mirror.percent) {
    throw failure(
      'unavailable',
      `gateway ${admin} accepted a mirror of ${mirror.percent}%, but reports ${value.mirroring ?? 0}%`,
    );
  }
  const weight = candidate?.weight ?? 0;
  if (value.fence?.owner === fence.owner && value.fence.sequence === fence.sequence && value.weight === weight) return;
  throw failure('unavailable', `gateway ${admin} accepted a weight of ${weight}%, but reports ${value.weight}%`);
}

function gatewayRouter(settings: z.output<typeof schema>, { target: { service, slots }, http }: TargetContext): Router {
  const { ask, reveal, routes, size } = gatewayAdmin(service, settings, http);
  const revealed = (order: MirrorOrder): MirrorOrder => ({
    ...order,
    settings: { ...order.settings, headers: reveal(order.settings.headers) },
  });

  /** A replay's rate is for the whole service, so it is divided among the routes and replicas that have a sample. */
  async function withShareOfRate(order: MirrorOrder): Promise<MirrorOrder> {
    if (order.replayRate === undefined) return order;
    const sharing = (await ask('/usage', routeUsage)).filter((answer) => answer.error || answer.value.sampled > 0);
    return { ...order, replayRate: order.replayRate / (sharing.length || size) };
  }

  /** Returns the other routes that send to these instances, or to stable's. A gateway that cannot say names none. */
  async function otherRoutes(origins: string[] = []): Promise<[name: string, upstream: string[]][]> {
    const answers = await ask(
      `/usage?${new URLSearchParams(origins.map((one): [string, string] => ['origin', one]))}`,
      routeUsage,
    );
    const shared = answers.flatMap((answer) => (answer.error ? [] : Object.entries(answer.value.sharedWith)));
    return [...new Map(shared)].filter(([name]) => !routes.includes(name));
  }

  return {
    pollMs: 250,
    inspect: async () => combine(requireAll(await ask('', routeView))),

    async lastWrite() {
      const answers = await ask('', routeView);
      const reachable = answers.filter((answer) => !answer.error);
      const replicas = requireAll(reachable.length > 0 ? reachable : answers).toSorted(newestFirst);
      const { fence, stable, candidate } = (replicas[0] as Replica).value;
      // A rollback is not over while a replica has missed it, or cannot say.
      const mayBeUnfinished = reachable.length < answers.length || replicas.some(({ value }) => value.candidate);
      const hasCandidate = fence?.sequence === ROLLBACK_SEQUENCE ? mayBeUnfinished : candidate !== null;
      // A replica that does not answer may have a later write than any of the others.
      if (!hasCandidate) requireAll(answers);
      return fence ? { fence, stable, hasCandidate } : undefined;
    },

    async reachable() {
      const answering = settings.admin.map(async (url) => {
        const answers = await gatewayAdmin(service, { ...settings, admin: [url] }, http).ask('', routeView);
        return answers.some(({ error }) => isFailure(error, 'unavailable')) ? [] : url;
      });
      const admin = (await Promise.all(answering)).flat();
      return admin.length > 0 && admin.length < settings.admin.length ? { ...settings, admin } : undefined;
    },

    async leftBehind() {
      const advice = 'list it in traffic.gateway.route, or keep the old version running';
      return (await otherRoutes()).map(
        ([name, upstream]) => `route ${name} also sends to ${upstream.join(', ')}, and will not move; ${advice}`,
      );
    },

    otherUsers: async (slot) =>
      (slots ? await otherRoutes(instancesOf(slots, slot)) : []).map(([name]) => `route ${name}`),

    async check({ mirrors, sticky, target, preview, replay }) {
      for (const mirror of [mirrors, replay ?? []].flat()) revealed(mirror);
      const asked = [
        mirrors.length > 0 && 'mirror',
        target && 'target users',
        sticky !== 'none' && 'keep users on one side',
      ].find(Boolean);
      const replicas = requireAll(await ask('', routeView));
      const old = replicas.find(({ value }) => value.mirroring === undefined);
      if (old && asked) throw failure('badInput', `gateway ${old.admin} is too old to ${asked}; upgrade it`);
      const tooOld = replicas.find(({ value }) => !value.features);
      if (tooOld && (preview || replay))
        throw failure(
          'badInput',
          `gateway ${tooOld.admin} is too old for a ${replay ? 'replay' : 'preview'}; upgrade it`,
        );
      const unsampled = replay && replicas.find(({ value }) => !value.features?.includes('replay'));
      if (unsampled) {
        const why = `gateway ${unsampled.admin} has sample: false on route ${unsampled.value.route}`;
        throw failure('badInput', `${why}, so release.replay needs a file`);
      }
      const orders = [mirrors[0] ?? [], replay ?? []].flat().map(revealed);
      const adminOf = (route: string[]): GatewayAdmin =>
        gatewayAdmin(service, { ...settings, route }, http, GRPC_CHECK_TIMEOUT_MS);
      return checkGrpcMethods(
        orders,
        replicas.map(({ value }) => value),
        adminOf,
      );
    },

    async apply(split) {
      const write = { ...split, mirror: split.mirror && (await withShareOfRate(revealed(split.mirror))) };
      for (const replica of requireAll(await ask('/split', routeView, write))) confirm(replica, split);
    },

    async restore(split) {
      const answers = await ask('/split', routeView, split);
      const notRefused = answers.filter(({ error }) => !isFailure(error, 'refused'));
      for (const replica of requireAll(notRefused)) confirm(replica, split);
      return notRefused.length < answers.length ? 'refused' : undefined;
    },

    async unready(path) {
      const query = path === undefined ? '' : `?${new URLSearchParams({ path })}`;
      return [
        ...new Set(requireAll(await ask(`/readiness${query}`, readiness)).flatMap(({ value }) => value.problems)),
      ];
    },
  };
}

export const gateway = defineRouter({
  key: 'gateway',
  description: "Slipway's own gateway.",
  label: "Slipway's gateway",
  schema,
  capabilities: {
    dynamicBackends: true,
    mirrors: true,
    sticky: true,
    targetsUsers: true,
    countsInFlight: true,
    samplesRequests: true,
    enforcesLease: true,
    severalRoutes: true,
  },
  create: gatewayRouter,
  metrics: (settings, { target, http }) => gatewayMetrics(gatewayAdmin(target.service, settings, http), target),
  comparisons: (settings, { target, http }) => gatewayMirror(gatewayAdmin(target.service, settings, http), target),
  load: {
    description: "Requests a second on the route in Slipway's gateway.",
    schema: oneOf('requests'),
    needsSection: 'reads the gateway',
    create: (_, { target, http, section }) => gatewayLoad(gatewayAdmin(target.service, section(), http)),
  },
});
