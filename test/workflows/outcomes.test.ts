// Whole releases through a real gateway under real traffic, for each way that one can end.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, until } from '../support/helpers.mjs';
import { actions, HOLDING, ONE_STEP, scenario, weightsSet } from '../support/release-test.mjs';
import { backend, call, serve, whoServes } from '../support/servers.mjs';

scenario(
  'a good version goes through every step and is promoted, with no request dropped',
  async ({ world, expect }) => {
    const w = await world();
    await w.start({ reason: 'ticket 12' });
    const status = await w.outcome();

    expect(status).toMatchObject({ outcome: 'promoted', phase: 'promoted', weight: 100, version: 'v2' });
    expect(weightsSet(status)).toEqual([25, 50, 100]);
    expect(status.steps.map((step) => step.state)).toEqual(['passed', 'passed', 'passed']);
    expect(status.audit[0]).toMatchObject({ action: 'started', by: 'ci', reason: 'ticket 12' });
    expect(await w.dropped()).toEqual([]);
    expect(w.stable.served + w.candidate.served).toBe(w.users[0].sent);
    expect(await w.serves()).toEqual({ v2: 100 });
    expect(await w.gateway.route()).toMatchObject({ stable: { version: 'v2' }, candidate: null, leaseLeftMs: null });
    expect((await w.handle.describe()).status.name).toBe('COMPLETED');

    // A CI job that is repeated after it succeeded succeeds again, and moves nothing.
    const again = await w.outcome((await w.start()).id);
    expect(again).toMatchObject({ outcome: 'promoted', reason: 'this version is already stable' });
    expect(weightsSet(again)).toEqual([]);
    await until('the list has caught up', async () => (await w.client.list({ service: w.service })).length === 2);
    expect((await w.client.report(w.service, { release: 'v2' })).id).toBe(status.id);

    // The slots have swapped, so the next version can go where the first one was.
    await w.start({ version: 'v3', candidate: [w.stable.url] });
    await w.client.steer(w.service, 'promote');
    expect(await w.outcome()).toMatchObject({ outcome: 'promoted', version: 'v3', previousVersion: 'v2' });
    expect(await w.serves()).toEqual({ v1: 100 });
    expect(await w.outcome(status.id)).toEqual(status);
  },
);

scenario('a version with errors is rolled back, and the workflow fails with its report', async ({ world, expect }) => {
  const w = await world({ candidate: { failEvery: 6 } });
  await w.start();
  const status = await w.outcome();

  expect(status).toMatchObject({ outcome: 'rolled-back', weight: 0 });
  expect(status.reason).toMatch(/^error rate is 1\d(\.\d)?% on the candidate and 0% on stable; the limit is [\d.]+%/);
  expect(status.steps.map((step) => step.state)).toEqual(['failed', 'skipped', 'skipped']);
  expect(await w.dropped()).toEqual([]);
  expect(await w.serves()).toEqual({ v1: 100 });
  const error = await w.handle.result().catch((failure) => failure);
  expect(error.cause).toMatchObject({ type: 'rolled-back', details: [status] });
});

scenario('a slower version is rolled back', async ({ world, expect }) => {
  const w = await world({ candidate: { delayMs: 400 }, release: { gate: { tolerance: {} } } });
  await w.start();
  expect(await w.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: expect.stringMatching(/^p[\d.]+ latency is/),
  });
});

scenario('a version that leaves requests hanging is rolled back', async ({ world, expect }) => {
  const w = await world({
    release: { canary: { steps: [50], hold: '3s', warmup: '0s' }, timeout: '15s', drain: '1s' },
    candidate: { hangEvery: 10 },
  });
  await w.start();
  const status = await w.outcome();
  expect(status).toMatchObject({ outcome: 'rolled-back', reason: expect.stringContaining('hanging requests') });
  expect(actions(status)).toContain('not drained');
});

scenario('no traffic is inconclusive, not a pass', async ({ world, expect }) => {
  const w = await world({ rate: 0, release: { timeout: '3s' } });
  await w.start();
  expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    weight: 0,
    reason: expect.stringContaining('no data'),
  });
  expect(await w.serves()).toEqual({ v1: 100 });
});

for (const [problem, reply, named] of [
  ['an error', () => ({ status: 503, json: { error: 'overloaded' } }), 'answered 503: overloaded'],
  [
    'NaN',
    ({ json }) => ({ status: 200, json: { ...json, candidate: { ...json.candidate, statuses: { 500: Number.NaN } } } }),
    'no data',
  ],
]) {
  scenario(`counts that come back as ${problem} are named, and never pass`, async ({ world, expect }) => {
    const w = await world({ tapped: true, rate: 100, release: { timeout: '4s' } });
    w.wire.hook = async (message, pass) =>
      message.path.endsWith('/counts') ? reply(await pass(message)) : pass(message);
    await w.start();
    const status = await w.outcome();
    expect(status).toMatchObject({ outcome: 'inconclusive', reason: expect.stringContaining(named) });
    expect(weightsSet(status)).toEqual([25]);
  });
}

scenario(
  'a weight that is acknowledged but not served never passes, and the reason says so',
  async ({ world, expect }) => {
    const w = await world({ tapped: true, release: { timeout: '4s' } });
    w.wire.hook = async (message, pass) => {
      const candidate = message.body?.candidate;
      if (!candidate) return pass(message);
      const reply = await pass({ ...message, body: { ...message.body, candidate: { ...candidate, weight: 0 } } });
      return { ...reply, json: { ...reply.json, weight: candidate.weight } };
    };
    await w.start();
    const status = await w.outcome();
    expect(status.outcome).toBe('inconclusive');
    expect(status.reason).toContain('the weight is 25%, but the candidate served 0%');
    expect(w.candidate.served).toBe(0);
  },
);

for (const [command, side, draining, outcome] of [
  ['promote', 'stable', 'promoting', 'promoted'],
  ['rollback', 'candidate', 'rolling-back', 'rolled-back'],
]) {
  scenario(`${command} waits for the open requests on ${side}, and all of them complete`, async ({ world, expect }) => {
    const w = await world({ rate: 0, release: HOLDING });
    await w.start();
    await w.reaches((status) => status.weight === 25);
    const heldCalls = Array.from({ length: 80 }, () => call(`${w.gateway.url}/held`));
    await until('all are open', () => w.stable.held.length + w.candidate.held.length === 80);

    await w.handle.signal(command);
    expect(await w.reaches((status) => status.reason.includes('open requests'))).toMatchObject({ phase: draining });
    expect(Object.keys(await w.serves())).toEqual([side === 'stable' ? 'v2' : 'v1']);
    expect((await w.status()).outcome).toBeUndefined();

    w[side].releaseHeld();
    const status = await w.outcome();
    expect(status.outcome).toBe(outcome);
    expect(actions(status)).toContain('drained');
    // Once the release has ended, the side that lost can be shut down.
    w[side].close();
    w[side === 'stable' ? 'candidate' : 'stable'].releaseHeld();
    expect((await Promise.all(heldCalls)).map((reply) => reply.status)).toEqual(Array(80).fill(200));
  });
}

scenario('no traffic goes to a candidate until it is ready', async ({ world, expect, context }) => {
  const port = await freePort();
  const w = await world({ release: ONE_STEP, candidateAt: { url: `http://127.0.0.1:${port}` } });
  await w.start();
  await w.reaches((status) => actions(status).includes('preflight'));
  expect(await w.serves()).toEqual({ v1: 100 });
  await backend(context, 'v2', { port });
  expect((await w.outcome()).outcome).toBe('promoted');
  expect(await w.dropped()).toEqual([]);
});

scenario(
  'a candidate that never gets ready ends the release, even a forced one',
  async ({ world, expect, context }) => {
    const paths = new Set();
    const unready = await serve(context, (request, response) => {
      paths.add(request.url);
      response.writeHead(503).end();
    });
    const w = await world({
      rate: 40,
      candidateAt: unready,
      release: { readiness: { path: '/ready', timeout: '2s' } },
    });
    await w.start();
    await w.handle.signal('promote');
    expect(await w.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringContaining('/ready answered 503'),
    });
    expect([...paths]).toEqual(['/ready']);
  },
);

scenario('a release drives every replica, and judges their counts together', async ({ world, expect }) => {
  const w = await world({ replicas: 3, release: { ...ONE_STEP, approval: 'promotion' } });
  await w.start();
  await w.reaches('awaiting-approval');
  for (const gateway of w.gateways) expect((await gateway.route()).weight).toBe(50);
  expect(await w.dropped()).toEqual([]);
  const { steps } = await w.reaches((status) => status.reason.includes('no request finished'));
  expect(steps[0].candidate.requests).toBe(w.candidate.served);

  await w.client.steer(w.service, 'promote');
  expect((await w.outcome()).outcome).toBe('promoted');
  for (const gateway of w.gateways) expect(await whoServes(gateway.url, 20)).toEqual({ v2: 20 });
});

scenario('a replica that is down blocks a pass, and hides no failure on the others', async ({ world, expect }) => {
  const w = await world({ replicas: 2, release: HOLDING });
  await w.start();
  await w.midStep();
  await w.gateways[1].stop();
  await w.reaches((status) => status.reason.includes(`${w.gateways[1].admin} cannot be reached`));
  w.candidate.failEvery = 2;
  await w.reaches((status) => actions(status).includes('retrying rollback'));
  expect(await w.serves()).toEqual({ v1: 100 });

  await w.gateways[1].start();
  expect((await w.outcome()).outcome).toBe('rolled-back');
  expect(await whoServes(w.gateways[1].url)).toEqual({ v1: 100 });
});

scenario('repeating a release brings a replica that lost its state up to date', async ({ world, expect }) => {
  const w = await world({ replicas: 2, rate: 0 });
  await w.start();
  await w.handle.signal('promote');
  await w.outcome();
  const [, forgetful] = w.gateways;
  await forgetful.stop();
  rmSync(join(forgetful.dir, 'state'), { recursive: true });
  await forgetful.start();
  expect(await whoServes(forgetful.url, 10)).toEqual({ v1: 10 });

  expect((await w.outcome((await w.start()).id)).outcome).toBe('promoted');
  expect(await whoServes(forgetful.url, 10)).toEqual({ v2: 10 });
});
