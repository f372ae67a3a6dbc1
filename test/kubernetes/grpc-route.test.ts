import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, inject, test } from 'vitest';
import { parse } from 'yaml';
import { scratch, until } from '../support/helpers.mjs';
import { documentsIn } from '../support/kubernetes/api-server.mjs';
import { emptyShop, existingApp, repeatUntilTestEnds } from '../support/kubernetes/shop.mjs';
import { traefik } from '../support/kubernetes/traefik.mjs';
import { releasesOf } from '../support/own-router.mjs';
import { slipway } from '../support/processes.mjs';
import { serve } from '../support/servers.mjs';
import { prometheus } from '../support/third-party.mjs';

const METHOD = '/shop.Cart/Get';
const image = (tag) => `shop.test/checkout:${tag}`;
const asBytes = (text) => Buffer.from(text);

/** Returns what starts pods that answer with their tag. */
const grpcPods = (served) => async (tag, address) => {
  const server = new Server();
  function get(_, answer) {
    served[tag] = (served[tag] ?? 0) + 1;
    answer(null, tag);
  }
  server.register(METHOD, get, asBytes, String, 'unary');
  await promisify(server.bindAsync).call(server, address, ServerCredentials.createInsecure());
  return () => server.forceShutdown();
};

test('gRPC calls on one connection through Traefik: a release needs a metric of failed calls, and then loses no call', async (context) => {
  const served = {};
  const shop = await emptyShop(context, grpcPods(served));
  const { kube, namespace, cluster } = shop;
  const [deployment, service] = existingApp(namespace, { replicas: 2 });
  await kube.apply({ ...deployment, spec: { ...deployment.spec, replicas: 0 } }, service, {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'GRPCRoute',
    metadata: { namespace, name: 'checkout' },
    spec: {
      parentRefs: [{ name: 'edge' }],
      rules: [{ matches: [{ method: { service: 'shop.Cart' } }], backendRefs: [{ name: 'checkout', port: 80 }] }],
    },
  });
  const proxy = await traefik(context, kube, cluster.kubeconfig, namespace);
  const pods = await serve(context, (_, response) => response.end('failed_calls_total{version="v2"} 0\n'));
  const metrics = await prometheus(context, { traefik: proxy.metricsUrl, pods: pods.url });

  const { dir, write } = scratch(context);
  const flags = ['--deployment', 'checkout', '--kube-namespace', namespace, '--prometheus', metrics.url];
  const init = (...more) =>
    slipway(context, ['init', ...flags, ...more], { cwd: dir, env: { KUBECONFIG: cluster.kubeconfig } }).exited;
  expect(await init('--router', 'grpcRoute')).toMatchObject({ code: 0, stdout: expect.stringMatching(/failed gRPC/) });
  const written = (name) => readFileSync(join(dir, name), 'utf8');
  await kube.apply(...documentsIn(written('slipway-slots.yaml')), ...documentsIn(written('slipway-route.yaml')));

  const client = new Client(new URL(proxy.url).host, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  context.onTestFinished(() => client.close());
  const get = () =>
    new Promise((resolve) =>
      client.makeUnaryRequest(METHOD, asBytes, String, 'cart', (error, tag) => resolve(error?.details ?? tag)),
    );
  await until('the first slot serves', async () => (await get()) === 'v1');
  const answers = {};
  async function callTenTimes() {
    for (const answer of await Promise.all(Array.from({ length: 10 }, get)))
      answers[answer] = (answers[answer] ?? 0) + 1;
  }
  const stopCalls = repeatUntilTestEnds(context, callTenTimes, 30);

  const spec = parse(written('slipway.yaml'));
  spec.traffic.grpcRoute.settle = '3s';
  spec.metrics.prometheus.preset = 'traefik';
  spec.release = { canary: { steps: [50], hold: '1s', warmup: '0s' }, window: '1s', bake: '0s', drain: '1s' };
  const w = await releasesOf(context, spec, shop.env);
  await until('Prometheus has the calls', () => metrics.value('sum(traefik_service_requests_total offset 3s)'));
  const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: w.service };
  const [refused, doctor] = await Promise.all([
    w.cli('v2', '--image', image('v2'), '--dry-run'),
    slipway(context, ['doctor', write('spec.json', w.spec)], { env }).exited,
  ]);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringMatching(/add a metric of failed calls/) });
  expect(doctor.stdout).toMatch(/add a metric of failed calls/);

  w.spec.metrics.custom = [
    { name: 'failures', query: 'failed_calls_total{version="{{version}}"}', max: 0, every: '1s' },
  ];
  await w.start('v2', image('v2'));
  expect(await w.outcome()).toMatchObject({ outcome: 'promoted' });
  expect(await shop.replicas('a', 'b')).toEqual([0, 1]);

  await stopCalls();
  expect(answers).toEqual({ v1: expect.any(Number), v2: served.v2 });
  expect(await get()).toBe('v2');
});
