import { expect, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { initialLeaderState, isLive, leaderRejectionReason, leaderViewOf } from '../../src/release/leader-state.js';
import { initialState } from '../../src/release/state.js';
import {
  beginWave,
  holdNextWave,
  isNews,
  markStarted,
  recordGuardOutcome,
  recordLeaderCommand,
  recordProgress,
  recordTermination,
  recordWaveEnd,
  showPauseOfWaves,
} from '../../src/release/transitions/leader.js';
import { endingOf, parseProgress, progressOf } from '../../src/release/waves.js';
import { planRelease } from '../support/plans.mjs';

const at = '2026-01-01T00:00:00.000Z';
const now = Date.parse(at);
const order = ['eu', 'us'].map((name) => ({ name, traffic: { gateway: { admin: `http://${name}.test` } } }));
const spec = parseSpec({ service: 'shop', waves: { order } });
const plan = planRelease({ spec, version: 'v2', candidate: ['http://candidate.test'] });

const inFirstWave = markStarted(beginWave(initialLeaderState(plan, 'id', at), 0, now), 0);
const progress = (nth, change) => ({
  ...progressOf('eu', { ...initialState(plan.waves[0], 'eu', at), ...change }),
  nth,
});
const hear = (state, nth, change) => showPauseOfWaves(recordProgress(state, 0, progress(nth, change), now));

test('the leader shows the position of the wave in progress', () => {
  const view = leaderViewOf(hear(inFirstWave, 1, { weight: 25, current: 1, detail: 'collecting evidence' }));
  expect(view).toMatchObject({ weight: 25, current: 1, detail: 'wave eu: collecting evidence' });
  expect(view.waves).toEqual([
    { name: 'eu', state: 'running', reason: 'collecting evidence' },
    { name: 'us', state: 'pending', reason: '' },
  ]);
});

test('a progress signal that a later one has overtaken is no news', () => {
  const [wave] = hear(inFirstWave, 2).waves;
  expect(isNews(wave, progress(1))).toBe(false);
  expect(isNews(wave, progress(3))).toBe(true);
});

test("the leader's pause outlasts a wave that was too far on to take it", () => {
  const paused = holdNextWave(recordLeaderCommand(inFirstWave, 'pause', {}));
  const promoting = hear(paused, 1, { stage: 'promoting', forced: 'promotion forced' });
  expect(leaderViewOf(promoting).paused).toBe(true);
  expect(leaderRejectionReason('resume', {}, promoting, { version: 'v2' })).toBeUndefined();
  expect(leaderViewOf(recordLeaderCommand(promoting, 'resume', {}))).toMatchObject({
    paused: false,
    stage: 'promoting',
  });
});

test('the wave that ends badly first is the culprit', () => {
  const end = (state, index) =>
    recordWaveEnd(state, index, { ending: { outcome: 'rolled-back', reason: 'errors' }, restored: true });
  expect(end(end(inFirstWave, 1), 0)).toMatchObject({ culprit: 1, stop: { reason: 'wave us: errors' } });
});

test('a terminated wave stays live until its guard gives it an outcome', () => {
  const terminated = recordTermination(inFirstWave, 0, 'terminated');
  expect(isLive(terminated.waves[0])).toBe(true);

  const { waves, stop } = recordGuardOutcome(terminated, 0, { outcome: 'not-restored', problem: 'no route' });
  expect(endingOf(waves, stop)).toEqual({
    outcome: 'not-restored',
    reason: 'wave eu: terminated; the rollback could not be confirmed: no route',
  });
});

test('a wave on an earlier version says through its audit trail that it is restored', () => {
  const audit = [{ n: 9, at, action: 'restored', by: 'slipway', reason: '' }];
  expect(parseProgress({ ...progress(1), restored: undefined }).restored).toBe(false);
  expect(parseProgress({ ...progress(1, { audit }), restored: undefined }).restored).toBe(true);
});

test.each([undefined, null, 'nonsense', { name: 'eu' }, { ...progress(1), audit: [null] }])(
  'a payload that is not progress is dropped (%#)',
  (payload) => expect(parseProgress(payload)).toBeUndefined(),
);
