import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { MockActivityEnvironment } from '@temporalio/testing';
import { expect, inject, test } from 'vitest';
import { retryOnConflict } from '../../activities/clients/conflicts.js';
import { workloadActivities } from '../../activities/workloads/activities.js';
import { parseSpec } from '../../src/index.js';
import { mirrorOrder } from '../../src/release/shadow.js';
import { adaptersFor, failureOf, NEEDS, routerContract, workloadContract } from '../support/contracts.mjs';
import { root, until } from '../support/helpers.mjs';
import { documentsIn } from '../support/kubernetes/api-server.mjs';
import { repeatUntilTestEnds, slottedShop } from '../support/kubernetes/shop.mjs';
import { gatewayController, MIRRORS } from '../support/kubernetes/slow-proxy.mjs';

const copying = (percent, shadow = {}) =>
  mirrorOrder({ settings: parseSpec({ service: 'a', release: { shadow } }).release, traffic: {} }, percent);
const withoutWeights = (value) =>
  JSON.parse(JSON.stringify(value, (key, item) => (key === 'weight' ? undefined : item)));

/** The kinds of route. `edit` gives each some settings of its own, two rules for the slots, and one unrelated rule. */
const KINDS = {
  httpRoute: {
    path: 'httpRoute',
    list: 'rules',
    backends: 'backendRefs',
    edit({ spec }) {
      const [{ backendRefs }] = spec.rules;
      const at = (value) => [{ path: { type: 'PathPrefix', value } }];
      spec.hostnames = ['shop.test'];
      spec.rules = [
        {
          matches: at('/api'),
          timeouts: { request: '3s' },
          backendRefs,
          filters: [{ type: 'RequestHeaderModifier', requestHeaderModifier: { set: [{ name: 'a', value: 'b' }] } }],
        },
        { matches: at('/static'), backendRefs: [{ name: 'cdn', port: 80 }] },
        { backendRefs: backendRefs.toReversed() },
      ];
    },
  },
  grpcRoute: {
    path: 'grpcRoute',
    list: 'rules',
    backends: 'backendRefs',
    edit({ spec }) {
      const [{ backendRefs }] = spec.rules;
      const of = (service) => [{ method: { service } }];
      spec.hostnames = ['shop.test'];
      spec.rules = [
        {
          matches: of('shop.Cart'),
          backendRefs,
          filters: [{ type: 'RequestHeaderModifier', requestHeaderModifier: { set: [{ name: 'a', value: 'b' }] } }],
        },
        { matches: of('shop.Admin'), backendRefs: [{ name: 'admin', port: 80 }] },
        { matches: of('shop.Stock'), backendRefs: backendRefs.toReversed() },
      ];
    },
  },
  istio: {
    path: 'virtualService',
    list: 'http',
    backends: 'route',
    edit({ spec, metadata }) {
      const [{ route }] = spec.http;
      const full = route.map((one) => ({
        ...one,
        destination: { ...one.destination, host: `${one.destination.host}.${metadata.namespace}.svc.cluster.local` },
      }));
      spec.http = [
        { match: [{ uri: { prefix: '/api' } }], timeout: '3s', retries: { attempts: 2 }, route },
        { match: [{ uri: { prefix: '/static' } }], route: [{ destination: { host: 'cdn' } }] },
        { route: full.toReversed() },
      ];
    },
  },
};

async function routed(context, router, { features, settings, edit } = {}) {
  const kind = KINDS[router];
  const shop = await slottedShop(context, { router, edit: (route) => [kind.edit(route), edit?.(route.spec)] });
  const controller = router !== 'istio' && (await gatewayController(context, shop, features, shop[kind.path]));
  const spec = async () => (await shop.kube.get(shop[kind.path])).spec;
  return {
    ...adaptersFor({ traffic: { [router]: { namespace: shop.namespace, ...settings } } }, shop.env),
    shop,
    controller,
    rules: async () => (await spec())[kind.list],
    rest: async () => withoutWeights(await spec()),
    makeReady: () => shop.kube.patch(shop.deployment('b'), { spec: { replicas: 1 } }),
    async share() {
      const [first, , last] = (await spec())[kind.list].map((rule) => rule[kind.backends].map(({ weight }) => weight));
      expect(last).toEqual(first.toReversed());
      return (100 * first[1]) / (first[0] + first[1]);
    },
  };
}

for (const router of Object.keys(KINDS)) {
  routerContract(router, (context) => routed(context, router));

  test(`${router}: a revert is put back and reported, and an edit of another field is kept`, async (context) => {
    const { router: adapter, write, shop, rules, share } = await routed(context, router);
    const { path, list } = KINDS[router];
    const original = await rules();
    const shift = write('a', 1, 2, { weight: 25 });
    await adapter.apply(shift);
    const edit = { istio: { timeout: '9s' }, httpRoute: { timeouts: { request: '9s' } }, grpcRoute: { name: 'cart' } }[
      router
    ];
    const edited = ([first, ...rest]) => ({ spec: { [list]: [{ ...first, ...edit }, ...rest] } });
    await shop.kube.patch(shop[path], edited(await rules()));
    await adapter.apply(shift, true);

    await shop.kube.patch(shop[path], { ...edited(original), metadata: { annotations: null } });
    expect(await failureOf(adapter.apply(shift, true))).toMatchObject({
      type: 'RouteDrifted',
      message: expect.stringMatching(/changed by someone-else, and sent 100% to checkout-a/),
    });
    expect(await share()).toBe(25);
    expect((await rules())[0]).toMatchObject(edit);
    await adapter.apply(shift, true);
  });

  test(`${router}: what it cannot do, and a route that a release would break, are refused`, async (context) => {
    const { list, backends } = KINDS[router];
    const { router: adapter, shop, rules } = await routed(context, router, { features: MIRRORS });
    const refusal = async (needs) => (await failureOf(adapter.check({ ...NEEDS, ...needs }))).message;
    expect(await refusal({ sticky: 'cookie', target: { headers: {}, cookies: { a: 'b' } } })).toMatch(
      /cannot do canary.sticky or canary.target.cookies/,
    );
    expect(await refusal({ mirrors: [copying(5, { exclude: ['/health'], host: 'rewrite' })] })).toMatch(
      /cannot do shadow.exclude or shadow.host/,
    );

    const [first, ...rest] = await rules();
    const set = (rule) =>
      shop.kube.patch(shop[KINDS[router].path], { spec: { [list]: [{ ...first, [backends]: rule }, ...rest] } });
    await set(first[backends].slice(0, 1));
    expect(await refusal()).toMatch(/rule 1 of .* names only checkout-a/);
    await set([...first[backends], { ...rest[0][backends][0], weight: 5 }]);
    expect(await refusal()).toMatch(/also sends to a third backend/);
    await set(first[backends].map((one) => ({ ...one, weight: 50 })));
    expect(await refusal()).toMatch(/one of them must have it all/);
  });
}

test("a VirtualService's copies and targeted users pass Istio's own definitions, and leave nothing behind", async (context) => {
  const { router, write, rules } = await routed(context, 'istio');
  const before = await rules();
  const mirror = copying(0.5, { when: { 'X-Tier': 'free' } });
  const target = { headers: { 'X-Beta': 'yes' }, cookies: {} };
  expect(await router.check({ ...NEEDS, mirrors: [mirror], target })).toEqual([
    expect.stringMatching(/cannot compare replies/),
  ]);
  expect(await rules()).toEqual(before);

  await router.apply(write('a', 1, 1, { weight: 0, mirror }));
  expect((await rules()).map(({ name }) => name)).toEqual([
    'slipway-mirror-0',
    undefined,
    undefined,
    'slipway-mirror-2',
    undefined,
  ]);
  expect((await rules())[0]).toEqual({
    ...before[0],
    name: 'slipway-mirror-0',
    match: ['GET', 'HEAD', 'OPTIONS'].map((exact) => ({
      uri: { prefix: '/api' },
      method: { exact },
      headers: { 'x-tier': { exact: 'free' } },
    })),
    mirror: { host: 'checkout-b', port: { number: 80 } },
    mirrorPercentage: { value: 0.5 },
  });
  await router.apply(write('a', 1, 2, { weight: 5, target }));
  expect((await rules())[0]).toMatchObject({
    match: [{ headers: { 'x-beta': { exact: 'yes' } } }],
    route: [{ destination: { host: 'checkout-b' } }],
    timeout: '3s',
  });
  await router.restore(write('a', 1, 3));
  expect(await rules()).toEqual(before);
});

test('an HTTPRoute copies only safe methods, at a percentage or a fraction, once its Gateway is known to be able to', async (context) => {
  const { router, write, rules, shop } = await routed(context, 'httpRoute', {
    features: MIRRORS.slice(0, 1),
    settings: { features: MIRRORS.slice(2) },
  });
  const check = (percent) => failureOf(router.check({ ...NEEDS, mirrors: [copying(percent)] }));
  expect(await check(100)).toMatchObject({ type: 'none' });
  expect(await check(5)).toMatchObject({
    final: true,
    message: expect.stringMatching(/does not list HTTPRouteRequestPercentageMirror;/),
  });

  const before = await rules();
  for (const [i, [percent, share]] of [
    [5, { percent: 5 }],
    [0.25, { fraction: { numerator: 2500, denominator: 1_000_000 } }],
    [100, {}],
  ].entries()) {
    await router.apply(write('a', 1, i + 1, { weight: 0, mirror: copying(percent) }));
    const [added, own] = await rules();
    expect(added.matches.map(({ method }) => method)).toEqual(['GET', 'HEAD', 'OPTIONS']);
    expect(own).toEqual(before[0]);
    expect(added.filters).toEqual([
      ...own.filters,
      {
        type: 'RequestMirror',
        requestMirror: { backendRef: { group: '', kind: 'Service', name: 'checkout-b', port: 80 }, ...share },
      },
    ]);
  }
  await router.apply(write('a', 1, 4, { weight: 0, mirror: copying(0) }));
  expect(await rules()).toEqual(before);

  await shop.kube.patch(shop.httpRoute, {
    spec: {
      rules: [
        ...before,
        { ...before[1], matches: [{ ...before[0].matches[0], headers: [{ name: 'a', value: 'b' }] }] },
      ],
    },
  });
  await until(
    'the check is refused',
    async () => /another rule for PathPrefix \/api/.test((await check(100)).message),
    { timeout: 5000 },
  );
});

test("a GRPCRoute's targeted users pass the API's definitions, and take no calls from another rule", async (context) => {
  const { router, write, rules, shop } = await routed(context, 'grpcRoute');
  const target = { headers: { 'x-beta': 'yes' }, cookies: {} };
  const before = await rules();
  expect(await router.check({ ...NEEDS, target })).toEqual([]);
  await router.apply(write('a', 1, 1, { weight: 0, target }));
  expect((await rules())[0]).toEqual({
    ...before[0],
    name: 'slipway-target-0',
    matches: [{ ...before[0].matches[0], headers: [{ type: 'Exact', name: 'x-beta', value: 'yes' }] }],
    backendRefs: [{ ...before[0].backendRefs[1], weight: 1 }],
  });
  await router.apply(write('a', 1, 2, { weight: 0 }));
  expect(await rules()).toEqual(before);

  async function checkWithOtherRule(matches) {
    await shop.kube.patch(shop.grpcRoute, { spec: { rules: [before[0], { ...before[1], matches }] } });
    const check = () => failureOf(router.check({ ...NEEDS, target }));
    await until('the Gateway has accepted the route', async () => (await check()).final !== false);
    return (await check()).message;
  }
  expect(await checkWithOtherRule(undefined)).toBeUndefined();
  expect(await checkWithOtherRule([{ method: { service: 'shop.Cart', method: 'Wipe' } }])).toMatch(
    'another rule for shop.Cart/Wipe, whose calls',
  );
  expect(await checkWithOtherRule([{ method: { type: 'RegularExpression', service: 's.*' } }])).toMatch('for s.*/*');
});

test('a GRPCRoute copies only the listed methods, and refuses a list that its rules cannot express', async (context) => {
  const { router, write, rules, shop } = await routed(context, 'grpcRoute', { features: ['GRPCRouteRequestMirror'] });
  const listing = (methods, percent = 100) => copying(percent, { grpc: { methods } });
  const refusal = async (mirror) => (await failureOf(router.check({ ...NEEDS, mirrors: [mirror] }))).message;
  const mirror = listing(['shop.Cart/Get', 'shop.Stock/*', 'shop.Admin/List']);
  expect(await refusal(mirror)).toBeUndefined();
  expect(await refusal(copying(100))).toMatch('copies only the methods that are listed');
  expect(await refusal(listing(['shop.Cart/Get'], 5))).toMatch(/PercentageMirror;.* traffic.grpcRoute.features/);
  expect(await refusal(listing(['shop.Cart/Get*']))).toMatch('list each method');
  expect(await refusal(listing(['shop.Admin/List']))).toMatch('has no rule for any method');

  const before = await rules();
  await router.apply(write('a', 1, 1, { weight: 0, mirror }));
  const added = (await rules()).filter(({ name }) => name);
  expect(added.map(({ matches }) => matches)).toEqual([
    [{ method: { type: 'Exact', service: 'shop.Cart', method: 'Get' } }],
    [{ method: { type: 'Exact', service: 'shop.Stock' } }],
  ]);
  expect(added[0].filters).toMatchObject([
    before[0].filters[0],
    { requestMirror: { backendRef: { name: 'checkout-b' } } },
  ]);
  await router.apply(write('a', 1, 2, { weight: 0 }));
  expect(await rules()).toEqual(before);

  await shop.kube.patch(shop.grpcRoute, { spec: { rules: [before[1], { backendRefs: before[0].backendRefs }] } });
  await until('a copy would take calls of the other rule', async () =>
    (await refusal(mirror)).includes('another rule for shop.Admin/*'),
  );
  expect(await refusal(listing(['shop.Cart/Get']))).toBeUndefined();
});

test('a write that the Gateway does not accept is not confirmed', async (context) => {
  const { router, write, controller } = await routed(context, 'httpRoute');
  controller.refusal = 'no such port';
  expect(await failureOf(router.apply(write('a', 1, 1, { weight: 5 })))).toMatchObject({
    final: false,
    message: expect.stringMatching(/edge says ResolvedRefs=False \(no such port\)/),
  });
});

test('a missing permission is named and final, a missing object is final, and expired credentials are tried again', async (context) => {
  const { namespace, env } = await slottedShop(context, { router: 'istio' });
  const inspectFailure = (more, withEnv = env) =>
    failureOf(adaptersFor({ traffic: { istio: { namespace, ...more } } }, withEnv).router.inspect());
  const saying = (final, message) => ({ final, message: expect.stringMatching(message) });
  expect(await inspectFailure({ context: 'nobody' })).toMatchObject(
    saying(true, /permission to get virtualservices.networking.istio.io checkout in namespace shop-/),
  );
  expect(await inspectFailure({ context: 'expired' })).toMatchObject(
    saying(false, /credentials; they may have expired/),
  );
  expect(await inspectFailure({ context: 'absent' })).toMatchObject(
    saying(true, /no context absent with a cluster; it has: test, nobody/),
  );
  expect(await inspectFailure({}, { KUBECONFIG: join(root, 'test/absent') })).toMatchObject(
    saying(true, /there is no kubeconfig/),
  );
  expect(await failureOf(adaptersFor({ traffic: { httpRoute: { namespace } } }, env).router.inspect())).toMatchObject(
    saying(true, /has no httproutes.gateway.networking.k8s.io checkout/),
  );
});

/** Does what KEDA's documentation says that it does with a floor and with a pause. */
function simulateKeda(context, { kube, scaledObject, deployment }) {
  async function scale(slot) {
    const [{ metadata, spec }, { spec: own }] = await Promise.all([
      kube.get(scaledObject(slot)),
      kube.get(deployment(slot)),
    ]);
    const paused = metadata.annotations?.['autoscaling.keda.sh/paused-replicas'];
    const replicas = paused ? Number(paused) : Math.max(own.replicas, spec.minReplicaCount);
    if (replicas !== own.replicas) await kube.patch(deployment(slot), { spec: { replicas } });
  }
  repeatUntilTestEnds(context, () => Promise.all(['a', 'b'].map(scale)));
}

for (const autoscaler of [undefined, 'hpa', 'keda']) {
  workloadContract(`Deployments with ${autoscaler ?? 'no autoscaler'}`, async (context) => {
    const shop = await slottedShop(context, { router: 'istio', autoscaler });
    const { namespace } = shop;
    if (autoscaler === 'keda') simulateKeda(context, shop);
    return {
      ...adaptersFor({ traffic: { istio: { namespace } }, workload: { kubernetes: { namespace } } }, shop.env),
      image: 'shop.test/checkout:v2',
      size: async (slot) => (await shop.replicas('ab'[slot]))[0],
    };
  });
}

test('a ScaledObject whose minimum would not hold is refused', async (context) => {
  const { namespace, env, kube, scaledObject } = await slottedShop(context, { router: 'istio', autoscaler: 'keda' });
  const { workload } = adaptersFor({ traffic: { istio: { namespace } }, workload: { kubernetes: { namespace } } }, env);
  await kube.patch(scaledObject('a'), { metadata: { annotations: { 'autoscaling.keda.sh/paused-replicas': '3' } } });
  expect((await failureOf(workload.check(0, 'checkout-a'))).message).toMatch(
    /has the annotation autoscaling.keda.sh\/paused-replicas/,
  );
  await kube.patch(scaledObject('b'), { spec: { idleReplicaCount: 0 } });
  expect((await failureOf(workload.check(1, 'checkout-b', 'shop:v2'))).message).toMatch(/idleReplicaCount/);
});

test('a slot is lifted from zero although KEDA does not do so, and the ScaledObject says why', async (context) => {
  const { namespace, env, kube, scaledObject } = await slottedShop(context, { router: 'istio', autoscaler: 'keda' });
  const { workload } = adaptersFor({ traffic: { istio: { namespace } }, workload: { kubernetes: { namespace } } }, env);
  const conditions = [{ type: 'Ready', status: 'False', message: 'the trigger has no metric' }];
  await kube.patch(scaledObject('b'), { status: { conditions } });
  await retryOnConflict(() => workload.resize(1, { owner: 'a', epoch: 1 }, { hold: 2 }));
  expect(await workload.inspect(1)).toMatchObject({ desired: 2, hindrance: expect.stringMatching(/has no metric/) });
});

test("after a rollback from a high weight, stable's HPA keeps its raised minimum until the hold ends", async (context) => {
  const { namespace, env, kube, hpa } = await slottedShop(context, { router: 'istio', autoscaler: 'hpa' });
  const spec = { traffic: { istio: { namespace } }, workload: { kubernetes: { namespace } } };
  const { workload } = adaptersFor(spec, env);
  const by = { owner: 'a', epoch: 1 };
  const backends = ['checkout-a', 'checkout-b'];
  const target = { service: 'checkout', slots: { backends } };
  const router = { inspect: async () => ({ stable: { upstream: [backends[0]] }, settledBy: by.owner }) };
  const activities = workloadActivities({ routerFor: () => router, workloadFor: () => workload });
  const connection = await Connection.connect({ address: inject('temporal').address });
  context.onTestFinished(() => connection.close());
  const run = (name, ...args) =>
    new MockActivityEnvironment({}, { client: new Client({ connection }) }).run(activities[name], target, ...args);
  const minimum = async () => (await kube.get(hpa('a'))).spec.minReplicas;

  await retryOnConflict(() => workload.resize(0, by, { hold: 6 }));
  await retryOnConflict(() => workload.deploy(1, by, 'shop.test/checkout:v2'));
  expect(await run('settleWorkload', by, { holdsFloor: true })).toMatch(/is shrunk to 0; .* keeps its raised minimum/);
  expect(await minimum()).toBe(6);
  await run('endFloorHold', { owner: 'earlier', epoch: 0 });
  expect(await minimum()).toBe(6);
  await run('endFloorHold', by, await run('readFloors'));
  expect(await minimum()).toBe(2);
  expect((await workload.inspect(1)).desired).toBe(0);
});

test('a pull that has failed for a passing cause is named, and is no fault', async (context) => {
  const { namespace, env, kube } = await slottedShop(context, { router: 'istio' });
  const { workload } = adaptersFor({ traffic: { istio: { namespace } }, workload: { kubernetes: { namespace } } }, env);
  const by = { owner: 'a', epoch: 1 };
  await retryOnConflict(() => workload.deploy(1, by, 'shop.test/checkout:hiccup'));
  await retryOnConflict(() => workload.resize(1, by, { hold: 1 }));
  const pods = () => kube.get(`/api/v1/namespaces/${namespace}/pods`);
  await until('the pull has failed', async () => JSON.stringify(await pods()).includes('i/o timeout'));
  expect(await workload.inspect(1)).toMatchObject({
    fault: undefined,
    hindrance: expect.stringMatching(/ImagePullBackOff.*i\/o timeout/),
  });
});

test('a rule that replaces a prefix can be mirrored too', async (context) => {
  const rewrite = { type: 'URLRewrite', urlRewrite: { path: { type: 'ReplacePrefixMatch', replacePrefixMatch: '/' } } };
  const { router } = await routed(context, 'httpRoute', {
    features: MIRRORS,
    edit: ({ rules }) => rules[0].filters.push(rewrite),
  });
  expect(await router.check({ ...NEEDS, mirrors: [copying(5)] })).toEqual([expect.stringMatching(/cannot compare/)]);
});

test("the worker's manifests are valid", async (context) => {
  const { kube } = await slottedShop(context, { router: 'istio' });
  const objects = documentsIn(readFileSync(join(root, 'examples/kubernetes/worker.yaml'), 'utf8'));
  await kube.apply(...objects);
  expect((await kube.get(objects[0])).spec.template.spec.serviceAccountName).toBe('slipway-worker');
});
