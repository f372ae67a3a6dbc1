import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { backtestReportModel } from '../../src/report/backtest.js';
import { renderHtml } from '../../src/report/html/page.js';
import { backtest } from '../../src/scaling/backtest/backtest.js';
import { fixedPlan, hpaPlan, oraclePlan } from '../../src/scaling/backtest/baselines.js';
import { score } from '../../src/scaling/backtest/score.js';
import { parseBacktestFlags, parsePrometheusFlags } from '../../src/scaling/backtest/settings.js';
import { createScaler } from '../../src/scaling/engine/scaler.js';
import { root, scratch } from '../support/helpers.mjs';
import { DAY, dailyWave, HOUR, loads, MINUTE } from '../support/load-traces.mjs';
import { slipway } from '../support/processes.mjs';

const scenarioOf = (values, more = {}) => ({
  ...{ loads: Float64Array.from(values), capacity: 10, stepMs: HOUR, lead: 2, first: 1, min: 1, max: 100 },
  ...more,
});

describe('the simulation', () => {
  const scenario = scenarioOf([10, 10, 30, 30, 10, 20]);

  test('pays for a replica at once, serves with it after its start-up, and loses it at once', () => {
    expect(score(Float64Array.of(1, 3, 3, 3, 1, 1), scenario)).toMatchObject({
      replicaHours: expect.closeTo(11),
      unserved: (20 + 10) / 100,
      overloaded: 2 / 5,
      actions: 2,
      reversals: 1,
    });
  });

  test('the oracle and fixed capacity serve everything, and the oracle has no replica to spare', () => {
    expect([...fixedPlan(scenario)]).toEqual([3, 3, 3, 3, 3, 3]);
    const plan = oraclePlan(scenario);
    expect(score(plan, scenario).unserved).toBe(0);
    for (let i = 0; i < 5; i++) expect(score(plan.with(i, plan[i] - 1), scenario).unserved).toBeGreaterThan(0);
  });

  test('the HPA has its tolerance, its scale-down window and its limit on growth', () => {
    const plan = (values, stepMs) => [
      ...hpaPlan(scenarioOf(values, { stepMs }), { target: 0.5, windowMs: 3 * MINUTE }),
    ];
    expect(plan([50, 54, 60, 20, 20, 20], MINUTE)).toEqual([10, 10, 12, 12, 12, 4]);
    expect(plan([5, 100, 100, 100, 100], 15_000)).toEqual([1, 4, 8, 16, 20]);
  });
});

describe('a backtest', () => {
  const run = (points, flags = {}) =>
    backtest({ name: 'shop', points }, parseBacktestFlags({ capacity: '25', ...flags }));

  test('scores the decisions of createScaler after the first week, and beats the tuned HPA at equal cost', () => {
    const points = loads(14, dailyWave, { step: 15 * MINUTE, noise: 0.05 });
    const { trace, scores, alternatives } = run(points);
    const scaler = createScaler({ capacityPerReplica: 25, stepSeconds: 900, startupSeconds: 300, min: 1, max: 1000 });
    const paid = points.map((point) => scaler.observe(point).replicas).slice(7 * 96 - 1, -1);
    expect(trace.scoredFrom).toBe(points[0].time + 7 * DAY);
    expect(scores.slipway.replicaHours).toBeCloseTo(paid.reduce((a, b) => a + b) / 4);
    expect(scores.tunedHpa.replicaHours / scores.slipway.replicaHours).toBeCloseTo(1, 1);
    expect(scores.slipway.unserved).toBeLessThan(scores.tunedHpa.unserved / 2);
    expect(scores.oracle.replicaHours).toBeLessThan(scores.slipway.replicaHours);
    const [given, lower, higher] = alternatives.tried.map(({ replicaHours }) => replicaHours);
    expect(lower).toBeLessThan(given);
    expect(given).toBeLessThan(higher);
  });

  test('suggests a higher maximum when the given one cut decisions short', () => {
    const { suggestions } = run(loads(2, dailyWave), { max: '30' });
    const { value, why } = suggestions.find(({ setting }) => setting === 'max');
    expect(Number(value)).toBeGreaterThanOrEqual(75);
    expect(why).toMatch(/the maximum cut \d+ decisions short/);
  });

  test.each([
    ['no load at all', loads(1, () => 0)],
    ['ten points', loads(1, dailyWave).slice(0, 10)],
    ['a gap of weeks', [...loads(1, dailyWave), ...loads(1, dailyWave, { start: Date.UTC(2025, 2, 1) })]],
  ])('reports %s with real numbers', (_, points) => {
    expect(renderHtml(backtestReportModel(run(points, { min: '0' })))).not.toMatch(/NaN|Infinity|undefined/);
  });

  test.each([
    [{ capacity: undefined }, '--capacity is required'],
    [{ capacity: 'ten' }, '--capacity must be the load that one replica can serve, as a number above 0, not "ten"'],
    [{ startup: '5' }, '--startup must be a duration with its unit'],
    [{ maxStepIn: '0' }, '--max-step-in must be a whole number'],
    [{ scaleOutAbove: '5' }, '--scale-out-above and --scale-in-below go together'],
  ])('refuses %o', (flags, message) => {
    expect(() => parseBacktestFlags({ capacity: '25', ...flags })).toThrow(message);
  });

  test('a credential for Prometheus must be a secret', () => {
    const flags = { prometheus: 'http://127.0.0.1:9090/', query: 'up' };
    expect(parsePrometheusFlags(flags, ['Authorization: secret:TOKEN']).headers).toEqual({
      Authorization: { secret: 'TOKEN' },
    });
    expect(() => parsePrometheusFlags(flags, ['Authorization: Bearer abc'])).toThrow(
      '--header Authorization must be secret:NAME',
    );
  });
});

describe('the command', () => {
  test('backtests the example, and says that it is generated', async (context) => {
    const html = join(scratch(context).dir, 'report.html');
    const args = [
      'backtest',
      join(root, 'examples/generated-load.csv'),
      '--capacity',
      '50',
      '--json',
      '--report',
      html,
    ];
    const { code, json } = await slipway(context, args).exited;
    expect(code).toBe(0);
    expect(json().trace).toMatchObject({ generated: true, points: 4032, stepMs: 5 * MINUTE });
    expect(Object.keys(json().scores)).toEqual(['slipway', 'hpa', 'tunedHpa', 'fixed', 'oracle']);
    expect(readFileSync(html, 'utf8')).toContain('This load is generated, not measured.');
  });

  test.for([
    [[], 'Give one source of load'],
    [['no-such.csv'], 'no-such.csv: no such file'],
    [['load.csv', '--query', 'up'], '--query needs --prometheus'],
  ])('exits with 2 for %j', async ([args, message], context) => {
    const ended = await slipway(context, ['backtest', '--capacity', '5', ...args]).exited;
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });
});
