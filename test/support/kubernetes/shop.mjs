// Creates a namespace for one test, with the shipped RBAC and an example app named `checkout`.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { convertToSlots } from '#slipway/src/cli/init/convert-to-slots.js';
import { root, scratch, until } from '../helpers.mjs';
import { documentsIn, kubeClient, kubeconfigOf } from './api-server.mjs';
import { kubelet } from './kubelet.mjs';

/** Returns the manifests of the app as it is before `slipway init` has split it into slots. */
export function existingApp(namespace, { replicas = 3, autoscaler } = {}) {
  const metadata = { name: 'checkout', namespace };
  const labels = { app: 'checkout' };
  const template = {
    metadata: { labels },
    spec: { containers: [{ name: 'app', image: 'shop.test/checkout:v1', env: [{ name: 'MODE', value: 'on' }] }] },
  };
  const scaleTargetRef = { apiVersion: 'apps/v1', kind: 'Deployment', name: 'checkout' };
  const scalers = {
    hpa: {
      apiVersion: 'autoscaling/v2',
      kind: 'HorizontalPodAutoscaler',
      metadata,
      spec: { scaleTargetRef, minReplicas: 2, maxReplicas: 30 },
    },
    keda: {
      apiVersion: 'keda.sh/v1alpha1',
      kind: 'ScaledObject',
      metadata,
      spec: { scaleTargetRef, minReplicaCount: 1 },
    },
  };
  return [
    {
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      metadata,
      spec: { replicas, selector: { matchLabels: labels }, template },
    },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata,
      spec: { selector: labels, ports: [{ name: 'http', port: 80, targetPort: 8080 }] },
    },
    ...(autoscaler ? [scalers[autoscaler]] : []),
  ];
}

/** Creates the namespace with its RBAC and a fake kubelet, but no app. */
export async function emptyShop(context, startPod) {
  const cluster = inject('cluster');
  const kube = kubeClient(cluster);
  const namespace = `shop-${randomBytes(3).toString('hex')}`;
  const rbac = readFileSync(join(root, 'examples/kubernetes/rbac.yaml'), 'utf8').replaceAll(
    'namespace: shop',
    `namespace: ${namespace}`,
  );
  await kube.apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace } }, ...documentsIn(rbac));
  const within = (api, plural) => (name) => `/apis/${api}/namespaces/${namespace}/${plural}/${name}`;
  const deployment = (slot) => within('apps/v1', 'deployments')(`checkout-${slot}`);
  return {
    cluster,
    kube,
    namespace,
    pods: await kubelet(context, kube, namespace, startPod),
    env: { KUBECONFIG: scratch(context).write('worker.json', kubeconfigOf(cluster, 'worker')) },
    deployment,
    hpa: (slot) => within('autoscaling/v2', 'horizontalpodautoscalers')(`checkout-${slot}`),
    scaledObject: (slot) => within('keda.sh/v1alpha1', 'scaledobjects')(`checkout-${slot}`),
    httpRoute: within('gateway.networking.k8s.io/v1', 'httproutes')('checkout'),
    grpcRoute: within('gateway.networking.k8s.io/v1', 'grpcroutes')('checkout'),
    virtualService: within('networking.istio.io/v1', 'virtualservices')('checkout'),
    replicas: (...slots) => Promise.all(slots.map(async (slot) => (await kube.get(deployment(slot))).spec.replicas)),
  };
}

/** Deploys the app in two slots, as `slipway init` would. `edit(route)` may change the route before it is applied. */
export async function slottedShop(context, { router = 'httpRoute', edit, ...app } = {}) {
  const shop = await emptyShop(context);
  const { kube, namespace } = shop;
  const { slots, route } = convertToSlots(
    { service: 'checkout', namespace, deployment: 'checkout', router, gateway: 'edge' },
    existingApp(namespace, app),
  );
  edit?.(route);
  await kube.apply(...slots, route);
  await until(
    'stable is ready',
    async () => (await kube.get(shop.deployment('a'))).status.availableReplicas >= (app.replicas ?? 3),
  );
  return Object.assign(shop, { route });
}

/** Repeats `work` until the test ends. As in a controller, a failure is ignored and the next round tries again. */
export function repeatUntilTestEnds(context, work, everyMs = 250) {
  let running = true;
  const done = (async () => {
    for (; running; await new Promise((resolve) => setTimeout(resolve, everyMs))) await work().catch(() => undefined);
  })();
  const stop = () => {
    running = false;
    return done;
  };
  context.onTestFinished(stop);
  return stop;
}
