// A release goes on judging its candidate while it drains stable or retries a shift.
import { failure } from '../../activities/failures.js';
import { recordIfAsked } from '../support/histories.mjs';
import { FAIL, ONE_STEP, PASS, STABLE, stubRelease } from '../support/stub-release.mjs';
import { MINUTE, stubbedTest } from '../support/stub-temporal.mjs';

const TWO_STEPS = { canary: { steps: [25, 50] }, bake: '0s' };

/** Starts a release whose last drain is kept open by a request on stable, and waits until it is draining. */
async function drainingRelease(temporal, settings) {
  const release = stubRelease(temporal, { release: { ...ONE_STEP, drain: '10m', ...settings } });
  release.route.open[STABLE] = 1;
  await release.start();
  await release.reaches(({ reason }) => reason.includes('open requests on the old version'));
  return release;
}

/** Makes the router take every write of a weight of 50 and lose its answer. Returns a function that ends this. */
function loseAnswers(temporal) {
  const { shiftTraffic } = temporal.activities;
  temporal.activities.shiftTraffic = async (target, split) => {
    await shiftTraffic(target, split);
    if (split.candidate?.weight === 50) throw failure('unavailable', 'the answer was lost');
  };
  return () => Object.assign(temporal.activities, { shiftTraffic });
}

const failsAtHalf = ({ split }) => (split.candidate.weight === 50 ? FAIL : PASS);

stubbedTest(
  'a candidate that dies in a drain with no traffic is not recorded as stable',
  async ({ temporal, expect }) => {
    const release = await drainingRelease(temporal);
    release.route.unready = ['it refuses connections'];
    release.route.open[STABLE] = 0;
    expect(await release.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringContaining('it refuses connections'),
    });
    expect(release.route.writes).toEqual([0, 50, 100, 'restored']);
  },
);

stubbedTest('with automatic rollback off, a failure in the drain waits for a person', async ({ temporal, expect }) => {
  const release = await drainingRelease(temporal, { gate: { autoRollback: false } });
  release.route.gate = FAIL;
  await release.reaches('paused');
  release.route.open[STABLE] = 0;
  release.route.gate = PASS;
  await temporal.skip(MINUTE);
  expect(await release.route.state()).toMatchObject({ version: null, isHeld: true });

  await release.steer('resume');
  expect(await release.outcome()).toMatchObject({ outcome: 'promoted', reason: expect.stringContaining('overruled') });
  await recordIfAsked('paused-in-drain', release.handle);
});

stubbedTest('a shift that is being retried is judged meanwhile', async ({ temporal, expect }) => {
  const release = stubRelease(temporal, { release: TWO_STEPS });
  loseAnswers(temporal);
  release.route.gate = failsAtHalf;
  await release.start();
  expect(await release.outcome()).toMatchObject({
    outcome: 'rolled-back',
    reason: `${FAIL.reason}, while the weight was being set`,
  });
  await recordIfAsked('failed-in-shift', release.handle);
});

stubbedTest(
  'with automatic rollback off, a failure takes back a raise that was never confirmed',
  async ({ temporal, expect }) => {
    const release = stubRelease(temporal, { release: { ...TWO_STEPS, gate: { autoRollback: false } } });
    const answerAgain = loseAnswers(temporal);
    release.route.gate = failsAtHalf;
    await release.start();
    await release.reaches('paused');
    await temporal.skip(MINUTE);
    expect(release.route.writes).toEqual([0, 25, 50, 25]);

    answerAgain();
    release.route.gate = PASS;
    await release.steer('resume');
    expect(await release.outcome()).toMatchObject({
      outcome: 'promoted',
      reason: expect.stringContaining('overruled'),
    });
  },
);
