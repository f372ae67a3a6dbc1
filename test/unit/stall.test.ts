// These tests use a fake clock, since what matters is where in its period the timer is. The tests of stalls on real
// sockets are in test/gateway/fidelity.test.ts.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Attempt } from '../../src/gateway/proxy/attempt.js';

const STALL_MS = 700;
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function replying({ clientKeepsUp = true, upload } = {}) {
  const nothing = () => undefined;
  const failures = [];
  const route = {
    timeLimit: 5000,
    config: { stallTimeout: STALL_MS },
    faults: { faultFor: nothing },
    logFailure: nothing,
  };
  const upstream = { inFlight: 0, pool: { send: () => ({ pause: nothing, resume: nothing, abort: nothing }) } };
  const sink = { start: () => true, data: () => clientKeepsUp, fail: ({ status }) => failures.push(status) };
  const attempt = new Attempt(route, { deadlineAt: Infinity, upload }, upstream, undefined, sink);
  attempt.start([]);
  attempt.onHead({ status: 200 });
  attempt.onData(Buffer.from('a'), false);
  const failuresAfter = (ms) => vi.advanceTimersByTime(ms) && [...failures];
  return { attempt, failuresAfter };
}

test('each chunk gives the upstream its whole time again', () => {
  const { attempt, failuresAfter } = replying();
  failuresAfter(STALL_MS - 1);
  attempt.onData(Buffer.from('b'), false);
  expect(failuresAfter(STALL_MS - 1)).toEqual([]);
  expect(failuresAfter(1)).toEqual([504]);
});

test.for([1, 699, 700, 1399, 5000])(
  'a client that resumes reading after %i ms gives the upstream its whole time again',
  (ms) => {
    const { attempt, failuresAfter } = replying({ clientKeepsUp: false });
    failuresAfter(ms);
    attempt.resume();
    expect(failuresAfter(STALL_MS - 1)).toEqual([]);
    expect(failuresAfter(1)).toEqual([504]);
  },
);

test('a reply that waits for more of the request has not stalled', () => {
  let endedAt = Infinity;
  const upload = {
    get progressAt() {
      return Math.min(endedAt, performance.now());
    },
    unpipe: () => undefined,
  };
  const { failuresAfter } = replying({ upload });
  failuresAfter(1399);
  endedAt = performance.now();
  expect(failuresAfter(STALL_MS - 1)).toEqual([]);
  expect(failuresAfter(1)).toEqual([504]);
});
