import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkWrite, recordAfter } from '../../src/gateway/state/fencing.js';
import { compareFences } from '../../src/runs/fence.js';
import { split } from '../support/gateways.mjs';

const stable = { url: 'http://a' };
const candidate = { url: 'http://b' };
const apply = (record, write, now) => (checkWrite(record, write, now) ? record : recordAfter(record, write, [], now));

test('in whatever order the writes of a release arrive, and however often, the rollback stands', () => {
  const writes = [5, 10, 25, 50].map((weight, i) =>
    split({ stable, candidate, weight, sequence: i + 1, afterLapse: i === 2 }),
  );
  const rollback = split({ stable, sequence: Number.MAX_SAFE_INTEGER, afterLapse: true });
  const arrivals = fc.array(fc.tuple(fc.constantFrom(...writes), fc.nat(100_000)), { maxLength: 12 });
  fc.assert(
    fc.property(arrivals, arrivals, (before, after) => {
      let record;
      let now = 0;
      for (const [write, delay] of [...before, [rollback, 1], ...after]) {
        now += delay;
        const next = apply(record, write, now);
        if (record) expect(compareFences(next.fence, record.fence)).toBeGreaterThanOrEqual(0);
        record = next;
      }
      expect(record.candidate).toBeNull();
    }),
    { seed: 1, numRuns: 500 },
  );
});

const held = apply(undefined, split({ stable, candidate, epoch: 2, sequence: 2, leaseMs: 1000 }), 0);

test.each([
  ['a repeat renews', { sequence: 2 }, 500, undefined],
  ['an earlier write', { sequence: 1 }, 500, 'stale'],
  ['another owner, while the lease lives', { owner: 'b', epoch: 3 }, 500, 'held'],
  ['another owner, once it has lapsed', { owner: 'b', epoch: 3 }, 1000, undefined],
  ['another owner that read the same epoch', { owner: 'b', sequence: 9 }, 1000, 'stale'],
  ['a repeat after the lapse', { sequence: 2, afterLapse: true }, 1000, 'lapsed'],
  ['a new write that does not know of the lapse', { sequence: 3 }, 1000, 'lapsed'],
  ['a new write that does', { sequence: 3, afterLapse: true }, 1000, undefined],
])('%s', (_, write, now, refused) => {
  expect(checkWrite(held, split({ stable, candidate, epoch: 2, ...write }), now)?.refused).toBe(refused);
});

test('a repeat changes nothing but the lease', () => {
  const renewed = apply(held, split({ stable, candidate, epoch: 2, sequence: 2, weight: 99, leaseMs: 1000 }), 500);
  expect(renewed.candidate).toMatchObject({ weight: 50, expiresAt: 1500 });
});
