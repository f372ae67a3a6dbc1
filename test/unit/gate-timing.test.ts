// The gate at the two ends of a release: a cold start, a quiet start, and the bake.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createGate } from '../../src/analysis/gate/create-gate.js';
import { judge, startStep } from '../../src/analysis/gate/judge.js';
import { play, simulator } from '../support/simulate.mjs';
import { jit, onCandidate, release, service } from '../support/simulate-service.mjs';

const steps = [5, 10, 25, 50];
const withBake = [...steps, 100];
const releaseOf = (options, settings) => release(createGate({ steps, ...settings }), withBake, service(1, options));

describe('a cold candidate', () => {
  const jvm = { hosts: 1, ...onCandidate(({ served }) => ({ slower: jit(served) })) };

  test('has its warm-up extended, and the reason says why', () => {
    const { reasons } = releaseOf(jvm);
    expect(reasons.filter((reason) => reason.startsWith('warming up'))).toEqual(
      [10, 20, 30].map((seconds) => `warming up for ${seconds}s of 30s`),
    );
    expect(reasons.findLast((reason) => reason.includes('extended'))).toMatch(
      /^the warm-up of 30s was extended, because the candidate is still getting faster: it took [\d.]+ times as long as stable at first, and 1\.\d times after [\d,]+ requests$/,
    );
  });

  test('is not promoted before it is within tolerance', () => {
    const { end, exposed } = release(createGate({ steps }), steps, service(1, jvm));
    expect(end).toBe('pass');
    expect(jit(exposed)).toBeLessThan(1.25);
  });

  test('is promoted on samples that have no endpoints or instances too', () => {
    let served = 0;
    const conditions = ({ weight }) => {
      served += 10 * weight;
      return { rate: 100, stable: {}, candidate: { median: 40 * jit(served - 5 * weight) } };
    };
    expect(play(createGate({ steps }), steps, 1, conditions).end).toBe('pass');
  });

  test('is judged for errors as soon as the warm-up of the spec is over', () => {
    const failing = onCandidate(({ served, chance }) => ({
      slower: jit(served),
      ...(chance < 0.05 && { status: 500 }),
    }));
    expect(releaseOf({ hosts: 1, ...failing })).toMatchObject({ end: 'fail', weight: 5 });
  });

  test.each([
    ['late in the last step', 50, 300],
    ['late in the bake', 100, 40],
  ])('that slows down %s is not promoted on its earlier pass', (_, weight, after) => {
    for (const instances of [true, false]) {
      let began = Number.POSITIVE_INFINITY;
      const slowing = onCandidate((request) => {
        if (request.weight === weight) began = Math.min(began, request.seconds);
        return { slower: request.seconds > began + after ? 5 : 1 + 3 * Math.exp(-request.served / 100) };
      });
      const next = service(1, { rate: 15, hosts: 1, ...slowing });
      const windowAt = (at) => {
        const window = next(at);
        return instances ? window : { ...window, candidate: { ...window.candidate, instances: undefined } };
      };
      const holdSeconds = weight === 50 ? 330 : 60;
      const steps = [50];
      expect(release(createGate({ steps, holdSeconds }), [50, 100], windowAt)).toMatchObject({ end: 'fail', weight });
    }
  });

  test('gets no time at all with a warm-up of 0', () => {
    expect(releaseOf(jvm, { warmupSeconds: 0 })).toMatchObject({ end: 'fail', weight: 5 });
  });

  test('fails in its first window if it is severely slow', () => {
    expect(releaseOf(onCandidate(() => ({ slower: 100 })))).toMatchObject({
      end: 'fail',
      seconds: 10,
      reason: expect.stringMatching(/^p50 latency is/),
    });
  });
});

describe('at one request a second', () => {
  const sample = (requests, errors) => ({ requests, errors, latency: { le: [100], counts: [requests, 0] } });
  const verdicts = (windows) => {
    const gate = createGate({ steps });
    return windows.map(([stable, candidate]) => gate.observe({ seconds: 10, weight: 5, stable, candidate }).verdict);
  };
  const [idle, failure, success] = [sample(0, 0), sample(1, 1), sample(1, 0)].map((one) => [sample(9, 0), one]);

  test('the third failure in a row fails the release, where stable has none', () => {
    expect(verdicts([failure, idle, failure, idle, failure])).toEqual(['wait', 'wait', 'wait', 'wait', 'fail']);
  });

  test('the third failure in a row also fails a candidate that began well', () => {
    expect(verdicts([...Array(6).fill(success), failure, failure, failure]).slice(-2)).toEqual(['wait', 'fail']);
  });

  test('three failures in a row do not fail the release when stable fails too', () => {
    expect(verdicts(Array(3).fill([sample(9, 5), sample(1, 1)]))).not.toContain('fail');
  });
});

describe('in the bake', () => {
  const failingInBake = ({ side, weight, chance }) =>
    side === 'candidate' && weight === 100 && chance < 0.25 ? { status: 500 } : undefined;

  test.each([
    ['stable was down in the last step', ({ side, seconds }) => side === 'stable' && seconds > 220 && seconds < 250],
    ['stable was down at the start', ({ side, seconds }) => side === 'stable' && seconds < 60],
    ['stable was down until the bake began', ({ side, seconds }) => side === 'stable' && seconds > 255],
    ['both sides were down for a while', ({ seconds }) => seconds > 100 && seconds < 190],
  ])('a candidate that fails is rolled back, though %s', (_, isDown) => {
    const change = (request) => (isDown(request) ? { status: 500, slower: 0.1 } : failingInBake(request));
    expect(releaseOf({ rate: 300, change })).toMatchObject({
      end: 'fail',
      weight: 100,
      reason: expect.stringMatching(/^error rate is .* and was 0\.\d+% on stable earlier, before the bake/),
    });
  });

  test('an undisturbed release ends at second 330, so its bake begins at second 270', () => {
    expect(releaseOf({ rate: 300 }).seconds).toBe(330);
  });

  test.each([240, 261, 265, 268])(
    'a slowdown of both sides from second %i on is not blamed on the candidate',
    (from) => {
      const change = ({ seconds }) => (seconds >= from ? { slower: 6 } : undefined);
      expect(releaseOf({ rate: 300, change }).end).toBe('pass');
    },
  );

  test('a slowdown that both sides had earlier is not blamed on the candidate when it comes back', () => {
    const change = ({ seconds }) => ((seconds >= 100 && seconds < 160) || seconds >= 290 ? { slower: 5 } : undefined);
    expect(releaseOf({ rate: 300, change }).end).toBe('pass');
  });

  test('a slowdown that begins in the bake fails the release', () => {
    const slow = onCandidate(({ weight }) => (weight === 100 ? { slower: 6 } : undefined));
    expect(releaseOf({ rate: 300, ...slow })).toMatchObject({
      end: 'fail',
      weight: 100,
      reason: expect.stringContaining('on stable earlier, before the bake'),
    });
  });

  test('replies that never end fail the release', () => {
    const hanging = onCandidate(({ weight, chance }) => ({ hangs: weight === 100 && chance < 0.4 }));
    expect(releaseOf(hanging)).toMatchObject({
      end: 'fail',
      weight: 100,
      reason: expect.stringMatching(/^share of hanging requests is/),
    });
  });

  test('streams that move to the candidate do not fail the release', () => {
    const gate = createGate({ steps });
    const { window } = simulator(1);
    const open = { stable: 5000, candidate: 0 };
    // Each window, 200 streams begin, and as many of stable's older ones end.
    const next = (weight) => {
      const made = window({ weight, rate: 100, stable: { tail: 0 } });
      const ended = weight < 100 ? 200 : 0;
      Object.assign(open, { stable: open.stable - 2 * weight, candidate: open.candidate + 2 * weight });
      made.stable.requests += ended;
      made.stable.latency.counts[made.stable.latency.le.length] += ended;
      return {
        ...made,
        stable: { ...made.stable, stalled: open.stable },
        candidate: { ...made.candidate, stalled: open.candidate },
      };
    };
    expect(release(gate, withBake, next).end).toBe('pass');
  });
});

test('the evidence of a run that began on version 0.3.0 is carried on to a verdict', () => {
  const stored = JSON.parse(readFileSync(new URL('../fixtures/gate-state-0.3.0.json', import.meta.url), 'utf8'));
  const rules = { steps, holdSeconds: 60, warmupSeconds: 30 };
  const finish = (options) => {
    const next = service(1, { endpoints: [{ name: 'GET /', share: 100, ms: 40, statuses: {} }], ...options });
    let state = stored;
    const observe = (window) => {
      const result = judge(rules, state, window);
      state = result.verdict === 'pass' ? startStep(result.state) : result.state;
      return result;
    };
    return release({ observe }, [50, 100], next).end;
  };
  expect(finish({})).toBe('pass');
  expect(finish(onCandidate(({ chance }) => ({ status: chance < 0.05 ? 500 : 200 })))).toBe('fail');
});
