// Commands that go through a real client, CLI or server. test/stubbed/steering.test.ts has what each command does.
import { until } from '../support/helpers.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { call, latch } from '../support/servers.mjs';

const entryOf = (status, action) => status.audit.find((one) => one.action === action);

scenario(
  "a rollback from Temporal's own CLI needs no payload, and its sender is recorded",
  async ({ world, expect }) => {
    const w = await world({ rate: 40, release: HOLDING });
    await w.start();
    await w.midStep();
    const query = await w.temporalCli(
      'workflow',
      'query',
      '-w',
      `slipway/${w.service}`,
      '--name',
      'status',
      '-o',
      'json',
    );
    expect(query.json().queryResult[0]).toMatchObject({
      service: w.service,
      version: 'v2',
      phase: 'canary',
      weight: 25,
    });

    expect((await w.temporalCli('workflow', 'signal', '-w', `slipway/${w.service}`, '--name', 'rollback')).code).toBe(
      0,
    );
    const status = await w.outcome();
    expect(status).toMatchObject({ outcome: 'rolled-back', reason: 'rollback requested' });
    expect(entryOf(status, 'rollback').by).toMatch(/^temporal-cli:/);
    expect(await w.dropped()).toEqual([]);
    expect(await w.serves()).toEqual({ v1: 100 });
  },
);

scenario(
  "the client's rollback returns once traffic is back, though stable is being drained",
  async ({ world, expect }) => {
    const w = await world({ rate: 0, release: { drain: '1h' } });
    call(`${w.gateway.url}/held`).catch(() => undefined);
    await until('stable holds a request', () => w.stable.held.length === 1);
    await w.start();
    await expect(w.client.steer(w.service, 'approve')).rejects.toThrow(/no approval is waiting|meant for step/);
    await w.handle.signal('promote');
    await w.reaches((status) => status.reason.includes('open requests'));
    await w.client.steer(w.service, 'rollback', { by: 'on-call', reason: 'pager' });
    expect(await w.serves()).toEqual({ v1: 100 });
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: 'rollback requested by on-call: pager' });
  },
);

scenario(
  'a broken stable does not block its fix, and a forced promotion records who and why',
  async ({ world, expect }) => {
    const w = await world({ rate: 50, release: HOLDING });
    w.stable.close();
    await w.start();
    await w.midStep();
    const promote = await w.cli(['promote', w.service, '--by', 'on-call', '--reason', 'stable is down']).exited;
    expect(promote.code).toBe(0);

    const status = await w.outcome();
    expect(status).toMatchObject({ outcome: 'promoted', reason: 'promotion forced by on-call: stable is down' });
    expect(entryOf(status, 'promote')).toMatchObject({ by: 'on-call', reason: 'stable is down' });
    expect(status.steps.map((step) => step.state)).toEqual(['skipped', 'skipped', 'skipped']);
    expect(await w.serves()).toEqual({ v2: 100 });
  },
);

scenario('continuing as new loses no signal, runs no undo, and leaves one guard', async ({ world, expect }) => {
  const w = await world({ tapped: true, release: { approval: 'promotion' } });
  const weights = [];
  w.wire.hook = (message, pass) => {
    if (message.body) weights.push(message.body.candidate?.weight ?? message.body.stable.version);
    return pass(message);
  };
  await w.startShortLived();
  await w.reaches('awaiting-approval');
  const runs = new Set();
  let sent = 0;
  await until(
    'signals have been sent to several runs',
    async () => {
      await w.handle.signal(sent++ % 2 ? 'resume' : 'pause');
      runs.add((await w.handle.describe()).runId);
      const isResumed = sent % 2 === 0;
      return runs.size > 4 && isResumed;
    },
    { every: 100 },
  );
  await w.handle.signal('approve');

  const status = await w.outcome();
  expect(status.outcome).toBe('promoted');
  const signals = status.audit.filter(({ action }) => /pause|resume/.test(action));
  expect(signals).toHaveLength(sent);
  expect(weights.filter((weight, i) => weight !== weights[i - 1])).toEqual([0, 25, 50, 100, 'v2']);
  const query = `WorkflowId STARTS_WITH "slipway/${w.service}/guard/" AND ExecutionStatus != "Completed"`;
  await until('every guard has completed', async () => (await w.workflow.count(query)).count === 0);
});

for (const late of ['cancel', 'rollback']) {
  scenario(`a ${late} that races the end of a promotion is reported as it turned out`, async ({ world, expect }) => {
    // Each round acts a little later, when this many more events have followed the write of the promotion.
    for (const events of [0, 3, 6, 9]) {
      const w = await world({ tapped: true, rate: 0 });
      const swapped = latch();
      w.wire.hook = async (message, pass) => {
        const reply = await pass(message);
        if (message.body?.stable.version === 'v2') swapped.open((await w.handle.describe()).historyLength);
        return reply;
      };
      await w.start();
      await w.handle.signal('promote', { by: 'ci' });
      const length = await swapped.opened;
      await until(
        'the history has moved on',
        async () => (await w.handle.describe()).historyLength >= length + events,
        { every: 1 },
      );
      const sent = late === 'cancel' ? w.handle.cancel() : w.client.steer(w.service, 'rollback');
      const obeyed = await sent.then(
        () => true,
        () => false,
      );

      const { outcome } = await w.outcome();
      expect(await w.serves(10)).toEqual(outcome === 'promoted' ? { v2: 10 } : { v1: 10 });
      if (late === 'rollback') expect(obeyed).toBe(outcome === 'rolled-back');
    }
  });
}
