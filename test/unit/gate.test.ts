import { describe, expect, test } from 'vitest';
import { createGate } from '../../src/analysis/gate/create-gate.js';
import { COARSE, FINE, play, simulator } from '../support/simulate.mjs';

const steps = [5, 10, 25, 50];
const release = (seed, conditions, limit) => play(createGate({ steps }), steps, seed, conditions, limit);
const fiveReleases = (conditions, limit) => [1, 2, 3, 4, 5].map((seed) => release(seed, conditions, limit));
const allWith = (end) => Array(5).fill(expect.objectContaining(end));

describe.each([
  ['fine', FINE],
  ['coarse', COARSE],
])('with %s buckets', (_, le) => {
  test.each([
    ['an identical version', () => ({ stable: { errors: 0.002 } })],
    ['no errors on either side', () => ({})],
    ['a faster version', () => ({ stable: { median: 40 }, candidate: { median: 25 } })],
    [
      'an outage that both sides share',
      ({ seconds }) => (seconds >= 60 && seconds < 200 ? { stable: { errors: 0.2, median: 160 } } : {}),
    ],
    ['a cold start', ({ seconds }) => ({ candidate: seconds < 30 ? { median: 120, errors: 0.03 } : {} })],
    [
      'a cold start that fades slowly',
      ({ seconds }) => ({ rate: 2000, stable: {}, candidate: { median: 40 + 80 * Math.exp(-seconds / 20) } }),
    ],
    ['a fix for a stable that fails fast', () => ({ stable: { errors: 0.3 }, candidate: {} })],
  ])('promotes %s', (_name, conditions) => {
    expect(fiveReleases((now) => ({ le, ...conditions(now) }))).toEqual(allWith({ end: 'pass' }));
  });

  test.each([
    ['2% errors', () => ({ errors: 0.02 }), /^error rate is [\d.]+% on the candidate and 0% on stable; the limit is/],
    ['a version that is 50% slower', () => ({ median: 60 }), /^p\d+ latency is [\d.]+ ms on the candidate/],
    ['a slow tail', () => ({ tail: 0.04 }), /^p[\d.]+ latency is/],
    ['errors that begin at 25%', ({ weight }) => ({ errors: weight >= 25 ? 0.05 : 0 }), /^error rate/],
  ])('fails %s, and says why', (_name, candidate, reason) => {
    expect(fiveReleases((now) => ({ le, stable: {}, candidate: candidate(now) }))).toEqual(
      allWith({ end: 'fail', reason: expect.stringMatching(reason) }),
    );
  });
});

test('severe harm ends a release in its first window, warm-up or not', () => {
  expect(fiveReleases(() => ({ stable: {}, candidate: { errors: 0.5 } }))).toEqual(
    allWith({ end: 'fail', seconds: 10 }),
  );
});

test('a step lasts at least its hold, and the first its warm-up too', () => {
  expect(release(1, () => ({ rate: 5000 }))).toMatchObject({ end: 'pass', seconds: 30 + 4 * 60 });
});

test('a failure is final', () => {
  const gate = createGate({ steps });
  const { window } = simulator(1);
  const failed = gate.observe(window({ weight: 5, stable: {}, candidate: { errors: 1 } }));
  expect(failed.verdict).toBe('fail');
  for (let i = 0; i < 50; i++) expect(gate.observe(window({ weight: 5 }))).toEqual(failed);
});

test('harm is seen soon, even after hours of health', () => {
  const gate = createGate({ steps, holdSeconds: Number.POSITIVE_INFINITY });
  const result = play(
    gate,
    [25],
    1,
    ({ seconds }) => ({ stable: {}, candidate: { errors: seconds >= 10_800 ? 0.03 : 0 } }),
    20_000,
  );
  expect(result.end).toBe('fail');
  expect(result.seconds).toBeGreaterThan(10_800);
  expect(result.seconds).toBeLessThanOrEqual(10_860);
});

test.each([
  ['no traffic', { rate: 0 }, 'no data'],
  ['a weight that is not served', { share: 0 }, 'the weight is 5%, but the candidate served 0%'],
  ['a weight of which a fifth is served', { share: 1 }, 'the weight is 5%, but'],
  ['no traffic on stable', { share: 100 }, 'stable has served nothing'],
  ['two sides that fail everything', { stable: { errors: 1 } }, "100% of the candidate's requests are failing"],
  ['a stable that fails everything at once', { stable: { errors: 1, median: 1 }, candidate: {} }, 'no baseline'],
  ['latency that is all beyond the last bucket', { le: [1, 2] }, 'insufficient evidence on p50'],
])('waits on %s, and names it', (_, conditions, reason) => {
  expect(release(1, () => conditions, 1200)).toMatchObject({
    end: 'wait',
    weight: 5,
    reason: expect.stringContaining(reason),
  });
});

test.each([
  ['NaN errors', { errors: Number.NaN }],
  ['null errors', { errors: null }],
  ['infinite requests', { requests: Number.POSITIVE_INFINITY }],
  ['negative errors', { errors: -1 }],
  ['more errors than requests', { errors: 1e9 }],
  ['a missing histogram', { latency: undefined }],
  ['too few counts', { latency: { le: [1, 2], counts: [1] } }],
  ['bounds that fall', { latency: { le: [2, 1], counts: [1, 1, 1] } }],
  ['a NaN count', { latency: { le: [1], counts: [Number.NaN, 1] } }],
])('a window with %s is named as bad data, and leaves no trace', (_, damage) => {
  const gate = createGate({ steps });
  const { window } = simulator(1);
  for (let i = 0; i < 30; i++) {
    const next = window({ weight: 5, rate: 2000 });
    const result = gate.observe({ ...next, candidate: { ...next.candidate, ...damage } });
    expect(result).toEqual({ verdict: 'wait', reason: expect.stringMatching(/^bad data: candidate/) });
  }
  expect(play(gate, steps, 1, () => ({ rate: 5000 }))).toMatchObject({ end: 'pass', seconds: 270 });
});

test('the buckets may change from one window to the next', () => {
  expect(release(1, ({ seconds }) => ({ le: seconds % 20 ? FINE : COARSE })).end).toBe('pass');
});

test.each([[[]], [[0]], [[10, 5]], [[101]], [[Number.NaN]], [undefined]])('refuses the steps %j', (bad) => {
  expect(() => createGate({ steps: bad })).toThrow('steps must be rising weights');
});

const withSettings = (settings, conditions, limit) =>
  play(createGate({ steps, ...settings }), steps, 1, () => ({ rate: 1000, ...conditions }), limit);

test.each([
  [{ latency: 50 }, { median: 54 }, { median: 68 }],
  [{ errors: 3 }, { errors: 0.02 }, { errors: 0.05 }],
  [{ latencyFloor: 30 }, { median: 56 }, { median: 120 }],
])('with the tolerance %j, %j is promoted and %j is not', (tolerance, within, beyond) => {
  expect(withSettings({}, { stable: {}, candidate: within }).end).toBe('fail');
  expect(withSettings({ tolerance }, { stable: {}, candidate: within }).end).toBe('pass');
  expect(withSettings({ tolerance }, { stable: {}, candidate: beyond }).end).toBe('fail');
});

test('a tolerance may be tighter than the default', () => {
  const slightly = { stable: {}, candidate: { median: 42.8 }, rate: 5000 };
  expect(withSettings({}, slightly).end).toBe('pass');
  expect(withSettings({ tolerance: { latency: 3 } }, slightly).end).toBe('fail');
});

test.each([
  [{ errorRate: 1 }, { errors: 0.03 }, { errors: 0.003 }, /^error rate \(fixed limit\) is [\d.]+% .* the limit is 1%/],
  [{ p99: 200 }, { median: 100 }, { median: 40 }, /^p99 latency \(fixed limit\) is [\d.]+ ms .* the limit is 200 ms/],
])('the limit %j holds even where stable breaks it too', (limits, beyond, within, reason) => {
  expect(withSettings({ limits }, { stable: beyond })).toMatchObject({
    end: 'fail',
    reason: expect.stringMatching(reason),
  });
  expect(withSettings({ limits }, { stable: within }).end).toBe('pass');
});

test('no step passes on fewer requests than the minimum, but one can fail', () => {
  expect(withSettings({ minRequests: 1e6 }, {}, 600)).toMatchObject({
    end: 'wait',
    reason: expect.stringContaining('the minimum is 1,000,000'),
  });
  expect(withSettings({ minRequests: 1e6 }, { stable: {}, candidate: { errors: 0.05 } }).end).toBe('fail');
});

test('two requests a minute are insufficient evidence', () => {
  expect(withSettings({}, { rate: 2 / 60 }, 1800)).toMatchObject({
    end: 'wait',
    weight: 5,
    reason: expect.stringContaining('insufficient evidence'),
  });
});

test('a share that differs from the weight set is judged as it was served', () => {
  const served = (candidate) =>
    fiveReleases(({ weight }) => ({ share: 1.6 * weight, stable: { errors: 0.01 }, candidate }));
  expect(served({ errors: 0.01 })).toEqual(allWith({ end: 'pass' }));
  expect(served({ errors: 0.05 })).toEqual(allWith({ end: 'fail' }));
});

test.each([
  [10, 1],
  [1, 2],
])('a stall of the candidate in windows of %i s, %i of them, does not fail a release', (seconds, windows) => {
  const stalled = (at) => at >= 100 && at < 100 + seconds * windows;
  expect(
    fiveReleases((now) => ({
      seconds,
      rate: 1000,
      stable: {},
      candidate: stalled(now.seconds) ? { median: 400, errors: 0.03 } : {},
    })),
  ).toEqual(allWith({ end: 'pass' }));
});

test.each([
  { falseAlarmRate: 0 },
  { tolerance: { errors: -1 } },
  { limits: { p99: '1s' } },
  { holdSeconds: Number.NaN },
])('refuses the setting %j', (setting) => {
  expect(() => createGate({ steps, ...setting })).toThrow('must be a number');
});

test('a candidate that warms up but stays slow is failed, after three warm-ups at most', () => {
  const result = release(1, ({ seconds }) => ({
    rate: 2000,
    stable: {},
    candidate: { median: 60 + 200 * Math.exp(-seconds / 10) },
  }));
  expect(result.end).toBe('fail');
  expect(result.seconds).toBeLessThanOrEqual(120);
});

test('requests that are counted but never timed hold a step', () => {
  const gate = createGate({ steps });
  const { window } = simulator(1);
  const results = Array.from({ length: 20 }, () => {
    const next = window({ weight: 5, rate: 2000 });
    return gate.observe({ ...next, candidate: { ...next.candidate, requests: next.candidate.requests + 100 } });
  });
  expect(results.map(({ verdict }) => verdict)).toEqual(Array(20).fill('wait'));
  expect(results.at(-1).reason).toContain('have no latency');
});
