// On a fake clock, since what matters is where in its period the timer is. Real sockets are in gateway/fidelity.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Attempt } from '../../src/gateway/proxy/attempt.js';

const STALL_MS = 700;
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function replying({ takes = true, upload } = {}) {
  const nothing = () => undefined;
  const failures = [];
  const route = {
    timeLimit: 5000,
    config: { stallTimeout: STALL_MS },
    faults: { striking: nothing },
    complain: nothing,
  };
  const upstream = { inFlight: 0, pool: { send: () => ({ pause: nothing, resume: nothing, abort: nothing }) } };
  const sink = { start: () => true, data: () => takes, fail: ({ status }) => failures.push(status) };
  const attempt = new Attempt(route, { deadlineAt: Infinity, upload }, upstream, undefined, sink);
  attempt.start([]);
  attempt.onHead({ status: 200 });
  attempt.onData(Buffer.from('a'), false);
  const after = (ms) => vi.advanceTimersByTime(ms) && [...failures];
  return { attempt, after };
}

test('each chunk gives the upstream its whole time again', () => {
  const { attempt, after } = replying();
  after(STALL_MS - 1);
  attempt.onData(Buffer.from('b'), false);
  expect([after(STALL_MS - 1), after(1)]).toEqual([[], [504]]);
});

test.for([1, 699, 700, 1399, 5000])('so does a client that reads on after %i ms', (ms) => {
  const { attempt, after } = replying({ takes: false });
  after(ms);
  attempt.resume();
  expect([after(STALL_MS - 1), after(1)]).toEqual([[], [504]]);
});

test('a reply that waits for more of the request has not stalled', () => {
  let endedAt = Infinity;
  const upload = {
    get movedAt() {
      return Math.min(endedAt, performance.now());
    },
    withhold: () => undefined,
  };
  const { after } = replying({ upload });
  after(1399);
  endedAt = performance.now();
  expect([after(STALL_MS - 1), after(1)]).toEqual([[], [504]]);
});
