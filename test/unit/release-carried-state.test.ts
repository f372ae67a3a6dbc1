import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { fromCarried, toCarried } from '../../src/release/carried-state.js';
import { initialState } from '../../src/release/state.js';
import { root } from '../support/helpers.mjs';

/** Returns the plan and the state with which a stored run was continued as new. */
function inputOf(history) {
  const { events } = JSON.parse(gunzipSync(readFileSync(join(root, `test/fixtures/histories/${history}.json.gz`))));
  const { payloads } = events[0].workflowExecutionStartedEventAttributes.input;
  const [plan, carried] = payloads.map(({ data }) => JSON.parse(Buffer.from(data, 'base64').toString()));
  return { plan, carried };
}

const asStored = (state) => JSON.parse(JSON.stringify(toCarried(state)));

/** Every optional key that version 0.4.0 can carry and that the stored histories lack, each with a value of its own. */
const OPTIONAL_KEYS = {
  need: 7,
  downWindows: 2,
  alerts: { ignored: ['a'], waitingSince: 11, blamed: { ids: ['b'], overruled: 0 } },
  forced: 'promotion forced',
  restart: { kind: 'cold', at: 12, discard: true },
  drifts: 1,
  growth: { sizes: { whole: 4, candidate: 2 }, readySince: 13, readyFor: 50, shortMs: 14, lookedAt: 15 },
  watch: { baseline: { perSecond: 16, errorRate: 0 }, until: 17 },
  soaked: true,
  lastWavePassed: false,
  told: 18,
  doubtedMs: 19,
  heldUp: true,
  wantedPercent: 20,
  baseline: [{ partition: 0, offset: '21' }],
  shadow: { compared: 22 },
};

test.each(['0.1.0-continued', '0.4.0-continued'])('the state in %s is handed on unchanged', (history) => {
  const { carried } = inputOf(history);
  expect(asStored(fromCarried(carried))).toEqual(carried);
});

test('every key of an earlier version is read into its place, and written back', () => {
  const step = { approval: 'given', failed: true, undecidedMs: 23, webhooks: { step_1_ci: { verdict: 'pass' } } };
  const carried = { ...inputOf('0.4.0-continued').carried, ...OPTIONAL_KEYS, ...step };
  const state = fromCarried(carried);
  expect(state).toMatchObject({
    step: { ...step, waits: carried.waits, unreadyMs: 14, soaked: true, soakUndecidedMs: 19 },
    wave: { lastWavePassed: false, heldUp: true, signalsSent: 18 },
    scaleUp: { sizes: { whole: 4, candidate: 2 }, readySince: 13, readyForPercent: 50, checkedAt: 15 },
    neededInstances: 7,
    probeDownWindows: 2,
    mirrorCheck: OPTIONAL_KEYS.watch,
    shadowOffsets: OPTIONAL_KEYS.baseline,
  });
  expect(asStored(state)).toEqual(carried);
});

test('a key from a later version is handed on', () => {
  const carried = { ...inputOf('0.4.0-continued').carried, addedLater: 1 };
  expect(asStored(fromCarried(carried)).addedLater).toBe(1);
});

test('a state that began on this version has the keys that a worker of an earlier version requires', () => {
  const { plan, carried } = inputOf('0.1.0-continued');
  const { claim: _claim, split: _split, evidence: _evidence, ...required } = carried;
  const stored = asStored(initialState(plan, 'id', carried.startedAt));
  expect(Object.keys(stored).sort()).toEqual(Object.keys(required).sort());
});
