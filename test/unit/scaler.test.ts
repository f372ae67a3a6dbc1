import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { hpaPlan } from '../../src/scaling/backtest/baselines.js';
import { score } from '../../src/scaling/backtest/score.js';
import { ScalingEngine } from '../../src/scaling/engine/engine.js';
import { createScaler } from '../../src/scaling/engine/scaler.js';
import { checkDemand, checkPolicy, demandShape, policyShape } from '../../src/spec/service/scaling.js';
import { DAY, dailyWave, HOUR, loads, MINUTE, MONDAY, normalGenerator, officeHours } from '../support/load-traces.mjs';

const LOAD = { name: 'load', capacityPerReplica: 50 };
const policySchema = z.strictObject(policyShape).superRefine(checkPolicy);
const policyOf = (keys = {}) => policySchema.parse({ max: 1000, every: '5m', ...keys });
const throughJson = (data) => JSON.parse(JSON.stringify(data));
const counts = (decisions) => decisions.map(({ replicas }) => replicas);
const play = (engine, points) => points.map(({ time, load }) => engine.decide({ time, readings: { load } }));

/** Returns an engine that has seen a steady load for a day. `next` gives it one more reading. */
function steady(load, keys = {}, demands = [LOAD]) {
  const policy = policyOf(keys);
  const engine = new ScalingEngine(policy, demands);
  const history = loads(1, () => load, { step: policy.every, start: MONDAY - DAY });
  for (const { name } of demands) engine.learn(name, history);
  let time = MONDAY - policy.every;
  function next(reading, live = {}) {
    time += policy.every;
    return engine.decide({ time, readings: { load: reading }, ...live });
  }
  return { engine, next, repeat: (count, reading) => Array.from({ length: count }, () => next(reading)) };
}

describe('the decision', () => {
  test('has the replicas ready when the daily rise comes, and not hours before', () => {
    const points = loads(8, officeHours, { noise: 0.02 });
    const decisions = play(new ScalingEngine(policyOf({ startup: '20m' }), [LOAD]), points);
    const nine = (7 * DAY + 9 * HOUR) / (5 * MINUTE);
    expect(Math.min(...counts(decisions.slice(nine - 5, nine)))).toBeGreaterThanOrEqual(20);
    expect(decisions[nine - 24].replicas).toBeLessThanOrEqual(6);
    expect(decisions[nine - 5]).toMatchObject({
      mode: 'predictive',
      horizon: points[nine].time,
      reason: expect.stringMatching(/^load is \d+ and may reach [\d,]+ within 25m: \d+ replicas wanted$/),
    });
    expect(decisions[nine - 5].confidence).toBeGreaterThan(0.7);
    expect(decisions.filter(({ replicas }, i) => 50 * replicas < points[i].load)).toEqual([]);
  });

  test('runs ahead of a spike that is still growing, and scales in afterwards', () => {
    const { next, repeat } = steady(1000, { every: '1m' });
    const rising = [1200, 1400, 1600, 1800].map((load) => next(load));
    expect(50 * rising[3].replicas).toBeGreaterThan(2200);
    expect(repeat(120, 1000).at(-1).replicas).toBeLessThanOrEqual(22);
  });

  test('follows the metric that asks for most; one that fails blocks only a scale-in', () => {
    const { next } = steady(1000, {}, [LOAD, { name: 'queue', capacityPerReplica: 25 }]);
    const both = (readings) => next(undefined, { readings });
    expect(both({ load: 1000, queue: 1000 })).toMatchObject({ replicas: 40, reason: expect.stringMatching(/^queue/) });
    for (let i = 0; i < 5; i++) expect(both({ load: 1000 })).toMatchObject({ replicas: 40, mode: 'holding' });
    expect(both({ load: 3000 }).replicas).toBeGreaterThanOrEqual(60);
  });

  test('with thresholds, stays between them and otherwise goes to their middle', () => {
    const { next } = steady(1000, { cooldown: { in: 0 } }, [{ name: 'load', scaleOutAbove: 70, scaleInBelow: 30 }]);
    expect(counts([14, 15, 33, 34].map((current) => next(1000, { current })))).toEqual([20, 15, 33, 20]);
  });

  test('waits out both cooldowns, and keeps to both step limits', () => {
    const growing = steady(1000, { cooldown: { out: '10m' }, maxStep: { out: 4 } });
    const up = [growing.next(1000, { current: 10 }), ...growing.repeat(4, 1000)];
    expect(counts(up)).toEqual([14, 14, 18, 18, 20]);
    expect(up.map(({ limitedBy }) => limitedBy)).toEqual(['step', 'cooldown', 'step', 'cooldown', undefined]);
    const shrinking = steady(1000, { cooldown: { in: '10m' }, maxStep: { in: 4 } });
    expect(counts([shrinking.next(1000, { current: 30 }), ...shrinking.repeat(4, 1000)])).toEqual([30, 30, 26, 22, 20]);
  });

  test('reaches a minimum of 0 when there is no load, and leaves it when there is', () => {
    const { next } = steady(0, { min: 0 });
    expect(next(0).replicas).toBe(0);
    expect(next(1).replicas).toBe(1);
  });

  test.each([
    ['2025-03-28T21:45+01:00', 1],
    ['2025-03-29T21:45+01:00', 1],
    ['2025-03-29T21:55+01:00', 9],
    ['2025-03-30T05:55+02:00', 9],
    ['2025-03-30T06:00+02:00', 1],
    ['2025-03-30T23:00+02:00', 1],
  ])('a floor for Saturday night, over a clock change, at %s gives %i', (time, replicas) => {
    const schedule = [{ days: ['sat'], from: '22:00', to: '06:00', min: 9 }];
    const engine = new ScalingEngine(policyOf({ timezone: 'Europe/Berlin', schedule }), [LOAD]);
    expect(engine.decide({ time: Date.parse(time), readings: { load: 1 } }).replicas).toBe(replicas);
  });

  test('a scale-in window only holds: an older, higher recommendation adds nothing', () => {
    const engine = new ScalingEngine(policyOf({ every: '1m', maxStep: { out: 1 } }), [
      { name: 'load', capacityPerReplica: 1.2 },
    ]);
    const decisions = [
      [21, 16],
      [17, 17],
      [14, 17],
    ].map(([load, current], i) => engine.decide({ time: MONDAY + i * MINUTE, readings: { load }, current }));
    expect(decisions.map(({ wanted }) => wanted)).toEqual([21, 17, 14]);
    expect(counts(decisions)).toEqual([17, 17, 17]);
  });

  test('says when the maximum, or the live limit of the target, cuts it short', () => {
    const { next } = steady(800, { max: 10 });
    expect(next(800)).toMatchObject({ replicas: 10, wanted: 16, limitedBy: 'max' });
    expect(next(800).reason).toMatch(/16 replicas wanted, but the maximum is 10$/);
    expect(next(800, { ceiling: 8 })).toMatchObject({ replicas: 8, wanted: 16, limitedBy: 'ceiling' });
    expect(next(800, { floor: 12 })).toMatchObject({ replicas: 12, limitedBy: 'floor' });
  });

  test('changes direction less often than the HPA on load that is nearly all noise', () => {
    const normal = normalGenerator(11);
    const points = loads(10, () => 600 * Math.exp(0.7 * normal()));
    const values = Float64Array.from(points, ({ load }) => load);
    const scenario = { loads: values, capacity: 50, stepMs: 5 * MINUTE, lead: 2, first: 576, min: 1, max: 1000 };
    const own = score(Float64Array.from(counts(play(new ScalingEngine(policyOf(), [LOAD]), points))), scenario);
    const hpa = score(hpaPlan(scenario, { target: 0.7, windowMs: 5 * MINUTE }), scenario);
    expect(own.reversals).toBeLessThan(hpa.reversals / 2);
    expect(own.overloaded).toBeLessThan(0.02);
  });
});

describe('bad and suspect data', () => {
  test.each([
    [undefined, 'load has no reading: nothing shrinks'],
    [{ fault: 'Prometheus answered 503' }, 'load has no reading (Prometheus answered 503): nothing shrinks'],
    ...[Number.NaN, Infinity, -Infinity, -1, 1e308].map((value) => [
      value,
      `load reads ${value}, which is no load: nothing shrinks`,
    ]),
  ])('%o holds for as long as it lasts, and says so', (reading, reason) => {
    const { next, repeat } = steady(1000);
    expect(next(1000).replicas).toBe(20);
    for (const one of repeat(24, reading))
      expect(one).toMatchObject({ replicas: 20, mode: 'holding', confidence: 0, reason });
    expect(next(1000)).toMatchObject({ replicas: 20, mode: 'predictive' });
  });

  test('values that are no load teach nothing', () => {
    const points = loads(3, dailyWave, { noise: 0.05 });
    const junk = [Number.NaN, Infinity, -1, 1e308];
    const withJunk = new ScalingEngine(policyOf(), [LOAD]);
    const gapped = new ScalingEngine(policyOf(), [LOAD]);
    withJunk.learn('load', points.map((point, i) => ({ ...point, load: junk[i % 50] ?? point.load })).reverse());
    gapped.learn(
      'load',
      points.filter((_, i) => i % 50 >= junk.length),
    );
    expect(withJunk.save()).toEqual(gapped.save());
  });

  test('any readings at any times give a whole number within the limits, and a state that JSON keeps', () => {
    const load = fc.oneof(fc.double(), fc.nat(2000), fc.constantFrom(0, 1e-300, 1e18));
    const gap = fc.constantFrom(HOUR, HOUR, HOUR, HOUR, HOUR, 0, -HOUR, 7 * MINUTE, 30 * DAY);
    const property = fc.property(fc.array(fc.tuple(gap, load), { minLength: 250, maxLength: 300 }), (steps) => {
      const engine = new ScalingEngine(policyOf({ min: 2, max: 90, every: '1h' }), [LOAD]);
      let time = MONDAY;
      const broken = steps.filter(([later, reading]) => {
        time += later;
        const { replicas, wanted, confidence } = engine.decide({ time, readings: { load: reading } });
        return !(
          Number.isInteger(replicas + wanted) &&
          replicas >= 2 &&
          replicas <= 90 &&
          confidence >= 0 &&
          confidence <= 1
        );
      });
      expect(broken).toEqual([]);
      expect(
        JSON.stringify(engine.save(), (_, value) =>
          typeof value === 'number' && !Number.isFinite(value) ? 'lost' : value,
        ),
      ).not.toContain('"lost"');
    });
    fc.assert(property, { seed: 1, numRuns: 20 });
  });

  test('an outage shrinks nothing, and the rush after it is met in bounded steps', () => {
    const { next, repeat } = steady(1000, { every: '1m', maxStep: { out: 5 } });
    next(1000);
    const outage = repeat(20, 200);
    expect(counts(outage)).toEqual(Array(20).fill(20));
    expect(outage[19].reason).toMatch(/taken for an outage for 11m more/);
    const rush = counts(repeat(60, 1500));
    expect(rush.slice(0, 2)).toEqual([25, 30]);
    expect(Math.max(...rush)).toBeLessThanOrEqual(45);
    expect(Math.min(...rush.slice(1))).toBeGreaterThanOrEqual(30);
  });

  test('readings that arrive out of order shrink nothing', () => {
    const { next } = steady(1000, { cooldown: { in: 0 } });
    next(1000);
    expect(next(900, { time: MONDAY - HOUR, current: 30 })).toMatchObject({ replicas: 30, mode: 'holding' });
  });
});

describe('history', () => {
  test('with an hour of it, the scaler is reactive and says what it lacks', () => {
    const decisions = play(
      new ScalingEngine(policyOf({ every: '1m' }), [LOAD]),
      loads(1 / 24, () => 1000, { step: MINUTE }),
    );
    expect(decisions.at(-1)).toMatchObject({ replicas: 24, mode: 'reactive', confidence: 0 });
    expect(decisions.at(-1).reason).toMatch(/a forecast needs 2h6m more of history/);
  });

  test('a constant load gets just what it needs', () => {
    expect(new Set(counts(steady(1000).repeat(900, 1000)))).toEqual(new Set([20]));
  });

  test.each([3, 0.3])('a lasting shift to %f times the load is followed within hours', (factor) => {
    const shift = 8 * DAY + 10 * HOUR;
    const points = loads(10, (ms) => dailyWave(ms) * (ms < shift ? 1 : factor), { noise: 0.02 });
    const from = (shift + 3 * HOUR) / (5 * MINUTE);
    const plan = counts(play(new ScalingEngine(policyOf(), [{ ...LOAD, capacityPerReplica: 10 }]), points));
    const spare = points.slice(from).map(({ load }, i) => (10 * plan[from + i - 2]) / load);
    expect(spare.filter((ratio) => ratio < 1).length / spare.length).toBeLessThan(0.03);
    expect(spare.reduce((a, b) => a + b) / spare.length).toBeLessThan(1.25);
  });

  test('with steps under a minute, the forecast from before a long gap is not used after it', () => {
    const { next } = steady(1000, { every: '30s', cooldown: { in: 0 } });
    expect(next(600, { time: MONDAY + DAY })).toMatchObject({ mode: 'reactive', replicas: 15 });
  });
});

describe('a saved engine', () => {
  test.each([
    ['5m', 9],
    ['20s', 0.5],
  ])('goes on with the same decisions at a step of %s, through outages and cooldowns', (every, days) => {
    const policy = policyOf({ every, timezone: 'America/New_York', cooldown: { in: '30m', out: '10m' } });
    const outages = (ms) => dailyWave(ms) * (ms % (4 * HOUR) > 3.7 * HOUR ? 0.1 : 1);
    const points = loads(days, outages, { step: policy.every, noise: 0.05, start: Date.UTC(2025, 2, 4) });
    const unbroken = new ScalingEngine(policy, [LOAD]);
    let restored = new ScalingEngine(policy, [LOAD]);
    for (let i = 0; i < points.length; i += 47) {
      restored = new ScalingEngine(policy, [LOAD], throughJson(restored.save()));
      expect(play(restored, points.slice(i, i + 47))).toEqual(play(unbroken, points.slice(i, i + 47)));
    }
    expect(restored.save()).toEqual(unbroken.save());
  });

  test('keeps what it learned when the step and the start-up change', () => {
    const before = new ScalingEngine(policyOf(), [LOAD]);
    before.learn('load', loads(8 + 8.5 / 24, officeHours, { noise: 0.02 }));
    const after = new ScalingEngine(policyOf({ every: '10m', startup: '20m' }), [LOAD], throughJson(before.save()));
    const [decision] = play(after, [{ time: MONDAY + 8 * DAY + 8.5 * HOUR, load: 200 }]);
    expect(decision.mode).toBe('predictive');
    expect(decision.replicas).toBeGreaterThanOrEqual(19);
  });

  test('stays under 200 KB with more minutes than it keeps', () => {
    const engine = new ScalingEngine(policyOf({ every: '1m', startup: '1h' }), [LOAD]);
    engine.learn(
      'load',
      loads(24, dailyWave, { step: MINUTE, noise: 0.05 }).filter((_, i) => i % 1440 < 200),
    );
    expect(JSON.stringify(engine.save()).length).toBeLessThan(200_000);
  });
});

describe('settings', () => {
  const options = { capacityPerReplica: 50, stepSeconds: 300, startupSeconds: 300, min: 1, max: 1000 };

  test('createScaler decides as a spec with no settings does', () => {
    const points = loads(2, (ms) => (ms % DAY > 23 * HOUR ? 10 : dailyWave(ms)), { step: MINUTE, noise: 0.1 });
    const scaler = createScaler({ ...options, stepSeconds: 60 });
    const engine = new ScalingEngine(policySchema.parse({ max: 1000 }), [LOAD]);
    expect(counts(points.map(scaler.observe))).toEqual(counts(play(engine, points)));
  });

  test.each([
    [{ capacityPerReplica: 0 }, 'capacityPerReplica must be a number above 0, not 0'],
    [{ stepSeconds: undefined }, 'stepSeconds must be from 1 to 3600, not undefined'],
    [{ min: 5, max: 3 }, 'max must be a whole number from 5 up, not 3'],
    [{ quantile: 0.99 }, 'quantile must be from 50 to 99.99, not 0.99'],
    [{ timezone: 'Mars/Olympus' }, 'timezone must be a time zone such as Europe/Berlin, not Mars/Olympus'],
  ])('createScaler refuses %o', (wrong, message) => {
    expect(() => createScaler({ ...options, ...wrong })).toThrow(message);
  });

  test('a spec may not contradict itself', () => {
    expect(() => policyOf({ min: 5, max: 3 })).toThrow('must be at most max, 3, not 5');
    expect(() => policyOf({ schedule: [{ min: 2000 }] })).toThrow('must be at most max, 1000, not 2000');
    const demand = z.object(demandShape).superRefine(checkDemand);
    expect(() => demand.parse({ capacityPerReplica: 5, scaleOutAbove: 7 })).toThrow('needs either capacityPerReplica');
    expect(() => demand.parse({ scaleOutAbove: 3, scaleInBelow: 7 })).toThrow('must be below scaleOutAbove');
  });
});
