import { expect, test } from 'vitest';
import { judgeDrill, whyDrillFailed } from '../../src/availability/drill/verdict.js';

const plan = {
  probes: { home: { critical: true } },
  settings: {
    probes: ['home'],
    fault: [{ gateway: {} }],
    every: 200,
    steady: 1000,
    stop: {},
    expect: { failoverWithin: 3000 },
  },
};
const rounds = (from, to, down) => Array.from({ length: (to - from) / 200 + 1 }, (_, i) => [from + 200 * i, 5, down]);
const evidenceOf = (...stretches) => ({
  rounds: [...rounds(8000, 9800, 0), ...stretches.flat()],
  details: { home: 'answered 502' },
  injections: [{ from: 10_000, to: 10_000 }],
  states: [{ tookHold: true }],
});

test('the time in which no worker watched is not downtime', () => {
  const evidence = evidenceOf(rounds(10_000, 10_400, 1), rounds(18_000, 20_000, 0));
  expect(whyDrillFailed(plan, evidence)).toBeUndefined();
  expect(judgeDrill(plan, evidence)).toMatchObject({
    outcome: 'inconclusive',
    reason: expect.stringMatching(/no worker watched it/),
  });
  expect(whyDrillFailed(plan, { ...evidence, blamesGaps: true })).toMatch(/^no failover: requests still failed 4.2/);
});

test('a failure that is seen after the gap still fails the drill', () => {
  const evidence = evidenceOf(rounds(10_000, 10_400, 1), rounds(18_000, 18_400, 1));
  expect(judgeDrill(plan, evidence, { outcome: 'failed', reason: whyDrillFailed(plan, evidence) }).reason).toMatch(
    /^no failover: requests still failed 8.5/,
  );
});
