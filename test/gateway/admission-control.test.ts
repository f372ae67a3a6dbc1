import { afterEach, expect, test, vi } from 'vitest';
import { AdmissionControl } from '../../src/gateway/proxy/admission-control.js';
import { RouteSide } from '../../src/gateway/routing/side.js';

afterEach(() => void vi.useRealTimers());

/** Makes a bulkhead of one slot, which is taken, and whose wait is longer than any deadline here. */
async function fullBulkhead() {
  const policy = { bulkhead: { limit: 1, wait: 3_600_000 } };
  const route = {
    config: { name: 'a' },
    policy,
    stable: new RouteSide('stable'),
    candidate: new RouteSide('candidate'),
  };
  const control = new AdmissionControl(route, () => undefined);
  return { control, holder: await control.admit('candidate', Infinity) };
}

test("a wait that outlasts its deadline is rejected as the candidate's error", async () => {
  vi.useFakeTimers();
  const { control } = await fullBulkhead();
  const waiting = control.admit('candidate', 500);
  await vi.advanceTimersByTimeAsync(501);
  expect(await waiting).toMatchObject({ by: 'bulkhead', countsAsError: true });
});

test('a slot that is granted just before its wait is cancelled is handed over, and not lost', async () => {
  const { control, holder } = await fullBulkhead();
  const client = new AbortController();
  const waiting = control.admit('candidate', 60_000, client.signal);
  holder.freeSlot();
  client.abort();
  expect(await waiting).toHaveProperty('freeSlot');
});
