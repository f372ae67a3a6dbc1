import { recordIfAsked } from '../support/histories.mjs';
import { actions, ONE_STEP, STABLE, stubRelease } from '../support/stub-release.mjs';
import { MINUTE, SECOND, stubbedTest } from '../support/stub-temporal.mjs';

const waveStates = ({ waves }) => Object.fromEntries(waves.map(({ name, state }) => [name, state]));

const stubWaves = (temporal) =>
  stubRelease(temporal, { release: ONE_STEP, waves: { order: ['eu', 'us'], soak: '0s' } });

/** Starts a release, and pauses it after it has claimed the route and before its first step. */
async function pauseBeforeFirstStep(temporal, release) {
  const claim = temporal.holdNext('shiftTraffic', { after: true });
  await release.start();
  await claim.reached();
  await release.steer('pause', { by: 'on-call' });
  claim.release();
}

stubbedTest(
  'a pause while a wave is being promoted keeps the next wave from starting',
  async ({ temporal, expect }) => {
    const release = stubWaves(temporal);
    release.routes.eu.open[STABLE] = 1;
    await release.start();
    await release.reaches('promoting');

    expect((await release.steer('pause', { by: 'on-call' })).phase).toBe('paused');
    release.routes.eu.open[STABLE] = 0;
    await release.reaches((status) => waveStates(status).eu === 'promoted');
    await temporal.skip(10 * MINUTE);
    const paused = await release.status();
    expect(paused).toMatchObject({ phase: 'paused', reason: 'wave us starts once the release is resumed' });
    expect(waveStates(paused).us).toBe('pending');
    expect(release.routes.us.writes).toEqual([]);

    await release.steer('resume', { by: 'on-call' });
    expect(waveStates(await release.outcome())).toEqual({ eu: 'promoted', us: 'promoted' });
    await recordIfAsked('waves-paused-between', release.handle);
  },
);

stubbedTest('a pause is refused while the last wave is being promoted', async ({ temporal, expect }) => {
  const release = stubWaves(temporal);
  release.routes.us.open[STABLE] = 1;
  await release.start();
  await release.reaches((status) => waveStates(status).us === 'running' && status.phase === 'promoting');

  await expect(release.steer('pause')).rejects.toMatchObject({
    cause: { message: 'the release is already being promoted' },
  });
});

stubbedTest('a release that is paused between waves can be rolled back', async ({ temporal, expect }) => {
  const release = stubWaves(temporal);
  release.routes.eu.open[STABLE] = 1;
  await release.start();
  await release.reaches('promoting');
  await release.steer('pause', { by: 'on-call' });
  release.routes.eu.open[STABLE] = 0;
  await release.reaches((status) => waveStates(status).eu === 'promoted');

  await release.steer('rollback', { by: 'on-call' });
  expect(await release.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: 'rollback requested by on-call; the new version stays in eu',
  });
});

stubbedTest('resuming a paused wave directly resumes its leader too', async ({ temporal, expect }) => {
  const release = stubWaves(temporal);
  await release.start();
  await release.reachesWeight(50);
  await release.steer('pause', { by: 'on-call' });
  await temporal.reaches(release.wave('eu'), 'paused');

  await release.wave('eu').signal('resume', { by: 'on-call' });
  expect((await release.outcome()).outcome).toBe('promoted');
});

stubbedTest('a release that is paused before its first step keeps its lease', async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { release: ONE_STEP });
  await pauseBeforeFirstStep(temporal, release);
  // Neither a candidate that is not ready nor a router that is away for a moment may end the pause.
  release.route.unready = ['it is still starting'];
  release.route.outage = 'connection refused';
  await temporal.skip(30 * SECOND);
  release.route.outage = undefined;
  await temporal.skip(5 * MINUTE);
  expect(await release.route.state()).toMatchObject({ isHeld: true, weight: 0 });

  release.route.unready = [];
  await release.steer('resume', { by: 'on-call' });
  const report = await release.outcome();
  expect(report.outcome).toBe('promoted');
  expect(actions(report)).not.toContain('lease lapsed');
  await recordIfAsked('paused-before-first-step', release.handle);
});

stubbedTest('a lapse before the first step does not say that traffic fell back', async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { release: ONE_STEP });
  await pauseBeforeFirstStep(temporal, release);
  await release.reachesAction('preflight');

  release.route.lapse();
  const { audit, phase } = await release.reachesAction('lease lapsed');
  expect(phase).toBe('paused');
  expect(audit.at(-1).reason).toBe('no traffic had moved yet, and the route is claimed again');
  await temporal.until('the route is held again', async () => (await release.route.state()).isHeld);
});
