// What a release does with the commands that people send it.
import { actions, FAIL, ONE_STEP, STABLE, stubRelease } from '../support/stub-release.mjs';
import { MINUTE, stubbedTest } from '../support/stub-temporal.mjs';

const entryOf = (status, action) => status.audit.find((entry) => entry.action === action);

const WAITS = {
  readiness: {
    prepare: (route) => route.unready.push('it refuses connections'),
    reach: (release) => release.reachesAction('preflight'),
  },
  'a long window': {
    settings: { window: '1h', lease: '1d' },
    reach: (release) => release.reachesWeight(50),
  },
  'a pause': {
    async reach(release) {
      await release.reachesWeight(50);
      await release.steer('pause');
      await release.reaches(({ reason }) => reason === 'within tolerance');
    },
  },
  'an approval': {
    settings: { approval: 'promotion' },
    reach: (release) => release.reaches('awaiting-approval'),
  },
  'the bake': {
    settings: { bake: '1h' },
    reach: (release) => release.reachesWeight(100),
  },
  'the last drain': {
    settings: { drain: '1h' },
    prepare: (route) => Object.assign(route.open, { [STABLE]: 1 }),
    reach: (release) => release.reaches(({ reason }) => reason.includes('open requests')),
  },
};

for (const [name, { settings, prepare, reach }] of Object.entries(WAITS)) {
  stubbedTest(`a rollback cuts short the wait for ${name}`, async ({ temporal, expect }) => {
    const release = stubRelease(temporal, { release: { ...ONE_STEP, readiness: { timeout: '10m' }, ...settings } });
    prepare?.(release.route);
    await release.start();
    await reach(release);
    await release.handle.signal('rollback', { by: 'on-call', reason: 'pager' });
    expect(await release.outcome({ withinMs: MINUTE })).toMatchObject({
      outcome: 'rolled-back',
      reason: 'rollback requested by on-call: pager',
    });
    expect(await release.route.state()).toEqual({ version: null, weight: 0, isHeld: false });
  });
}

stubbedTest('a rollback takes back a promotion that the router has just recorded', async ({ temporal, expect }) => {
  const release = stubRelease(temporal);
  const promotion = temporal.holdNext('shiftTraffic', {
    matches: (_target, split) => split.stable.version === 'v2',
    after: true,
  });
  await release.start();
  await release.handle.signal('promote');
  await promotion.reached();
  await release.handle.signal('rollback');
  promotion.release();
  expect((await release.outcome()).outcome).toBe('rolled-back');
  expect(release.route.writes.slice(-2)).toEqual(['v2', 'restored']);
});

stubbedTest(
  'an approval releases one step: early, repeated and stale ones do nothing',
  async ({ temporal, expect }) => {
    const release = stubRelease(temporal, { release: { canary: { steps: [25, 50] }, approval: 'steps', bake: '0s' } });
    const { handle } = release;
    await release.start();
    await handle.signal('approve');
    await expect(release.steer('approve')).rejects.toMatchObject({
      cause: { message: expect.stringContaining('no approval is waiting') },
    });
    expect(await release.reaches('awaiting-approval')).toMatchObject({ step: 1, weight: 25 });

    await Promise.all([1, 2, 3].map(() => handle.signal('approve', { by: 'lead', step: 1 })));
    await release.reaches(({ phase, step }) => phase === 'awaiting-approval' && step === 2);
    await handle.signal('approve', { step: 1 });
    await handle.signal('promote', { step: 1 });
    await handle.signal('promote', { release: 'v1' });
    await handle.signal('rollback', { release: 'v1' });
    await temporal.skip(MINUTE);
    const status = await release.status();
    expect(status).toMatchObject({ phase: 'awaiting-approval', step: 2, weight: 50 });
    expect(actions(status).filter((action) => action === 'approve')).toHaveLength(1);
    expect(actions(status).filter((action) => action.startsWith('ignored'))).toHaveLength(7);

    await release.steer('approve', { by: 'lead', reason: 'looks right' });
    expect((await release.outcome()).outcome).toBe('promoted');
  },
);

for (const phase of ['paused', 'awaiting-approval']) {
  stubbedTest(`the gate keeps judging while the release is ${phase}`, async ({ temporal, expect }) => {
    const release = stubRelease(temporal, { release: { ...ONE_STEP, approval: 'promotion' } });
    await release.start();
    await release.reachesWeight(50);
    if (phase === 'paused') await release.handle.signal('pause');
    await release.reaches(phase);
    release.route.gate = FAIL;
    expect(await release.outcome()).toMatchObject({ outcome: 'rolled-back', reason: FAIL.reason });
  });
}

stubbedTest('a pause holds the weight past its lease and its pass, until a resume', async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { release: ONE_STEP });
  await release.start();
  await release.reachesWeight(50);
  await release.steer('pause');
  await expect(release.steer('pause')).rejects.toMatchObject({
    cause: { message: expect.stringContaining('already paused') },
  });
  await temporal.skip(release.spec.release.lease + MINUTE);
  expect(await release.status()).toMatchObject({ phase: 'paused', weight: 50, reason: 'within tolerance' });
  expect(await release.route.state()).toMatchObject({ weight: 50 });

  await release.steer('resume');
  expect((await release.outcome()).outcome).toBe('promoted');
  expect(release.route.writes).toEqual([0, 50, 100, 'v2']);
});

stubbedTest('no payload and no unknown signal can stop a release from being steered', async ({ temporal, expect }) => {
  const release = stubRelease(temporal);
  await release.start();
  await release.reachesWeight(5);
  for (const payload of [null, 7, [], { by: { a: 1 }, step: {} }, 'x'.repeat(100_000), { reason: '\u001b[2J|<b>' }]) {
    await release.handle.signal('approve', payload);
    await release.handle.signal('pause', payload);
  }
  await release.handle.signal('rolback');
  const status = await release.reachesAction('ignored rolback');
  expect(entryOf(status, 'ignored rolback').reason).toContain('rollback');
  await release.handle.signal('rollback', 'a plain reason');
  expect(await release.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: 'rollback requested: a plain reason',
  });
});

stubbedTest(
  'of the commands whose payload cannot be decoded, only a rollback is obeyed',
  async ({ temporal, expect }) => {
    const release = stubRelease(temporal);
    await release.start();
    await release.reachesWeight(5);
    const payload = { metadata: { encoding: Buffer.from('json/unheard-of') }, data: Buffer.from('{}') };
    const send = (signalName) =>
      temporal.client.workflowService.signalWorkflowExecution({
        namespace: 'default',
        workflowExecution: { workflowId: release.handle.workflowId },
        signalName,
        input: { payloads: [payload] },
      });
    await send('promote');
    const status = await release.reachesAction('ignored promote');
    expect(entryOf(status, 'ignored promote').reason).toBe('its payload could not be read');
    await send('rollback');
    expect((await release.outcome()).outcome).toBe('rolled-back');
  },
);
