import { expect, test } from 'vitest';
import { until } from '../support/helpers.mjs';

test.for([
  ['TypeError', () => undefined.length],
  ['AssertionError', () => expect(1).toBe(2)],
])('until gives up at the first %s', async ([name, check]) => {
  let calls = 0;
  await expect(until('never', () => ++calls && check())).rejects.toMatchObject({ name });
  expect(calls).toBe(1);
});

test('until tries again after any other error', async () => {
  const errors = [new Error('ECONNREFUSED'), new TypeError('fetch failed', { cause: new Error('ECONNRESET') })];
  const check = () => (errors.length > 0 ? Promise.reject(errors.shift()) : 'up');
  expect(await until('it is up', check, { every: 1 })).toBe('up');
});
