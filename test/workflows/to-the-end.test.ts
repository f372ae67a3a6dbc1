// Users are never on the candidate while nothing judges it.
import { until } from '../support/basics.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, HOLDING, ONE_STEP, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

/** Starts a release whose drain is kept open by a request on stable, and waits until it is draining. */
async function draining(world, options = {}, meanwhile = () => undefined) {
  const w = await world({ ...options, release: { ...ONE_STEP, drain: '2m', ...options.release } });
  call(`${w.gateway.url}/held`).catch(() => undefined);
  await until('it is held', () => w.stable.held.length > 0);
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
    expect([await w.serves(20), w.stable.held.length, actions(status).includes('not drained')]).toEqual([
      { v1: 20 },
      1,
      false,
    ]);
    await recordIfAsked('died-in-drain', w.handle);
  },
);

scenario('a candidate that dies in a drain with no traffic is not recorded as stable', async ({ world, expect }) => {
  const w = await draining(world, { release: { readiness: { timeout: '1s' } } });
  await w.dropped();
  w.candidate.close();
  w.stable.letGo();
  expect([(await w.outcome()).outcome, await w.serves(20)]).toEqual(['rolled-back', { v1: 20 }]);
});

scenario('with automatic rollback off, a failure in the drain waits for a person', async ({ world, expect }) => {
  const w = await draining(world, { release: { gate: { autoRollback: false } } });
  w.candidate.failEvery = 2;
  await w.reaches('paused');
  w.stable.letGo();
  expect((await w.gateway.route()).stable.upstream).toEqual([w.stable.url]);
  w.candidate.failEvery = 0;
  await w.client.steer(w.service, 'resume');
  expect(await w.outcome()).toMatchObject({ outcome: 'promoted', reason: expect.stringContaining('overruled') });
  await recordIfAsked('paused-in-drain', w.handle);
});

scenario('a forced promotion goes on through lesser harm, and not through an outage', async ({ world, expect }) => {
  const w = await draining(world, { release: HOLDING }, async ({ midStep, client, service }) => {
    await midStep();
    await client.steer(service, 'promote');
  });
  w.candidate.statusOf = () => 404;
  const servedBefore = w.candidate.served;
  await until('several looks have seen it', () => w.candidate.served > servedBefore + 600);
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

/** The gateway takes every write of a weight of 50, and its answer is lost after `ms`. */
function loseAnswers(w, ms) {
  const lost = [];
  w.wire.hook = async (message, pass) => {
    const reply = await pass(message);
    if (message.body?.candidate?.weight !== 50) return reply;
    lost.push(reply);
    await new Promise((resolve) => setTimeout(resolve, ms));
    return { status: 503, json: { error: 'the answer was lost' } };
  };
  return lost;
}

scenario('a shift that is being retried is judged meanwhile', async ({ world, expect }) => {
  const w = await world({ tapped: true, release: { lease: '10m' } });
  const lost = loseAnswers(w, 0);
  await w.start();
  await until('the weight is in effect', () => lost.length > 0);
  w.candidate.failEvery = 2;
  expect(await w.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: expect.stringMatching(/^error rate is .*while the weight was being set$/),
  });
  await recordIfAsked('failed-in-shift', w.handle);
});

scenario('with automatic rollback off, a failure takes back a raise that was never confirmed', async (t) => {
  const w = await t.world({ tapped: true, release: { lease: '10m', gate: { autoRollback: false } } });
  const lost = loseAnswers(w, 0);
  await w.start();
  await until('the weight is in effect', () => lost.length > 0);
  w.candidate.failEvery = 2;
  await w.reaches('paused');
  await until('the earlier weight is back', async () => (await w.gateway.route()).weight === 25);
  w.candidate.failEvery = 0;
  w.wire.hook = (message, pass) => pass(message);
  await w.client.steer(w.service, 'resume');
  t.expect(await w.outcome()).toMatchObject({ outcome: 'promoted', reason: t.expect.stringContaining('overruled') });
});

scenario('slow attempts use up the time that a shift is retried for', async ({ world, expect }) => {
  const w = await world({ tapped: true, release: { ...ONE_STEP, lease: '30s' } });
  const lost = loseAnswers(w, 2500);
  await w.start();
  expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringContaining('503') });
  // Thirty seconds are 17 attempts that fail at once, and at most 9 of these.
  expect(lost.length).toBeGreaterThanOrEqual(3);
  expect(lost.length).toBeLessThanOrEqual(9);
});

scenario('a step that times out gives the reason of the whole step, and not of its last window', async (t) => {
  const w = await t.world({ tapped: true, rate: 0, release: { timeout: '12s' } });
  let [firstReadAt, refused] = [undefined, 0];
  w.wire.hook = async (message, pass) => {
    if (!message.path.endsWith('/counts')) return pass(message);
    firstReadAt ??= Date.now();
    if (Date.now() - firstReadAt < 8500) return pass(message);
    refused++;
    return { status: 503, json: { error: 'away' } };
  };
  await w.start();
  const status = await w.outcome();
  t.expect(status).toMatchObject({ outcome: 'inconclusive', reason: t.expect.stringContaining('no request finished') });
  t.expect(refused).toBeGreaterThan(0);
});
