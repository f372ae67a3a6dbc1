// The fixture of the real-time tests: a "world" is one service with real servers, real traffic and a real Temporal.
import { randomBytes } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import { connect, parseSpec } from '#slipway/src/index.js';
import { fingerprint } from '#slipway/src/spec/plan/release.js';
import { gateway } from './gateways.mjs';
import { scratch, until } from './helpers.mjs';
import { planRelease } from './plans.mjs';
import { daemon, isolatedEnv, launch, slipway } from './processes.mjs';
import { backend, sendTraffic, startAdminProxy, whoServes } from './servers.mjs';

export { actions, weightsSet } from './audit.mjs';

/** Release settings with steps and windows of a second. */
export const QUICK = { canary: { steps: [25, 50], hold: '1s', warmup: '0s' }, window: '1s', bake: '1s' };
export const ONE_STEP = { canary: { steps: [50], hold: '1s', warmup: '0s' }, bake: '0s' };
/** A first step that outlasts any test. */
export const HOLDING = { canary: { steps: [25, 50], hold: '1h', warmup: '0s' } };

/** Each poll is a query, which costs CPU in the test, in Temporal and in the worker. */
export const STATUS_POLL_MS = 400;

/** A step's phase shows as soon as the step is entered, so this also requires that its traffic has moved. */
const isIn = (phase) => (status) =>
  status.phase === phase &&
  (!['shadow', 'canary', 'bake'].includes(phase) ||
    status.audit.filter(({ action }) => action === 'shifted').length >= status.step);

/** Returns a function that waits for a phase, or for a status that passes a check, and fails if the run ends first. */
export const reacher = (client, service, timeout) => async (wanted) => {
  const check = typeof wanted === 'string' ? isIn(wanted) : wanted;
  let last;
  const settled = async () => {
    last = await client.status(service);
    return !last.stale && (check(last) || last.outcome);
  };
  await until(() => `${wanted}; the last status was ${JSON.stringify(last)}`, settled, {
    every: STATUS_POLL_MS,
    timeout,
  });
  if (!check(last)) throw new Error(`It ended as ${last.outcome} (${last.reason}) before ${wanted}`);
  return last;
};

/**
 * Starts two versions of a service behind a real gateway, under `rate` requests a second, and returns the means to
 * release the second. `ownWorker` and `ownGateway` start processes that the test may kill, and cost seconds of CPU.
 * With `tapped`, the worker reaches the admin API through `wire`, a proxy whose `hook` may delay or change each call.
 */
export async function createWorld(context, temporal, options = {}) {
  const {
    release,
    replicas = 1,
    rate = 160,
    ownWorker,
    ownGateway,
    tapped,
    config,
    spec: extraSpec,
    gatewayEnv,
    workerEnv,
    workerFlags = [],
  } = options;
  const service = options.service ?? `svc-${randomBytes(4).toString('hex')}`;
  const stable = options.stableAt ?? (await backend(context, 'v1', options.stable));
  const candidate = options.candidateAt ?? (await backend(context, 'v2', options.candidate));
  const gateways = [];
  for (let i = 0; i < replicas; i++) {
    const routes = [{ name: service, upstream: [stable.url], ...options.route }];
    gateways.push(
      await gateway(context, { routes, shutdownTimeout: '1s', ...config }, { ownProcess: ownGateway, env: gatewayEnv }),
    );
  }
  const wire = tapped ? await startAdminProxy(context, gateways[0].admin) : undefined;
  const admin = wire ? [wire.url] : gateways.map((one) => one.admin);
  const spec = {
    service,
    traffic: { gateway: { admin, route: service, token: config?.token } },
    // The tolerances are wide so that a verdict needs few requests, and since a busy machine can slow down one side.
    release: { ...QUICK, ...release, gate: { tolerance: { errors: '3%', latencyFloor: '2s' }, ...release?.gate } },
    ...extraSpec,
  };

  const taskQueue = ownWorker ? service : 'slipway';
  const env = { TEMPORAL_ADDRESS: temporal.address, SLIPWAY_TASK_QUEUE: taskQueue, ...options.env };
  const client = await connect({ env: isolatedEnv(env) });
  const connection = await Connection.connect({ address: temporal.address });
  const { workflow } = new Client({ connection, namespace: env.TEMPORAL_NAMESPACE, identity: 'tester' });
  const handle = workflow.getHandle(`slipway/${service}`);
  const files = scratch(context);
  const request = (more) => ({ spec: parseSpec(spec), version: 'v2', candidate: [candidate.url], by: 'ci', ...more });

  const world = {
    service,
    stable,
    candidate,
    gateways,
    gateway: gateways[0],
    wire,
    spec,
    files,
    specFile: files.write('spec.json', spec),
    client,
    workflow,
    handle,
    request,
    worker: ownWorker
      ? await daemon(context, ['worker', ...workerFlags], /ready/, { env: { ...env, ...workerEnv } })
      : undefined,
    users: rate ? gateways.map(({ url }) => sendTraffic(context, url, rate / replicas)) : [],
    start: (more) => client.release(request(more)),
    outcome: (id) => client.follow(service, { id }),
    status: () => client.status(service),
    /** Sends `count` requests, and counts the replies by the version that gave them. */
    serves: (count) => whoServes(gateways[0].url, count),
    cli: (args, more) => slipway(context, args, { env: { ...env, ...more } }),
    releaseCli: (version, ...flags) =>
      world.cli(['release', world.specFile, version, '--candidate', candidate.url, ...flags]),
    temporalCli: (...args) => launch(context, temporal.program, args, { env }).exited,
    /** Stops the traffic, and returns the requests that got no answer from a backend. */
    dropped: async () => (await Promise.all(world.users.map((load) => load.stop()))).flatMap((load) => load.dropped),

    reaches: reacher(client, service),
    /** Waits until the gate has judged some of the candidate's requests in the first step. */
    midStep: () => world.reaches((status) => status.steps[0].candidate?.requests > 0),

    /** Starts the workflow with a history limit so low that it continues as new after every window. */
    startShortLived() {
      const plan = { ...planRelease(request()), maxEvents: 1 };
      const memo = { kind: 'release', service, version: 'v2', by: 'ci', fingerprint: fingerprint(plan) };
      return workflow.start('release', { workflowId: handle.workflowId, taskQueue, args: [plan], memo });
    },
  };
  context.onTestFinished(async () => {
    // A release that a test leaves running would go on calling ports that later tests are given.
    if (!ownWorker) await client.steer(service, 'rollback').catch(() => undefined);
    await Promise.all([client.close(), connection.close()]);
  });
  return world;
}
