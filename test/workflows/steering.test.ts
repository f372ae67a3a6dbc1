import { freePort, until } from '../support/basics.mjs';
import { actions, HOLDING, ONE_STEP, scenario, weightsSet } from '../support/release-test.mjs';
import { call, latch } from '../support/servers.mjs';

const entry = (status, action) => status.audit.find((one) => one.action === action);

scenario(
  "a rollback from Temporal's own CLI needs no payload, and its sender is recorded",
  async ({ world, expect }) => {
    const w = await world({ release: HOLDING });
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
    expect(entry(status, 'rollback').by).toMatch(/^temporal-cli:/);
    expect(await w.dropped()).toEqual([]);
    expect(await w.serves()).toEqual({ v1: 100 });
  },
);

const WAITS = {
  readiness: {
    options: async () => ({ rate: 0, candidateAt: { url: `http://127.0.0.1:${await freePort()}` } }),
    reach: (w) => w.reaches((status) => actions(status).includes('preflight')),
  },
  'a long window': {
    options: () => ({ rate: 0, release: { window: '1h', lease: '1d' } }),
    reach: (w) => w.reaches((status) => status.weight === 25),
  },
  'a pause': {
    options: () => ({ rate: 0 }),
    reach: (w) => w.client.steer(w.service, 'pause'),
  },
  'an approval': {
    options: () => ({ release: { ...ONE_STEP, approval: 'promotion' } }),
    reach: (w) => w.reaches('awaiting-approval'),
  },
  'the bake': {
    options: () => ({ release: { ...ONE_STEP, bake: '1h' } }),
    reach: (w) => w.reaches('bake'),
  },
  'the last drain': {
    options: () => ({ rate: 0, release: { drain: '1h' } }),
    async before(w) {
      call(`${w.gateway.url}/held`).catch(() => undefined);
      await until('stable holds a request', () => w.stable.held.length === 1);
    },
    async reach(w) {
      await w.handle.signal('promote');
      await w.reaches((status) => status.reason.includes('open requests'));
    },
  },
};

for (const [name, { options, before, reach }] of Object.entries(WAITS)) {
  scenario(`rollback works while waiting on ${name}`, async ({ world, expect }) => {
    const w = await world(await options());
    await before?.(w);
    await w.start();
    await reach(w);
    await w.client.steer(w.service, 'rollback', { by: 'on-call', reason: 'pager' });
    expect(await w.serves()).toEqual({ v1: 100 });
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: 'rollback requested by on-call: pager' });
  });
}

scenario('rollback takes back a promotion that the router has just recorded', async ({ world, expect }) => {
  const w = await world({ tapped: true, rate: 0 });
  const [recorded, answered] = [latch(), latch()];
  w.wire.hook = async (message, pass) => {
    const reply = await pass(message);
    if (message.body?.stable.version === 'v2') {
      recorded.open();
      await answered.opened;
    }
    return reply;
  };
  await w.start();
  await w.handle.signal('promote');
  await recorded.opened;
  await w.handle.signal('rollback');
  answered.open();
  expect((await w.outcome()).outcome).toBe('rolled-back');
  expect(await w.serves()).toEqual({ v1: 100 });
});

scenario('an approval releases one step: early, repeated and stale ones do nothing', async ({ world, expect }) => {
  const canary = { steps: [25, 50], hold: '3s', warmup: '0s' };
  const w = await world({ release: { canary, approval: 'steps', bake: '0s' } });
  await w.start();
  await w.handle.signal('approve');
  await expect(w.client.steer(w.service, 'approve')).rejects.toThrow(/no approval is waiting|meant for step/);
  expect(await w.reaches('awaiting-approval')).toMatchObject({ step: 1, weight: 25 });

  await Promise.all([1, 2, 3].map(() => w.handle.signal('approve', { by: 'lead', step: 1 })));
  await w.reaches((status) => status.phase === 'awaiting-approval' && status.step === 2);
  await w.handle.signal('approve', { step: 1 });
  await w.handle.signal('promote', { step: 1 });
  await w.handle.signal('promote', { release: 'v1' });
  await w.handle.signal('rollback', { release: 'v1' });
  const status = await w.status();
  expect(status).toMatchObject({ phase: 'awaiting-approval', step: 2, weight: 50 });
  expect(actions(status).filter((action) => action === 'approve')).toHaveLength(1);
  expect(actions(status).filter((action) => action.startsWith('ignored'))).toHaveLength(7);

  await w.client.steer(w.service, 'approve', { by: 'lead', reason: 'looks right' });
  expect((await w.outcome()).outcome).toBe('promoted');
});

for (const wait of ['paused', 'awaiting-approval']) {
  scenario(`the gate keeps judging while the release is ${wait}`, async ({ world, expect }) => {
    const w = await world({ release: wait === 'paused' ? HOLDING : { ...ONE_STEP, approval: 'promotion' } });
    await w.start();
    await w.midStep();
    if (wait === 'paused') await w.handle.signal('pause');
    await w.reaches(wait);
    w.candidate.failEvery = 5;
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringContaining('error rate') });
  });
}

scenario('a pause holds the weight past its lease and its evidence, until resume', async ({ world, expect }) => {
  const w = await world({
    release: { canary: { steps: [25], hold: '10s', warmup: '0s' }, bake: '0s', lease: '10s' },
  });
  await w.start();
  await w.midStep();
  await w.client.steer(w.service, 'pause');
  await expect(w.client.steer(w.service, 'pause')).rejects.toThrow('already paused');
  await until('a lease and more has gone by', async () => (await w.gateway.route('/counts')).ageMs > 11_000);
  expect(await w.reaches((status) => /tolerance over \S+ candidate requests$/.test(status.reason))).toMatchObject({
    phase: 'paused',
    weight: 25,
  });

  await w.client.steer(w.service, 'resume');
  const status = await w.outcome();
  expect(status.outcome).toBe('promoted');
  expect(weightsSet(status)).toEqual([25]);
});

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
    expect(entry(status, 'promote')).toMatchObject({ by: 'on-call', reason: 'stable is down' });
    expect(status.steps.map((step) => step.state)).toEqual(['skipped', 'skipped', 'skipped']);
    expect(await w.serves()).toEqual({ v2: 100 });
  },
);

scenario('no payload and no unknown signal can stop a release from being steered', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  await w.start();
  for (const payload of [null, 7, [], { by: { a: 1 }, step: {} }, 'x'.repeat(100_000), { reason: '\u001b[2J|<b>' }]) {
    await w.handle.signal('approve', payload);
    await w.handle.signal('pause', payload);
  }
  await w.handle.signal('rolback');
  expect(entry(await w.status(), 'ignored rolback').reason).toContain('rollback');
  await w.handle.signal('rollback', 'a plain reason');
  expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: 'rollback requested: a plain reason' });
});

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
    'signals have met several hand-overs',
    async () => {
      await w.handle.signal(sent++ % 2 ? 'resume' : 'pause');
      return runs.add((await w.handle.describe()).runId).size > 4 && sent % 2 === 0;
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

scenario(
  'a payload that cannot be decoded blocks nothing, and only a rollback is obeyed with one',
  async ({ world, expect }) => {
    const w = await world({ rate: 0 });
    await w.start();
    const input = { payloads: [{ metadata: { encoding: Buffer.from('json/unheard-of') }, data: Buffer.from('{}') }] };
    const send = (signalName) =>
      w.workflow.workflowService.signalWorkflowExecution({
        namespace: 'default',
        workflowExecution: { workflowId: w.handle.workflowId },
        signalName,
        input,
      });
    await send('promote');
    expect(entry(await w.status(), 'ignored promote').reason).toBe('its payload could not be read');
    await send('rollback');
    expect((await w.outcome()).outcome).toBe('rolled-back');
  },
);

for (const late of ['cancel', 'rollback']) {
  scenario(`a ${late} that races the end of a promotion is reported as it turned out`, async ({ world, expect }) => {
    // Each round acts a little later: after one more event of the history that follows the swap.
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
      const obeyed = await (late === 'cancel' ? w.handle.cancel() : w.client.steer(w.service, 'rollback')).then(
        () => true,
        () => false,
      );

      const { outcome } = await w.outcome();
      expect(await w.serves(10)).toEqual(outcome === 'promoted' ? { v2: 10 } : { v1: 10 });
      if (late === 'rollback') expect(obeyed).toBe(outcome === 'rolled-back');
    }
  });
}
