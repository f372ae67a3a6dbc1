import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject, test } from 'vitest';
import { LONG, withDrill } from '../support/drills.mjs';
import { root } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { documentsIn } from '../support/kubernetes/api-server.mjs';
import { slottedShop } from '../support/kubernetes/shop.mjs';
import { createWorld } from '../support/world.mjs';

async function cluster(context, app) {
  const shop = await slottedShop(context, { replicas: 4, ...app });
  const { namespace, kube } = shop;
  const w = await createWorld(context, inject('temporal'), { rate: 0, ownWorker: true, workerEnv: shop.env });
  const workload = { kubernetes: { namespace, deployments: ['checkout-a', 'checkout-b'] } };
  const drill = (fault, more) =>
    withDrill(w, { fault: { kubernetes: { namespace, ...fault } }, ...more }, { workload });
  const pods = async () =>
    (await kube.list(`/api/v1/namespaces/${namespace}/pods`)).map(({ metadata }) => metadata.name);
  return { ...shop, w, drill, podNames: pods };
}

test.concurrent('pods of the running slot are deleted and replaced, once the worker may', async (context) => {
  const { w, drill, kube, namespace, podNames } = await cluster(context);
  const before = await podNames();
  context
    .expect(await drill({ deletePods: 2 }).run())
    .toMatchObject({ outcome: 'not-started', reason: context.expect.stringMatching(/delete.*pods/) });
  await kube.apply(
    ...documentsIn(
      readFileSync(join(root, 'examples/kubernetes/drill-rbac.yaml'), 'utf8').replaceAll(
        'namespace: shop',
        `namespace: ${namespace}`,
      ),
    ),
  );
  context.expect((await drill({ deletePods: 3 }).run()).reason).toMatch(/it would hit 75% .* the limit is 50%/);
  context.expect((await drill({ deletePods: 2 }).cli('--dry-run').exited).code).toBe(0);
  context.expect(await podNames()).toEqual(before);

  context.expect(await drill({ deletePods: 2 }).run()).toMatchObject({ outcome: 'passed' });
  context.expect((await podNames()).map((name) => before.includes(name)).sort()).toEqual([false, false, true, true]);
  await recordIfAsked('drill-pods', w.handle);
});

test.concurrent('a Deployment that is scaled down gets its size back, after a termination too', async (context) => {
  const { w, drill, replicas, kube, deployment, namespace } = await cluster(context);
  context.expect(await drill({ scaleTo: 2 }, { duration: '8s' }).run()).toMatchObject({ outcome: 'passed' });
  context.expect((await kube.get(deployment('a'))).status.availableReplicas).toBe(4);

  const twice = [3, 2].map((scaleTo) => ({ kubernetes: { namespace, scaleTo } }));
  const { outcome } = await drill({}, { fault: twice, blastRadius: 100 }).run();
  context.expect(outcome).toBe('inconclusive');
  context.expect(await replicas('a')).toEqual([4]);

  const long = drill({ scaleTo: 2 }, LONG);
  await long.start();
  await long.reaches('fault');
  context.expect(await replicas('a')).toEqual([2]);
  await w.handle.terminate();
  context.expect((await long.outcome()).outcome).toBe('inconclusive');
  context.expect(await replicas('a')).toEqual([4]);
});

test.concurrent('scaling down under an autoscaler is refused, and pods that never return are not restored', async (context) => {
  const scaled = await cluster(context, { autoscaler: 'hpa' });
  context.expect((await scaled.drill({ scaleTo: 2 }).run()).reason).toMatch(/has an autoscaler/);

  const { drill, pods } = await cluster(context);
  const d = drill({ scaleTo: 2 }, { duration: '5s', expect: { recoverWithin: '3s' } });
  await d.start();
  await d.reaches('fault');
  pods.isReady = () => false;
  context
    .expect(await d.outcome())
    .toMatchObject({ outcome: 'not-restored', reason: context.expect.stringMatching(/has 0 of 4 pods ready/) });
});
