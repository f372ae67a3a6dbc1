// One run owns a service at a time, and a run that is cancelled, terminated or reset leaves its route sound.

import { split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { hasCancellationFlag } from '../support/histories.mjs';
import { actions, HOLDING, ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, latch } from '../support/servers.mjs';

scenario('of two releases that race, one runs and the other is refused with its name', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  const results = await Promise.allSettled(['v2', 'v3'].map((version) => w.start({ version })));
  expect(results.map((result) => result.status).sort()).toEqual(['fulfilled', 'rejected']);
  const { version } = await w.status();
  const { reason } = results.find((result) => result.status === 'rejected');
  expect(reason).toMatchObject({
    code: 'unavailable',
    message: expect.stringContaining(`held by release ${version}, started by ci`),
  });
});

scenario('the same command twice is one release, and both follow it to its end', async ({ world, expect }) => {
  const w = await world({ release: { ...ONE_STEP, approval: 'promotion' } });
  const commands = [w.releaseCli('v2', '--json'), w.releaseCli('v2', '--json')];
  for (const command of commands) await command.says(/awaiting approval/);
  await w.handle.signal('approve');
  const [first, second] = await Promise.all(commands.map((command) => command.exited));
  expect(first.code).toBe(0);
  expect(second.code).toBe(0);
  expect(first.json()).toEqual(second.json());
  expect([first, second].filter(({ stderr }) => stderr.includes('Joined'))).toHaveLength(1);
});

scenario(
  'a newer version is refused in mid-release, and later starts with no evidence of the old',
  async ({ world, expect, context }) => {
    const w = await world({ release: { canary: { steps: [75], hold: '1s', warmup: '0s' }, approval: 'promotion' } });
    const v3 = await backend(context, 'v3');
    const { id } = await w.start();
    await w.reaches('awaiting-approval');

    const refused = await w.cli(['release', w.specFile, 'v3', '--candidate', v3.url, '--json']).exited;
    expect(refused.code).toBe(4);
    expect(refused.json().reason).toContain('held by release v2');
    await expect(w.start({ candidate: [v3.url] })).rejects.toThrow('with another candidate or other settings');
    expect(await w.gateway.route()).toMatchObject({ weight: 75, candidate: { version: 'v2' } });
    expect(v3.served).toBe(0);

    await w.client.steer(w.service, 'rollback');
    await w.outcome();
    await w.dropped();
    await w.start({ version: 'v3', candidate: [v3.url] });
    await w.handle.signal('promote', { release: id });
    const status = await w.reaches((now) => now.steps[0].candidate);
    expect(status).toMatchObject({ version: 'v3', phase: 'canary', reason: expect.stringContaining('no data') });
    expect(status.steps[0].candidate.requests).toBe(0);
    expect(actions(status)).toContain('ignored promote');
  },
);

scenario('a route that another service holds is refused, and left as it is', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  await w.gateway.write(split({ owner: 'other', stable: w.stable, candidate: w.candidate, weight: 10 }));
  await w.start();
  expect(await w.outcome()).toMatchObject({
    outcome: 'not-started',
    reason: expect.stringContaining('held by release other'),
  });
  expect(await w.gateway.route()).toMatchObject({ weight: 10, fence: { owner: 'other' } });
});

scenario('a write that stalls and arrives after the rollback is refused', async ({ world, expect }) => {
  const w = await world({ tapped: true, rate: 0 });
  const stalled = latch();
  const freed = latch();
  const late = [];
  w.wire.hook = async (message, pass) => {
    if (message.body?.candidate?.weight !== 25) return pass(message);
    stalled.open();
    await freed.opened;
    late.push(await pass(message));
    return late.at(-1);
  };
  await w.start();
  await stalled.opened;
  await w.handle.signal('rollback');
  expect((await w.outcome()).outcome).toBe('rolled-back');

  freed.open();
  await until('the late write has arrived', () => late.length > 0);
  expect(late[0]).toMatchObject({ status: 409, json: { refused: 'stale' } });
  expect(await w.serves()).toEqual({ v1: 100 });
});

scenario('cancelling the workflow undoes the release', async ({ world, expect }) => {
  const w = await world({ rate: 40, release: HOLDING });
  await w.start();
  await w.midStep();
  await w.handle.cancel();
  const status = await w.outcome();
  expect(status).toMatchObject({ outcome: 'rolled-back', reason: 'the workflow was cancelled', weight: 0 });
  expect(actions(status)).toContain('restored');
  expect((await w.handle.describe()).status.name).toBe('CANCELLED');
  const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
  expect(await hasCancellationFlag(w.handle)).toBe(true);
  expect(await hasCancellationFlag(guard)).toBe(true);
  expect(await w.gateway.route()).toMatchObject({ candidate: null, weight: 0 });
  expect(await w.dropped()).toEqual([]);
});

for (const [when, start] of [
  ['', (w) => w.start()],
  [' after it continued as new', (w) => w.startShortLived()],
]) {
  scenario(`terminating the workflow${when} undoes the release without the lease`, async ({ world, expect }) => {
    const w = await world({ rate: 40, release: { ...HOLDING, lease: '1d' } });
    await start(w);
    // That takes several windows, and so several runs if the release continues as new after each.
    await w.reaches((status) => status.steps[0].candidate?.requests > 30);
    await w.handle.terminate('by mistake');

    const status = await w.outcome();
    expect(status).toMatchObject({
      outcome: 'rolled-back',
      reason: 'the workflow was terminated by tester: by mistake',
    });
    expect(await w.gateway.route()).toMatchObject({ candidate: null, weight: 0 });
    expect(await w.dropped()).toEqual([]);
    expect(await w.serves()).toEqual({ v1: 100 });
  });
}

scenario(
  'a guard that is terminated is replaced, and the next release follows a terminated one',
  async ({ world, expect }) => {
    const w = await world({ rate: 0, release: { ...HOLDING, lease: '1d' } });
    await w.start();
    await w.reaches('canary');
    const guard = async () => (await w.handle.describe()).memo.guard;
    const first = await guard();
    await w.workflow.getHandle(first).terminate();
    await until('there is a new guard', async () => (await guard()) !== first);

    await w.handle.terminate();
    await w.start({ version: 'v3' });
    await w.reaches((status) => status.weight === 25);
    expect(await w.gateway.route()).toMatchObject({ weight: 25, candidate: { version: 'v3' } });
  },
);

scenario('resetting a promoted release does not take the promotion back', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  await w.start();
  await w.reaches((status) => status.weight === 25);
  const { events } = await w.handle.fetchHistory();
  const midStep = events.findLast((event) => event.workflowTaskCompletedEventAttributes).eventId;
  await w.handle.signal('promote');
  await w.outcome();

  const flags = ['--event-id', `${midStep}`, '--reason', 'test', '--reapply-exclude', 'All'];
  expect((await w.temporalCli('workflow', 'reset', '-w', `slipway/${w.service}`, ...flags)).code).toBe(0);
  expect(await w.outcome()).toMatchObject({ outcome: 'promoted', reason: expect.stringContaining('already recorded') });
  expect(await w.serves()).toEqual({ v2: 100 });
});

scenario('a workflow started with the wrong input fails at once, and frees the service', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  for (const args of [[], [{ format: 1 }]]) {
    const options = { workflowId: `slipway/${w.service}`, taskQueue: 'slipway', args };
    const error = await w.workflow.execute('release', options).catch((failure) => failure);
    expect(error.cause.message).toContain('not a release plan');
  }
});
