import { randomBytes } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import { connect, parseSpec } from '#slipway/src/index.js';
import { fingerprint, planRelease } from '#slipway/src/spec/plan/release.js';
import { scratch, until } from './basics.mjs';
import { gateway } from './gateways.mjs';
import { daemon, isolatedEnv, launch, slipway } from './processes.mjs';
import { backend, tap, users, whoServes } from './servers.mjs';

export const QUICK = { canary: { steps: [25, 50], hold: '1s', warmup: '0s' }, window: '1s', bake: '1s' };
export const ONE_STEP = { canary: { steps: [50], hold: '1s', warmup: '0s' }, bake: '0s' };
/** A first step that outlasts any test. */
export const HOLDING = { canary: { steps: [25, 50], hold: '1h', warmup: '0s' } };

/** A step's phase shows from when the step is entered, which is before its traffic has moved. */
const isIn = (phase) => (status) =>
  status.phase === phase &&
  (!['shadow', 'canary', 'bake'].includes(phase) ||
    status.audit.filter(({ action }) => action === 'shifted').length >= status.step);

/** Waits for a status, and fails at once if the release ends without it. */
export const reacher = (client, service, timeout) => async (test) => {
  const check = typeof test === 'string' ? isIn(test) : test;
  let last;
  const settled = async () => {
    last = await client.status(service);
    return !last.stale && (check(last) || last.outcome);
  };
  await until(() => `${test}; the last status was ${JSON.stringify(last)}`, settled, { every: 250, timeout });
  if (!check(last)) throw new Error(`It ended as ${last.outcome} (${last.reason}) before ${test}`);
  return last;
};

/** Two versions of a service behind a real gateway, under traffic, and the means to release the second. */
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
  const wire = tapped ? await tap(context, gateways[0].admin) : undefined;
  const admin = wire ? [wire.url] : gateways.map((one) => one.admin);
  const spec = {
    service,
    traffic: { gateway: { admin, route: service, token: config?.token } },
    // Wide, so that a verdict needs few requests, and since on a busy machine one side really can be slower for a while.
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
    worker: ownWorker ? await daemon(context, ['worker'], /ready/, { env: { ...env, ...workerEnv } }) : undefined,
    users: rate ? gateways.map(({ url }) => users(context, url, rate / replicas)) : [],
    start: (more) => client.release(request(more)),
    outcome: (id) => client.follow(service, { id }),
    status: () => client.status(service),
    serves: (count) => whoServes(gateways[0].url, count),
    cli: (args, more) => slipway(context, args, { env: { ...env, ...more } }),
    releaseCli: (version, ...flags) =>
      world.cli(['release', world.specFile, version, '--candidate', candidate.url, ...flags]),
    temporalCli: (...args) => launch(context, temporal.program, args, { env }).exited,
    dropped: async () => (await Promise.all(world.users.map((load) => load.stop()))).flatMap((load) => load.dropped),

    reaches: reacher(client, service),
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

export const actions = (status) => status.audit.map(({ action }) => action);
export const weightsSet = (status) =>
  status.audit.filter(({ action }) => action === 'shifted').map(({ reason }) => Number(/(\d+)%/.exec(reason)[1]));
