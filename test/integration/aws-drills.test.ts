import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { albShop, moto, motoProxy, REGION } from '../support/aws.mjs';
import { withDrill } from '../support/drills.mjs';
import { root } from '../support/helpers.mjs';
import { createWorld } from '../support/world.mjs';

test('instances stand by and return, or are terminated and replaced, within the radius and the shipped policy', {
  timeout: 300_000,
}, async (context) => {
  const aws = await moto(context);
  const shop = await albShop(aws);
  const front = await motoProxy(context, aws);
  const w = await createWorld(context, inject('temporal'), { rate: 0, ownWorker: true, workerEnv: front.env });
  const drill = (asg, more) =>
    withDrill(w, { fault: { asg: { group: shop.names[0], region: REGION, ...asg } }, ...more });
  const instances = async () =>
    Object.fromEntries((await shop.group(0)).Instances.map((one) => [one.InstanceId, one.LifecycleState]));
  const before = await instances();

  expect(await drill({ action: 'terminate', zone: `${REGION}a` }).run()).toMatchObject({
    outcome: 'not-started',
    reason: expect.stringMatching(/it would hit 100% .* the limit is 50%/),
  });
  expect(await drill({ action: 'standby', instances: 2 }, { blastRadius: 100 }).run()).toMatchObject({
    outcome: 'not-started',
    reason: expect.stringMatching(/has a minimum of 2/),
  });
  expect((await drill({ action: 'standby', zone: `${REGION}a` }).run()).reason).toMatch(/suspend its AZRebalance/);
  expect(front.calls.filter(({ action }) => !action.startsWith('Describe'))).toEqual([]);

  const standby = drill({ action: 'standby' }, { duration: '5s', expect: { recoverWithin: '10s' } });
  await standby.start();
  await standby.reaches('fault');
  expect(Object.values(await instances()).sort()).toEqual(['InService', 'InService', 'Standby']);
  // As on AWS, the instance stays in EnteringStandby while it drains, for longer than a failing undo is retried.
  const drainedAt = Date.now() + 50_000;
  front.hook = async (_, pass) =>
    pass().then((reply) =>
      Date.now() < drainedAt ? { ...reply, body: reply.body.replace('>Standby<', '>EnteringStandby<') } : reply,
    );
  expect(await standby.outcome()).toMatchObject({ outcome: 'passed' });
  expect(await instances()).toEqual(before);
  expect(await shop.sizes()).toEqual([3, 0]);

  expect(await drill({ action: 'terminate', zone: `${REGION}a` }, { blastRadius: 100 }).run()).toMatchObject({
    outcome: 'passed',
  });
  expect(Object.keys(await instances()).map((id) => id in before)).toEqual([false, false, false]);

  const allowed = JSON.parse(readFileSync(join(root, 'examples/aws/drill-iam-policy.json'), 'utf8')).Statement.flatMap(
    ({ Action }) => Action,
  );
  expect(new Set(front.calls.map(({ service, action }) => `${service}:${action}`))).toEqual(new Set(allowed));
});
