// A route's resilience policies hide a candidate's errors from users, and must not hide them from the gate.
import { expect, inject, test } from 'vitest';
import { origin } from '../support/servers.mjs';
import { createWorld, HOLDING } from '../support/world.mjs';

test.concurrent.for([
  ['retries', { policy: { retry: { wait: 0, attempts: 20, budget: '1000%' } } }],
  ['a breaker and a fallback', { policy: { breaker: { window: 4 }, fallback: { reply: { body: 'sorry' } } } }],
  ['a cache', { cache: { strategy: 'cache-first' }, policy: { fallback: { cache: true, reply: {} } } }],
])('a bad candidate is rolled back although %s keep every error from its users', async ([, route], context) => {
  const candidateAt = await origin(context, ({ nth }) => ({ status: nth % 3 === 1 ? 200 : 503 }));
  const world = await createWorld(context, inject('temporal'), {
    route,
    candidateAt,
    stable: { delayMs: 0 },
    release: HOLDING,
  });
  const { id } = await world.start();
  expect(await world.outcome(id)).toMatchObject({ outcome: 'rolled-back', reason: expect.stringMatching(/error/i) });
  expect(await world.dropped()).toEqual([]);
  expect(await world.serves(20)).toEqual({ v1: 20 });
});
