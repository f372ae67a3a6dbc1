import { describe, expect, test } from 'vitest';
import { arima } from '../../src/scaling/forecast/arima.js';
import { fitArima } from '../../src/scaling/forecast/arima-fit.js';
import { LocalClock } from '../../src/scaling/forecast/clock.js';
import { LoadHistory } from '../../src/scaling/forecast/history.js';
import { holtWinters } from '../../src/scaling/forecast/holt-winters.js';
import { naive } from '../../src/scaling/forecast/model.js';
import { packValues, quantise, unpackValues } from '../../src/scaling/forecast/packing.js';
import { seasonalNaive } from '../../src/scaling/forecast/seasonal-naive.js';
import { dailyAndWeekly } from '../../src/scaling/forecast/seasonal-regression.js';
import { LoadSeries } from '../../src/scaling/forecast/series.js';
import { trendRegression } from '../../src/scaling/forecast/trend.js';
import { DAY, dailyWave, HOUR, loads, MINUTE, MONDAY, normalGenerator, officeHours } from '../support/load-traces.mjs';

const STEP = 15 * MINUTE;
const UTC = new LocalClock('UTC');
const weekdays = (ms) => (ms % (7 * DAY) < 5 * DAY ? officeHours(ms) : 200);
const sample = (days, shape, options = {}) => loads(days, shape, { step: STEP, ...options });

/** Returns a model's mean error an hour ahead, over the last quarter of the points, which its fits have not seen. */
function errorOf(model, points) {
  const task = { history: new LoadHistory(STEP, UTC), horizon: 4 };
  const state = model.start();
  const from = Math.floor(0.75 * points.length);
  let total = 0;
  points.slice(0, -4).forEach(({ time, load }, i) => {
    task.history.set(time / STEP, load);
    if (i === from >> 1 || i === from) model.fit(state, task);
    const forecast = model.step(state, task);
    if (i >= from) total += Math.abs(points[i + 4].load - forecast);
  });
  return total / (points.length - 4 - from);
}

function arma(count, ar, ma) {
  const normal = normalGenerator(7);
  const values = [0, 0];
  const shocks = Array.from({ length: count }, normal);
  for (let t = 2; t < count; t++) {
    values.push(ar.reduce((sum, c, i) => sum + c * values[t - 1 - i], shocks[t] + ma * shocks[t - 1]));
  }
  return values;
}

describe('each forecaster, on the load that it is for', () => {
  const swings = arma(1920, [1.4, -0.95], 0);

  test.each([
    ['seasonal naive finds the week', seasonalNaive, sample(28, weekdays), 0.001],
    ['Holt-Winters follows a growing day', holtWinters, sample(12, (ms) => dailyWave(ms) + (40 * ms) / DAY), 0.1],
    ['trend regression carries a ramp on', trendRegression, sample(4, (ms) => 100 + ms / MINUTE), 0.01],
    ['ARIMA follows swings with no season', arima, sample(20, (ms) => 100 + swings[ms / STEP]), 0.3],
    ['daily and weekly follows a working week', dailyAndWeekly, sample(28, weekdays, { noise: 0.01 }), 0.5],
  ])('%s', (_, model, points, share) => {
    expect(errorOf(model, points)).toBeLessThan(share * errorOf(naive, points));
  });

  test('ARIMA recovers the orders and coefficients of a known process', () => {
    const near = (value) => expect.closeTo(value, 1);
    const values = arma(2000, [0.7], 0.4);
    expect(fitArima(Float64Array.from(values))).toMatchObject({ differences: 0, ar: [near(0.7)], ma: [near(0.4)] });
    let sum = 0;
    const summed = Float64Array.from(arma(2000, [0.5], 0), (value) => {
      sum += value + 2;
      return sum;
    });
    expect(fitArima(summed)).toMatchObject({ differences: 1, mean: expect.closeTo(2, 0), ar: [near(0.5)], ma: [] });
  });
});

/** Forecasts half an hour ahead after each point. Returns the forecasts by the time that they are for. */
function forecastAlong(points, { quantile = 0.99, clock = UTC } = {}) {
  const series = new LoadSeries({ stepMs: STEP, startupMs: STEP }, quantile, clock);
  const made = new Map();
  for (const { time, load } of points) {
    series.add(time, load);
    made.set(time + 2 * STEP, series.forecast());
  }
  return { made, accuracy: series.forecaster.accuracy() };
}

describe('the blend', () => {
  test('beats "same as now" on a daily curve, and loses little to it on a random walk', () => {
    expect(forecastAlong(sample(14, dailyWave, { noise: 0.01 })).accuracy.relativeError).toBeLessThan(0.35);
    const normal = normalGenerator(3);
    let level = 5000;
    const walk = sample(14, () => {
      level += 30 * normal();
      return level;
    });
    expect(forecastAlong(walk).accuracy.relativeError).toBeLessThan(1.05);
  });

  test('expects no rise on Saturday morning, and expects one on Monday', () => {
    const { made } = forecastAlong(sample(22, weekdays, { noise: 0.02 }));
    expect(made.get(MONDAY + 19 * DAY + 9 * HOUR).load).toBeLessThan(300);
    expect(made.get(MONDAY + 21 * DAY + 9 * HOUR).load).toBeGreaterThan(800);
  });

  test('learns a new daily shape within a week', () => {
    const points = sample(18, (ms) => officeHours(ms < 10 * DAY ? ms : ms + 3 * HOUR), { noise: 0.02 });
    const opening = points[0].time + 17 * DAY + 6 * HOUR;
    expect(forecastAlong(points).made.get(opening).load).toBeGreaterThan(800);
  });

  test.each([
    ['a gap', () => undefined, 1.5],
    ['an outage', () => 0, 1.5],
    // It might be a new daily job, so the bound does widen at that hour.
    ['a spike', (load) => 1000 * load, 2],
  ])('does not expect %s again the next day', (_, change, widest) => {
    const clean = sample(11, dailyWave, { noise: 0.02 });
    const from = clean[0].time + 9 * DAY + 11 * HOUR;
    const points = clean
      .map(({ time, load }) => ({ time, load: time >= from && time < from + HOUR ? change(load) : load }))
      .filter(({ load }) => load !== undefined);
    const { made } = forecastAlong(points);
    for (let time = from + DAY - HOUR; time < from + DAY + 2 * HOUR; time += STEP) {
      const expected = dailyWave(time - clean[0].time);
      expect(Math.abs(made.get(time).load / expected - 1)).toBeLessThan(0.08);
      expect(made.get(time).upper).toBeLessThan(widest * expected);
    }
  });

  describe.each([
    ['normal', (noise) => 1 + 0.05 * noise],
    ['skewed', (noise) => Math.exp(0.6 * noise)],
  ])('with %s noise', (_, factor) => {
    test.each([
      [0.8, 0.025],
      [0.95, 0.015],
      [0.99, 0.006],
    ])('the bound for %f holds that often', (quantile, within) => {
      const normal = normalGenerator(5);
      const points = sample(35, (ms) => dailyWave(ms) * factor(normal()));
      const { made } = forecastAlong(points, { quantile });
      const scored = points.slice((7 * DAY) / STEP);
      const held = scored.filter(({ time, load }) => load <= made.get(time).upper).length / scored.length;
      expect(Math.abs(held - quantile)).toBeLessThan(within);
    });
  });
});

describe('time zones', () => {
  test.each([
    ['Europe/Berlin', '2025-03-30T00:59Z', 1],
    ['Europe/Berlin', '2025-03-30T01:00Z', 2],
    ['America/New_York', '2025-11-02T05:59Z', -4],
    ['America/New_York', '2025-11-02T06:00Z', -5],
    ['Asia/Kathmandu', '2025-01-05T23:00Z', 5.75],
    ['Pacific/Kiritimati', '2025-01-05T12:00Z', 14],
    ['Australia/Lord_Howe', '2025-04-05T15:00Z', 10.5],
  ])('%s at %s is %f hours ahead', (zone, time, hours) => {
    expect(new LocalClock(zone).offset(Date.parse(time))).toBe(hours * HOUR);
  });

  test.each([
    ['forward', '2025-03-15T00:00Z', '2025-03-31T09:00+02:00'],
    ['back', '2025-10-11T00:00Z', '2025-10-27T09:00+01:00'],
  ])('the day after clocks go %s, the office still opens at nine', (_, first, nine) => {
    const clock = new LocalClock('Europe/Berlin');
    const start = Date.parse(first);
    const opening = Date.parse(nine);
    const points = sample(17, (ms) => officeHours(clock.timeOfDay(start + ms)), { start, noise: 0.02 });
    const around = ({ made }) => [opening - STEP, opening].map((time) => Math.round(made.get(time).load / 200));
    expect(around(forecastAlong(points, { clock }))).toEqual([1, 5]);
    expect(around(forecastAlong(points))).not.toEqual([1, 5]);
  });
});

test('a saved history is exact, gaps included', () => {
  const values = [0, 1e-9, 0.1, Number.NaN, 12_345.678, 1e9].map(quantise);
  expect([...unpackValues(packValues(values))]).toEqual(values);
  expect(values[4] / 12_345.678).toBeCloseTo(1, 4);
});
