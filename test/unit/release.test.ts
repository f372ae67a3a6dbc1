import { expect, test } from 'vitest';
import { decide } from '../../src/release/decision.js';
import { initialState, NEW_STEP, plannedSteps } from '../../src/release/state.js';
import { windowMs } from '../../src/release/timing.js';
import { statusOf, viewOf } from '../../src/release/view.js';
import { auditLine } from '../../src/report/terminal.js';
import { uiDetails, uiPlan, uiSummary } from '../../src/report/web-ui.js';
import { MAX_AUDIT_ENTRIES, withEntry } from '../../src/runs/audit.js';
import { parseSpec } from '../../src/runtime/specs.js';
import { planRelease } from '../support/plans.mjs';

function plan(release = {}, more = {}) {
  const spec = parseSpec({ service: 'a', traffic: { gateway: { admin: 'http://127.0.0.1:1' } }, release });
  return planRelease({ spec, version: 'v2', candidate: ['http://127.0.0.1:2'], ...more });
}
const at = '2026-01-01T00:00:00.000Z';

test.each([
  [{}, {}, 'pass', 'advance'],
  [{}, { step: { undecidedMs: 1e9 } }, 'pass', 'advance'],
  [{}, { step: { undecidedMs: 1e9 } }, 'wait', 'give-up'],
  [{ onInconclusive: 'pause' }, { step: { undecidedMs: 1e9 } }, 'wait', 'pause-undecided'],
  [{ gate: { autoRollback: false } }, { step: { undecidedMs: 1e9 } }, 'wait', 'pause-undecided'],
  [{ gate: { autoRollback: false } }, {}, 'fail', 'pause-failed'],
  [{ gate: { autoRollback: false } }, { step: { failed: true } }, 'fail', 'stay'],
  [{}, { paused: true }, 'pass', 'stay'],
  [{}, { paused: true, forced: 'now', step: { approval: 'given' } }, 'fail', 'fail'],
  [{ approval: 'steps' }, {}, 'pass', 'ask-approval'],
  [{ approval: 'steps' }, { current: 4 }, 'pass', 'advance'],
  [{ approval: 'promotion' }, {}, 'pass', 'advance'],
  [{ approval: 'promotion' }, { current: 3 }, 'pass', 'ask-approval'],
  [{ approval: 'promotion' }, { current: 3, step: { approval: 'given' } }, 'wait', 'stay'],
])('with %j and %j, a %s leads to %s', (release, change, verdict, decision) => {
  const planned = plan(release);
  const state = { ...initialState(planned, 'id', at), current: 0, ...change, step: { ...NEW_STEP, ...change.step } };
  expect(decide(planned.settings, state, verdict)).toBe(decision);
});

test('a step of 100 is the bake, and is not run twice', () => {
  const weights = (release) => plannedSteps(plan(release).settings).map(({ weight }) => weight);
  expect(weights({ canary: { steps: [10, 100] } })).toEqual([10, 100]);
  expect(weights({ canary: { steps: [10] }, bake: '0s' })).toEqual([10]);
});

test('a window is never so long that the lease would lapse in it', () => {
  expect(windowMs(plan({ window: '5m' }).settings)).toBe(40_000);
});

test('a flood of ignored commands pushes no decision out of the audit trail', () => {
  let audit = [];
  const actions = ['started', 'shifted', ...Array(1000).fill('ignored approve'), 'rollback'];
  for (const [n, action] of actions.entries()) audit = withEntry(audit, { n, at, action, by: 'x', reason: '' });
  expect(audit).toHaveLength(MAX_AUDIT_ENTRIES);
  expect(audit.map(({ action }) => action).filter((action) => !action.startsWith('ignored'))).toEqual([
    'started',
    'shifted',
    'rollback',
  ]);
});

test("users' text cannot become markup in the web UI, or steer a terminal", () => {
  const text = '<img src=x>|[a](http://b) `c` {runId}';
  const planned = plan({}, { version: text, by: text, reason: `${text}\n# d` });
  const entry = { n: 1, at, action: 'pause', by: text, reason: `\u001b[2J${text}\n::error::` };
  const status = statusOf(planned, { ...viewOf(initialState(planned, 'id', at)), detail: text, audit: [entry] });
  for (const markdown of [uiSummary(planned), uiPlan(planned), uiDetails(status)]) {
    expect(markdown).toContain('&#60;img src=x&#62;&#124;');
    expect(markdown).not.toMatch(/<img|\]\(|`c`|\{runId|\n#/);
  }
  expect(auditLine(entry)).not.toMatch(/\p{Cc}/u);
});
