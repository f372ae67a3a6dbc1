// The real gate goes on judging through the bake and the drain. test/stubbed/to-the-end.test.ts has the orderings.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, HOLDING, ONE_STEP, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

/** Starts a release whose drain is kept open by a request on stable, and waits until it is draining. */
async function draining(world, options = {}, meanwhile = () => undefined) {
  const w = await world({ ...options, release: { ...ONE_STEP, drain: '2m', ...options.release } });
  call(`${w.gateway.url}/held`).catch(() => undefined);
  await until('stable holds a request', () => w.stable.held.length > 0);
  await w.start();
  await meanwhile(w);
  await w.reaches((status) => status.reason.includes('open requests on the old version'));
  return w;
}

scenario(
  'a candidate that dies in the drain is rolled back, without waiting for the drain',
  async ({ world, expect }) => {
    const w = await draining(world, { release: { bake: '1s' } });
    w.candidate.close();
    const status = await w.outcome();
    expect(status).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringMatching(/status 502.*during the promotion$/),
    });
    expect(await w.serves(20)).toEqual({ v1: 20 });
    expect(w.stable.held.length).toBe(1);
    expect(actions(status)).not.toContain('not drained');
    await recordIfAsked('died-in-drain', w.handle);
  },
);

scenario('a forced promotion goes on through lesser harm, and not through an outage', async ({ world, expect }) => {
  const w = await draining(world, { release: HOLDING }, async ({ midStep, client, service }) => {
    await midStep();
    await client.steer(service, 'promote');
  });
  w.candidate.statusOf = () => 404;
  const servedBefore = w.candidate.served;
  await until('the gate has had several windows of it', () => w.candidate.served > servedBefore + 600);
  expect((await w.status()).phase).toBe('promoting');
  w.candidate.statusOf = () => 500;
  expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringMatching(/^error rate is/) });
});

scenario('replies that never end in the bake roll the release back', async ({ world, expect }) => {
  const w = await world({ release: { ...ONE_STEP, bake: '1h', drain: '1s' } });
  await w.start();
  await w.reaches('bake');
  w.candidate.hangEvery = 3;
  expect(await w.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: expect.stringContaining('hanging requests'),
  });
});

scenario('slow attempts use up the time that a shift is retried for', async ({ world, expect }) => {
  const w = await world({ tapped: true, rate: 0, release: { ...ONE_STEP, lease: '30s' } });
  let attempts = 0;
  // The gateway takes each write of the weight, and its answer is lost after a long delay.
  w.wire.hook = async (message, pass) => {
    const reply = await pass(message);
    if (message.body?.candidate?.weight !== 50) return reply;
    attempts++;
    await sleep(2500);
    return { status: 503, json: { error: 'the answer was lost' } };
  };
  await w.start();
  expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringContaining('503') });
  // Thirty seconds allow 17 attempts that fail at once, but at most 9 that are this slow.
  expect(attempts).toBeGreaterThanOrEqual(3);
  expect(attempts).toBeLessThanOrEqual(9);
});
