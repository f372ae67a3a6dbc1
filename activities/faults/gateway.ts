import type { FaultState } from '../../src/availability/drill/status.js';
import { sum } from '../../src/common/lists.js';
import { routeView } from '../../src/spec/admin-api/routes.js';
import {
  type FaultOrder,
  type FaultView,
  faultRemoval,
  faultView,
  type GatewayFault,
  gatewayFault,
  type Instances,
  instances,
} from '../../src/spec/gateway/faults.js';
import { type GatewayAdmin, gatewayAdmin, requireAll } from '../clients/gateway-admin.js';
import { defineFault } from '../define.js';
import { failure, isFailure } from '../failures.js';
import { required } from '../plans.js';
import type { FaultOwner, Injector } from './injector.js';

/** How long a call may take that waits for the gateway's own health checks. */
const HEALTH_CHECK_MS = 30_000;

function combine(views: FaultView[]): FaultState {
  const lastLost = views.flatMap(({ lastLostMs }) => lastLostMs ?? []);
  const detected = views.flatMap(({ detectedMs }) => detectedMs ?? []);
  return {
    tookHold: views.some(({ hits }) => hits > 0),
    lost: sum(views.map(({ lost }) => lost)),
    lastLostMs: lastLost.length > 0 ? Math.max(...lastLost) : undefined,
    // The fault counts as detected only once every replica has detected it.
    detectedMs: detected.length === views.length ? Math.max(...detected) : undefined,
  };
}

const weightOf = (some: Instances['instances']): number => sum(some.map(({ weight }) => weight));

function problemIn({ instances: all, faults }: Instances): string | undefined {
  if (faults[0]) return `the route has a fault of ${faults[0]}`;
  const unhealthy = all.find(({ healthy, problem }) => !healthy || problem);
  return (
    unhealthy && `the ${unhealthy.pool} instance ${unhealthy.problem ?? `${unhealthy.url} is not back in rotation`}`
  );
}

/** `slowAdmin` has a longer timeout, for calls that wait for the gateway's own health checks. */
function gatewayInjector(
  { ask }: GatewayAdmin,
  slowAdmin: GatewayAdmin,
  fault: GatewayFault,
  owner: FaultOwner,
): Injector {
  const { target, effect, share, status = 503, delay: delayMs = 0 } = fault;
  const part = `/faults/${owner.name}`;
  const put = async (targets: string[], renew: boolean): Promise<FaultView[]> => {
    const order: FaultOrder = {
      holder: owner.holder,
      targets,
      effect,
      share,
      status,
      delayMs,
      leaseMs: owner.leaseMs,
      renew,
    };
    return requireAll(await ask(part, faultView, order)).map(({ value }) => value);
  };
  const readInstances = async (): Promise<Instances[]> =>
    requireAll(await slowAdmin.ask('/instances', instances)).map(({ value }) => value);

  return {
    async selectTargets() {
      const held = requireAll(await ask('', routeView)).find(({ value }) => value.leaseLeftMs)?.value;
      if (held) throw failure('unavailable', `the route is held by ${held.holder}`);
      const replicas = await readInstances().catch((error: unknown) => {
        throw isFailure(error, 'badInput')
          ? failure('badInput', 'the gateway is too old for faults; upgrade it')
          : error;
      });
      const all = replicas[0]?.instances ?? [];
      const hit = all.filter(({ url, pool }) => url === target || pool === target);
      if (hit.length === 0) {
        const known = all.map(({ url }) => url).join(', ');
        throw failure(
          'badInput',
          `the route has no ${target === 'backup' ? 'backup' : `instance ${target}`}; it has ${known}`,
        );
      }
      const problem = replicas.map(problemIn).find(Boolean);
      if (problem) throw failure('unavailable', `no steady state: ${problem}`);
      const what = { refuse: 'refuse', error: `answer ${status} to`, delay: `add ${delayMs} ms to`, hang: 'hang' }[
        effect
      ];
      const victims = hit.map(({ url }) => url);
      const pool = hit[0]?.pool;
      return {
        what: `${what} ${share < 100 ? `${share}% of ` : ''}requests for ${victims.join(', ')}`,
        victims,
        radius: {
          of: `the traffic of the ${pool} pool`,
          hit: (weightOf(hit) * share) / 100,
          total: weightOf(all.filter((one) => one.pool === pool)),
        },
      };
    },

    inject: async ({ victims }) => void (await put(victims, false)),

    observe: async ({ victims }) => combine(await put(victims, true)),

    async undo() {
      const views = requireAll(await ask(part, faultRemoval, 'delete')).flatMap(({ value }) => value.removed ?? []);
      return views.length > 0 ? combine(views) : undefined;
    },

    whyNotRecovered: async () => (await readInstances()).map(problemIn).find(Boolean),
  };
}

export const gateway = defineFault({
  key: 'gateway',
  description: "A fault in Slipway's gateway.",
  schema: gatewayFault,
  uses: 'traffic',
  validate: (_, { traffic }): string | undefined =>
    traffic?.gateway ? undefined : 'a fault at the gateway needs traffic.gateway',
  create(fault, { target, http }): Injector {
    const settings = required(target.traffic?.gateway);
    const admin = gatewayAdmin(target.service, settings, http);
    const slowAdmin = gatewayAdmin(target.service, settings, http, HEALTH_CHECK_MS);
    return gatewayInjector(admin, slowAdmin, fault, target);
  },
});
