import { expect, test } from 'vitest';
import { limitsAt } from '../../src/analysis/gate/limits.js';
import {
  addCustomReading,
  type CustomState,
  judgeCustomMetric,
  startCustomStep,
} from '../../src/analysis/gate/signals/custom.js';
import { fillQuery } from '../../src/common/template.js';
import { parseSpec } from '../../src/runtime/specs.js';
import { simulator } from '../support/simulate.mjs';

const steps = [5, 10, 25, 50];
const metricOf = (settings) =>
  parseSpec({
    service: 'a',
    metrics: {
      prometheus: { url: 'http://p' },
      custom: [{ name: 'conversion', query: 'c{s="{{side}}"}', ...settings }],
    },
  }).metrics.custom[0];

/** Plays a release. Each step has at least `hold` readings, and goes on until the metric has nothing against it. */
function release(metric, read, { hold = 1, limit = 60 } = {}) {
  let state: CustomState | undefined;
  let objection: ReturnType<typeof judgeCustomMetric>;
  let count = 0;
  for (const weight of steps) {
    const limits = limitsAt(weight, { steps });
    state = startCustomStep(state, 'warm');
    for (let inStep = 1; inStep <= hold || objection; inStep++) {
      state = addCustomReading(metric, state, read(weight, count++), weight, limits);
      objection = judgeCustomMetric(metric, state, weight, limits);
      if (objection?.verdict === 'fail' || count >= limit)
        return { end: objection?.verdict ?? 'wait', reason: objection?.reason, count };
    }
  }
  return { end: 'pass', count };
}

function conversions(seed, visits, stableRate, candidateRate) {
  const { sample } = simulator(seed);
  const rate = (count, chance) => sample(count, { errors: chance }, []).errors / count;
  return (weight) => ({
    stable: rate((visits * (100 - weight)) / 100, stableRate),
    candidate: rate((visits * weight) / 100, candidateRate),
  });
}

const mayFall = metricOf({ better: 'higher', maxChange: '10%' });
const share = (end, runs) => runs.filter((run) => run.end === end).length / runs.length;
const many = (visits, stable, candidate, options) =>
  Array.from({ length: 400 }, (_, seed) => release(mayFall, conversions(seed + 1, visits, stable, candidate), options));

test('conversion that holds is promoted, and conversion that falls by a quarter is not', () => {
  expect(share('pass', many(50_000, 0.05, 0.05))).toBeGreaterThan(0.99);
  const fallen = many(50_000, 0.05, 0.0375);
  expect(share('fail', fallen)).toBeGreaterThan(0.99);
  expect(fallen[0].reason).toMatch(
    /^conversion is 0\.03\d+ on the candidate and 0\.0[45]\d* on stable; the limit is 0\.04\d+, which is 10% lower/,
  );
});

test('right on the allowed change, each wrong verdict comes in at most 5% of releases', () => {
  const runs = many(50_000, 0.05, 0.045);
  expect(share('fail', runs)).toBeLessThanOrEqual(0.05);
  expect(share('pass', runs)).toBeLessThanOrEqual(0.05);
});

test('a run of zeros on a small candidate is no steady difference', () => {
  expect(share('fail', many(200, 0.02, 0.02, { hold: 15 }))).toBeLessThanOrEqual(0.02);
});

test('where less is better, a rise fails and nothing at all passes', () => {
  const metric = metricOf({ better: 'lower', maxChange: 20 });
  expect(release(metric, () => ({ stable: 10, candidate: 13 })).end).toBe('fail');
  expect(release(metric, () => ({ stable: 10, candidate: 11 })).end).toBe('pass');
  expect(release(metric, () => ({ stable: 0, candidate: 0 })).end).toBe('pass');
  expect(release(mayFall, () => ({ stable: 0, candidate: 0 })).end).toBe('wait');
});

test('a fixed limit fails on three of five readings, and not on one', () => {
  const metric = metricOf({ max: 100 });
  expect(release(metric, (_, i) => ({ candidate: i === 1 ? 500 : 50 })).end).toBe('pass');
  expect(release(metric, (_, i) => ({ candidate: i % 2 ? 50 : 500 }), { hold: 9 })).toEqual({
    end: 'fail',
    count: 5,
    reason: 'conversion is 500 on the candidate; the limit is at most 100',
  });
});

test('a failed reading never passes, and a report-only metric never decides', () => {
  expect(release(mayFall, () => ({ fault: 'NaN' }))).toMatchObject({
    end: 'wait',
    reason: 'no data for conversion: NaN',
  });
  const shown = metricOf({ better: 'higher', maxChange: 1, min: 5, reportOnly: true });
  for (const reading of [{ stable: 9, candidate: 1 }, { fault: 'NaN' }])
    expect(release(shown, () => reading, { hold: 9 }).end).toBe('pass');
});

test.each([
  [{}, 'needs better and maxChange, or min'],
  [{ better: 'higher' }, 'needs both better and maxChange'],
  [{ min: 2, max: 1 }, 'min must not be above max'],
  [{ max: 1, query: 'c{v="{{verison}}"}' }, 'unknown placeholder {{verison}}'],
  [{ max: 1, query: 'c_{{version}}' }, 'only inside a quoted string'],
  [{ better: 'lower', maxChange: 1, query: 'c' }, 'is the same for both sides'],
  [{ better: 'lower', maxChange: 1, query: 'rate(c{s="{{side}}"}[5m])' }, 'looks back 5m, so readings would overlap'],
])('the metric %j is refused', (settings, message) => {
  expect(() => metricOf(settings)).toThrow(message);
});

test('a version stays text in a query', () => {
  const values = { version: '1.0"} or x{a=\'{{side}}\\', window: '5000ms' };
  expect(fillQuery('m{a="{{version}}",b=~"{{ version }}"}[{{window}}]', (name) => values[name])).toBe(
    String.raw`m{a="1.0\x22} or x\x7ba=\x27\x7b\x7bside}}\x5c",b=~"1\x5c.0\x22\x5c} or x\x5c\x7ba=\x27\x5c\x7b\x5c\x7bside\x5c}\x5c}\x5c\x5c"}[5000ms]`,
  );
});
