import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { root, until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { documentsIn } from '../support/kubernetes/api-server.mjs';
import { emptyShop, existingApp } from '../support/kubernetes/shop.mjs';
import { MINUTE } from '../support/load-traces.mjs';
import { releasesOf } from '../support/own-router.mjs';
import { dailyRise, loadSource, withScaler } from '../support/scalers.mjs';

const scenario = (name, body) => test.concurrent(name, (context) => body(context, context.expect));

/** Deploys the app `search`, with 3 replicas, under the shipped RBAC. */
async function search(context, metrics, { kind = 'Deployment', ...app } = {}) {
  const { kube, namespace, env } = await emptyShop(context);
  const rbac = readFileSync(join(root, 'examples/kubernetes/autoscale-rbac.yaml'), 'utf8');
  const objects = JSON.parse(
    JSON.stringify(existingApp(namespace, app)).replaceAll('checkout', 'search').replace('"Deployment"', `"${kind}"`),
  );
  await kube.apply(...documentsIn(rbac.replaceAll('namespace: shop', `namespace: ${namespace}`)), ...objects);
  const w = await releasesOf(context, { metrics }, env);
  const path = (api, plural) => `/apis/${api}/namespaces/${namespace}/${plural}/search`;
  const scaler = (key, autoscale, more) =>
    withScaler(context, w, { target: { [key]: { namespace, name: 'search', ...more } }, ...autoscale });
  return {
    w,
    kube,
    path,
    scaler,
    replicas: async () => (await kube.get(path('apps/v1', `${kind.toLowerCase()}s`))).spec.replicas,
  };
}

scenario(
  'with three weeks in a real Prometheus, a Deployment is raised before the daily rise',
  async (context, expect) => {
    const { section, riseAt } = await dailyRise(context);
    const { scaler, replicas, kube, path } = await search(context, section);
    const s = scaler('kubernetes', { history: '22d', startup: '10m', every: '5s', max: 14, cooldown: { in: '5m' } });
    await s.start();
    await until(
      'ten are ready',
      async () => (await kube.get(path('apps/v1', 'deployments'))).status.availableReplicas >= 10,
    );
    const { decision } = await s.stop();
    await context.annotate(
      `${await replicas()} replicas, ${Math.round((riseAt - Date.now()) / 1000)} s before the rise`,
    );
    expect(decision.mode).toBe('predictive');
    expect(decision.metrics.load.load).toBeLessThan(250);
    expect(Date.now()).toBeLessThan(riseAt - 5 * MINUTE);
  },
);

scenario('another kind is scaled to zero and back by its scale subresource', async (context, expect) => {
  const source = await loadSource(context, 0);
  const { scaler, replicas } = await search(context, source.section, { kind: 'StatefulSet' });
  const s = scaler('kubernetes', { min: 0 }, { kind: 'StatefulSet' });
  await s.start();
  await until('it is at zero', async () => (await replicas()) === 0);
  expect((await s.rounds(2)).troubles).toEqual([]);
  source.load = 400;
  await until('it is back', async () => (await replicas()) === 5);
  await s.stop();
  const other = await scaler('kubernetes', {}, { name: 'cart' }).cli();
  expect(other.code).toBe(2);
  expect(other.stderr).toContain('the permission to get deployments/scale.apps cart');
});

for (const [key, api, plural, field, own, max] of [
  ['hpa', 'autoscaling/v2', 'horizontalpodautoscalers', 'minReplicas', 2, 30],
  ['keda', 'keda.sh/v1alpha1', 'scaledobjects', 'minReplicaCount', 1, 100],
]) {
  scenario(
    `${key}: the replicas are refused; the floor is set, capped, put back after a revert, and given back`,
    async (context, expect) => {
      const source = await loadSource(context, 400);
      const { w, scaler, kube, path } = await search(context, source.section, { autoscaler: key });
      const floor = async () => (await kube.get(path(api, plural))).spec[field];
      const fighting = await scaler('kubernetes').cli();
      expect(fighting.code).toBe(2);
      expect(fighting.stderr).toContain(`the two would fight; make that the target, with ${key}`);

      const s = scaler(key, { max: 500 });
      await s.start();
      expect(await floor()).toBe(5);
      await until('a revert is noticed', async () => {
        await kube.patch(path(api, plural), { spec: { [field]: own } });
        return (await s.rounds(1)).audit.some(({ reason }) =>
          reason.includes(`from 5 to ${own}; only one thing should set it`),
        );
      });
      expect(await floor()).toBe(5);
      source.load = 10_000;
      await s.reaches(({ troubles }) =>
        troubles.includes(`120 replicas are wanted, and the maximum of the target is ${max}`),
      );
      expect(await floor()).toBe(max);
      await s.stop();
      expect(await floor()).toEqual(own);
      expect((await kube.get(path(api, plural))).metadata.annotations ?? {}).toEqual({});
      source.load = 100;
      await s.start();
      await w.client.scalers.override(w.service, { replicas: 9 });
      await kube.patch(path(api, plural), { spec: { [field]: 6 } });
      await s.stop();
      expect(await floor(), 'a minimum that its owner has set since').toBe(6);
      if (key === 'hpa') await recordIfAsked('autoscale-floor', s.handle);
    },
  );
}
