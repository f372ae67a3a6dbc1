// How the leader of a release in waves orders its waves, and what one wave's trouble does to the others.
import { failure } from '../../activities/failures.js';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, CANDIDATE, FAIL, NO_DATA, ONE_STEP, PASS, stubRelease } from '../support/stub-release.mjs';
import { MINUTE, stubbedTest } from '../support/stub-temporal.mjs';

/** The first wave is held, with its old version ready, until the last has passed. */
const HELD = { order: ['eu', 'us'], soak: '1m', onFailure: 'rollback' };
const waveStates = ({ waves }) => waves.map(({ state }) => state);
const lastWrites = ({ routes }) => Object.values(routes).map(({ writes }) => writes.at(-1));

/** Starts a release, approves its first wave, and waits until the second asks for its own approval. */
async function secondWaveAwaitingApproval(temporal, settings) {
  const release = stubRelease(temporal, { waves: HELD, release: { ...ONE_STEP, approval: 'promotion', ...settings } });
  await release.start();
  await release.reaches('awaiting-approval');
  await release.steer('approve');
  await release.reachesAction('wave us awaiting approval');
  return release;
}

for (const { onFailure, firstWave, firstWrite, reason } of [
  { onFailure: 'stop', firstWave: 'promoted', firstWrite: 'v2', reason: '; the new version stays in eu' },
  { onFailure: 'rollback', firstWave: 'rolled-back', firstWrite: 'restored', reason: '' },
]) {
  stubbedTest(
    `with onFailure: ${onFailure}, a failure stops later waves, and the earlier ends ${firstWave}`,
    async ({ temporal, expect }) => {
      const release = stubRelease(temporal, {
        waves: { ...HELD, order: ['eu', 'us', 'ap'], onFailure },
        release: ONE_STEP,
      });
      release.routes.us.gate = FAIL;
      await release.start();
      const status = await release.outcome();
      expect(status).toMatchObject({ outcome: 'rolled-back', reason: `wave us: ${FAIL.reason}${reason}` });
      expect(waveStates(status)).toEqual([firstWave, 'rolled-back', 'pending']);
      expect(lastWrites(release)).toEqual([firstWrite, 'restored', undefined]);
      await recordIfAsked(`waves-${onFailure}`, release.handle);
    },
  );
}

stubbedTest(
  'a held wave is still judged, and its failure takes back the one in progress',
  async ({ temporal, expect }) => {
    const release = stubRelease(temporal, { waves: HELD, release: { ...ONE_STEP, drain: '10m' } });
    const { eu, us } = release.routes;
    us.gate = NO_DATA;
    await release.start();
    await release.reachesAction('wave us shifted');
    // An open request keeps the first wave draining, and the second must not wait for that.
    eu.open[CANDIDATE] = 1;
    eu.gate = FAIL;
    const draining = await release.reaches((status) => waveStates(status)[1] === 'rolled-back');
    expect(waveStates(draining)[0]).toMatch(/running|soaked/);

    eu.open[CANDIDATE] = 0;
    expect((await release.outcome()).reason).toBe(`wave eu: ${FAIL.reason}`);
    expect(lastWrites(release)).toEqual(['restored', 'restored']);
  },
);

stubbedTest(
  'a held wave that fails and waits for a person pauses the one in progress too',
  async ({ temporal, expect }) => {
    const release = await secondWaveAwaitingApproval(temporal, { gate: { autoRollback: false } });
    release.routes.eu.gate = FAIL;
    await release.reaches('paused');
    await temporal.reaches(release.wave('us'), 'paused');

    release.routes.eu.gate = PASS;
    await release.steer('resume');
    await release.reaches('awaiting-approval');
    await release.steer('approve');
    expect((await release.outcome()).outcome).toBe('promoted');
    expect(lastWrites(release)).toEqual(['v2', 'v2']);
  },
);

stubbedTest(
  'a held wave that has lost its evidence holds up the last, and is not promoted on its old pass',
  async ({ temporal, expect }) => {
    const release = await secondWaveAwaitingApproval(temporal, { timeout: '2m' });
    release.routes.eu.gate = NO_DATA;
    await release.reachesAction('wave us held up');
    await release.steer('approve');
    expect(await release.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringMatching(/^wave eu: .*no request finished/),
    });
    expect(lastWrites(release)).toEqual(['restored', 'restored']);
    await recordIfAsked('wave-doubted', release.wave('eu'));
    await recordIfAsked('waves-held-up', release.handle);
  },
);

stubbedTest('a rollback takes back the wave in progress, which says who asked', async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { waves: { order: ['eu', 'us'] }, release: ONE_STEP });
  await release.start();
  await release.reachesWeight(50);
  await release.handle.signal('rollback', { by: 'on-call', reason: 'slow checkouts' });
  const status = await release.outcome({ withinMs: MINUTE });
  const reason = 'rollback requested by on-call: slow checkouts';
  expect(status).toMatchObject({
    outcome: 'rolled-back',
    reason,
    waves: [{ state: 'rolled-back', reason }, { state: 'pending' }],
  });
  expect(actions(status)).toContain('restored');
  expect(lastWrites(release)).toEqual(['restored', undefined]);
});

stubbedTest("an error in the last wave's set-up is found before the first has moved", async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { waves: HELD });
  release.routes.us.inspect = () => Promise.reject(failure('badInput', 'the gateway has no route "us"'));
  await release.start();
  expect(await release.outcome()).toMatchObject({
    outcome: 'not-started',
    error: 'bad-input',
    reason: 'wave us: the gateway has no route "us"',
  });
  expect(release.routes.eu.writes).toEqual([]);
});
