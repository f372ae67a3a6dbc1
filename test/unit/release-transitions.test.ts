import { describe, expect, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { initialState, NEW_STEP } from '../../src/release/state.js';
import { blameAlerts, ignoreAlerts, ignoreOverruledAlerts } from '../../src/release/transitions/alerts.js';
import { recordCommand } from '../../src/release/transitions/commands.js';
import { keepEvidence, recordWindow, restartEvidence } from '../../src/release/transitions/evidence.js';
import { confirmWeight, countLapse, endRelease } from '../../src/release/transitions/lifecycle.js';
import { beginScaleUp, isReadyFor, recordReadiness, recordSizes } from '../../src/release/transitions/scale-up.js';
import {
  applyWantedPercent,
  beginNextStep,
  countUndecidedTime,
  fallBackToStable,
  overruleFailure,
  recordDecision,
  recordWebhookAnswer,
  webhookRound,
} from '../../src/release/transitions/step.js';
import { beginSoak, countSoakWindow, setHeldUp } from '../../src/release/transitions/wave.js';
import { planRelease } from '../support/plans.mjs';

const at = '2026-01-01T00:00:00.000Z';
const start = Date.parse(at);
const PASS = { verdict: 'pass', reason: 'fine', undecided: false };
const NO_DATA = { verdict: 'wait', reason: 'no data', undecided: true };

const spec = parseSpec({
  service: 'shop',
  traffic: { gateway: { admin: 'http://gateway.test' } },
  release: { shadow: { steps: [10] }, canary: { steps: [25, 50] } },
});
const plan = planRelease({ spec, version: 'v2', candidate: ['http://candidate.test'] });

function deepFreeze(value) {
  if (typeof value !== 'object' || value === null) return value;
  for (const child of Object.values(value)) deepFreeze(child);
  return Object.freeze(value);
}

/** Applies `[transition, ...args]` in turn. Each state is frozen, so a transition that changes its input throws. */
const after = (state, ...changes) =>
  changes.reduce((soFar, [transition, ...args]) => transition(deepFreeze(soFar), ...args), state);

const inShadow = after(initialState(plan, 'id', at), [beginNextStep, at]);
const inCanary = after(inShadow, [beginNextStep, at], [confirmWeight, 25, start + 1000]);

describe('a step', () => {
  test('starts with nothing left over from the step before', () => {
    const waited = after(
      inCanary,
      [countUndecidedTime, NO_DATA, 5000],
      [recordWebhookAnswer, webhookRound(inCanary), 'step_2_ci', PASS],
      [recordCommand, 'approve', {}],
    );
    const next = after(waited, [beginNextStep, at]);
    expect(next.step).toEqual(NEW_STEP);
    expect(next.steps[2]).toMatchObject({ state: 'running', attempts: 1, startedAt: at });
  });

  test('after the shadow phase does not inherit the evidence from copies', () => {
    const next = after(inShadow, [keepEvidence, { evidence: 'copies', endpoints: [] }], [beginNextStep, at]);
    expect(next.evidence).toEqual({ shadow: 'copies' });
    expect(next.endpoints).toBeUndefined();
  });

  test.each([
    ['a pause', [recordCommand, 'pause', {}]],
    ['an approval', [recordDecision, 'pass', 'ask-approval']],
    ['a soak', [beginSoak]],
    ['an earlier wave', [setHeldUp, true]],
  ])('does not time out while it waits for %s', (_hold, change) => {
    expect(after(inCanary, [countUndecidedTime, NO_DATA, 5000]).step.undecidedMs).toBe(5000);
    expect(after(inCanary, change, [countUndecidedTime, NO_DATA, 5000]).step.undecidedMs).toBe(0);
  });

  test('that is overruled starts again, and drops the late answer to an earlier webhook call', () => {
    const failed = after(inCanary, [countUndecidedTime, NO_DATA, 5000], [recordDecision, 'fail', 'pause-failed']);
    expect(failed).toMatchObject({ paused: true, step: { failed: true } });

    const retried = after(failed, [overruleFailure], [recordWebhookAnswer, webhookRound(failed), 'step_2_ci', PASS]);
    expect(retried.step).toEqual(NEW_STEP);
    expect(retried.overruled).toBe(1);
    expect(retried.steps[1]).toMatchObject({ state: 'running', attempts: 2 });
  });

  test('withdraws its request for approval after a lapse, and keeps an approval that was given', () => {
    const asked = after(inCanary, [recordDecision, 'pass', 'ask-approval']);
    expect(after(asked, [fallBackToStable, start])).toMatchObject({ weight: 0, step: { approval: 'none' } });
    expect(after(asked, [recordCommand, 'approve', {}], [fallBackToStable, start]).step.approval).toBe('given');
  });

  test('starts its timeout again at a new percentage', () => {
    const changed = after(
      inShadow,
      [countUndecidedTime, NO_DATA, 5000],
      [recordCommand, 'mirror', { percent: 40 }],
      [applyWantedPercent],
    );
    expect(changed.steps[0].percent).toBe(40);
    expect(changed.wantedPercent).toBeUndefined();
    expect(changed.step.undecidedMs).toBe(0);
  });

  test('that passes a window resets the count of lapses', () => {
    expect(after(inCanary, [countLapse], [recordDecision, 'wait', 'stay']).lapses).toBe(1);
    expect(after(inCanary, [countLapse], [recordDecision, 'pass', 'stay']).lapses).toBe(0);
  });
});

test.each([
  ['warm', 'cold', 'cold'],
  ['cold', 'warm', 'cold'],
  ['cold', 'forgiven', 'forgiven'],
  ['forgiven', 'cold', 'forgiven'],
])('a %s restart of the evidence and then a %s one make a %s one', (first, second, kind) => {
  expect(after(inCanary, [restartEvidence, first, 1], [restartEvidence, second, 2]).restart).toEqual({ kind, at: 2 });
});

test('a window is timed from the last shift, and settles a pending restart', () => {
  const figures = { findings: ['finding'], point: {}, evidence: 'evidence' };
  const judged = after(inCanary, [restartEvidence, 'warm', 1], [recordWindow, figures, start + 11_000]);
  expect(judged.timeline).toMatchObject([{ at: 11, seconds: 10, weight: 25 }]);
  expect(judged.findings[1]).toEqual(['finding']);
  expect(judged.restart).toBeUndefined();
});

test('the first rollback gives the reason', () => {
  const stopped = after(
    inCanary,
    [recordCommand, 'rollback', { by: 'ada' }],
    [recordCommand, 'rollback', { by: 'bo' }],
  );
  expect(stopped.stop).toEqual({ outcome: 'rolled-back', reason: 'rollback requested by ada' });
});

test('a promotion closes the steps, and ends the weights at 100', () => {
  const ended = after(inCanary, [endRelease, { outcome: 'promoted', reason: 'forced' }, at]);
  expect(ended.steps.slice(1).map(({ state }) => state)).toEqual(['stopped', 'skipped', 'skipped']);
  expect(ended.weights.map(({ weight }) => weight)).toEqual([25, 100]);
});

test('an alert that failed a step is ignored only once that failure is overruled', () => {
  const blamed = after(inCanary, [ignoreAlerts, ['old']], [blameAlerts, ['new']]);
  expect(after(blamed, [ignoreOverruledAlerts]).alerts.ignored).toEqual(['old']);
  expect(after(blamed, [overruleFailure], [ignoreOverruledAlerts]).alerts.ignored).toEqual(['old', 'new']);
});

test("a verdict resets a soaked wave's time without one", () => {
  const undecided = after(inCanary, [beginSoak], [countSoakWindow, true, 1000], [countSoakWindow, true, 1000]);
  expect(undecided.step.soakUndecidedMs).toBe(2000);
  expect(after(undecided, [countSoakWindow, false, 1000]).step.soakUndecidedMs).toBe(0);
});

describe('a candidate that is scaled up', () => {
  const withProxies = { ...plan, slots: { settleMs: 5000 } };
  const check = (hasInstances, now) => [recordReadiness, withProxies, { hasInstances, percent: 50, now }];
  const scaling = after(inCanary, [beginScaleUp, 0]);

  test('is ready only once the proxies have had their time, which starts again when it grows', () => {
    const settling = after(scaling, check(true, 1000), check(true, 5000));
    expect(isReadyFor(settling, 50)).toBe(false);
    expect(isReadyFor(after(settling, check(true, 6000)), 50)).toBe(true);
    expect(isReadyFor(after(settling, [recordSizes, { whole: 4, candidate: 2 }], check(true, 6000)), 50)).toBe(false);
  });

  test('cannot put off its deadline by flapping', () => {
    expect(after(scaling, check(false, 1000), check(true, 2000), check(false, 3000)).step.unreadyMs).toBe(3000);
  });
});
