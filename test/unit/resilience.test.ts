import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import {
  Bulkhead,
  CircuitBreaker,
  combinePolicies,
  PolicyError,
  RateLimiter,
  Retry,
  TimeLimit,
  withFallback,
} from '../../src/index.js';
import { latch } from '../support/servers.mjs';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

const advance = (ms) => vi.advanceTimersByTimeAsync(ms);
const boom = () => Promise.reject(new Error('boom'));
const caught = (promise) => promise.catch((error) => error);

/** Reports calls to a breaker and returns its state. `f` is a failure and `s` a success, and upper case is slow. */
function feed(breaker, calls) {
  for (const call of calls) breaker.acquire()(/f/i.test(call) ? 'failure' : 'success', /[FS]/.test(call) ? 101 : 100);
  return breaker.state;
}

describe('the breaker', () => {
  const small = (options) =>
    new CircuitBreaker({ window: { calls: 4 }, slowCall: 100, openFor: 1000, halfOpenCalls: 2, ...options });

  test('by default opens at 50 failures of 100, for a minute, and then lets ten calls through', async () => {
    const breaker = new CircuitBreaker();
    expect(feed(breaker, 'f'.repeat(50) + 's'.repeat(49))).toBe('closed');
    expect(breaker.counts().failureRate).toBeNull();
    expect(feed(breaker, 's')).toBe('open');
    await advance(59_999);
    expect(await caught(breaker.run(() => 1))).toMatchObject({ policy: 'breaker', status: 503, retryAfter: 1 });
    await advance(1);
    expect(Array.from({ length: 12 }, () => breaker.acquire()).filter(Boolean)).toHaveLength(10);
    expect(breaker.counts()).toMatchObject({ state: 'half-open', refused: 3, opened: 1 });
  });

  test.for([
    ['fsssfsssf', {}, 'closed'],
    ['sssff', {}, 'open'],
    ['ffff', { failureRate: 100 }, 'open'],
    ['SSS', {}, 'closed'],
    ['SSSF', {}, 'open'],
    ['sSsS', { slowCallRate: 50 }, 'open'],
    ['ff', { minimumCalls: 2 }, 'open'],
    ['ffff', { window: { seconds: 4 } }, 'closed'],
    ['ffff', { mode: 'metrics-only' }, 'metrics-only'],
  ])('after %s with %j is %s', ([calls, options, state]) => expect(feed(small(options), calls)).toBe(state));

  test('with a count window agrees with a plain list of the last calls', () => {
    const property = fc.property(fc.integer({ min: 1, max: 9 }), fc.array(fc.boolean()), (size, failures) => {
      const breaker = small({ window: { calls: size }, mode: 'metrics-only' });
      feed(
        breaker,
        failures.map((failed) => (failed ? 'f' : 's')),
      );
      const rate = failures.length < size ? null : (100 * failures.slice(-size).filter(Boolean).length) / size;
      expect(breaker.counts().failureRate).toBe(rate);
    });
    fc.assert(property, { seed: 9 });
  });

  test('with a time window forgets calls during a quiet time', async () => {
    const breaker = small({ window: { seconds: 5 }, minimumCalls: 4 });
    feed(breaker, 'fff');
    await advance(4000);
    expect(breaker.counts().calls).toBe(3);
    await advance(61_000);
    expect(feed(breaker, 'fsss')).toBe('closed');
    expect(breaker.counts().failureRate).toBe(25);
  });

  test('waits longer after each round of failed probes, and closes with an empty window', async () => {
    const changes = [];
    const breaker = small({ maxOpenFor: 3000, onChange: (state) => changes.push(state) });
    feed(breaker, 'ffff');
    for (const wait of [1000, 2000, 3000, 3000]) {
      expect(breaker.retryAfter).toBe(wait);
      await advance(wait);
      feed(breaker, wait === 3000 && changes.length > 6 ? 'ss' : 'sf');
    }
    expect(breaker.counts()).toMatchObject({ state: 'closed', calls: 0 });
    expect(feed(breaker, 'ffff')).toBe('open');
    expect(breaker.retryAfter).toBe(1000);
    expect(changes.slice(-3)).toEqual(['half-open', 'closed', 'open']);
  });

  test('recovers although every probe is aborted, ignored or never answered', async () => {
    const judge = ({ error }) => {
      if (error?.message === 'judge') throw error;
      return error ? 'ignored' : 'success';
    };
    const breaker = small({ halfOpenFor: 5000, judge });
    feed(breaker, 'ffff');
    await advance(1000);
    for (let i = 0; i < 5; i++) {
      const stop = new AbortController();
      await caught(breaker.run(() => Promise.reject(stop.abort()), stop.signal));
      await caught(breaker.run(boom));
      await caught(breaker.run(() => Promise.reject(new Error('judge'))));
    }
    const lost = [breaker.acquire(), breaker.acquire()];
    expect(lost).not.toContain(undefined);
    expect(breaker.acquire()).toBeUndefined();
    await advance(5000);
    expect(breaker.state).toBe('open');
    await advance(1000);
    for (const late of lost) late('failure', 0);
    expect(feed(breaker, 'ss')).toBe('closed');
  });

  test('closes under traffic that is too thin to fill its probes within their time', async () => {
    const breaker = small({ halfOpenFor: 5000 });
    feed(breaker, 'ffff');
    for (const state of ['half-open', 'closed'])
      expect(await advance(60_000).then(() => feed(breaker, 's'))).toBe(state);
  });

  test('stays in a forced state until it is set free', async () => {
    const breaker = small();
    breaker.force('forced-open');
    await advance(1e6);
    expect(breaker.acquire()).toBeUndefined();
    breaker.force('disabled');
    expect(feed(breaker, 'ffffff')).toBe('disabled');
    expect(breaker.counts().calls).toBe(0);
    breaker.force('auto');
    expect(feed(breaker, 'ffff')).toBe('open');
  });
});

describe('a retry', () => {
  async function timesOf(retry, work = boom) {
    const times = [];
    const start = performance.now();
    const result = caught(retry.run(() => work(times.push(performance.now() - start))));
    await vi.runAllTimersAsync();
    return { times, result: await result };
  }

  test.for([
    [{}, [0, 500, 1000]],
    [{ attempts: 5, wait: 100, multiplier: 2, maxWait: 300 }, [0, 100, 300, 600, 900]],
    [{ wait: 100, jitter: 50, random: () => 0 }, [0, 50, 100]],
    [{ wait: 100, jitter: 50, random: () => 1 }, [0, 150, 300]],
    [{ retryAfter: () => 2000 }, [0, 2000, 4000]],
    [{ retryAfter: () => 10_001 }, [0]],
  ])('with %j tries at %j', async ([options, times]) => {
    expect(await timesOf(new Retry(options))).toEqual({ times, result: new Error('boom') });
  });

  test('on a result gives the last result', async () => {
    expect((await timesOf(new Retry({ retryOn: ({ value }) => value < 9 }), (nth) => nth)).result).toBe(3);
  });

  test('adds no more than its budget to a callee that is down, and has it back after ten seconds', async () => {
    const retry = new Retry({ wait: 0, budget: 10, spare: 5 });
    let calls = 0;
    for (let i = 0; i < 200; i++) calls += (await timesOf(retry)).times.length;
    expect(calls).toBe(225);
    expect(retry.counts().retries).toBe(25);
    await advance(10_000);
    expect((await timesOf(retry)).times).toHaveLength(3);
  });

  test('stops waiting when its caller gives up', async () => {
    const stop = new AbortController();
    const result = caught(new Retry().run(boom, stop.signal));
    await advance(1);
    stop.abort('enough');
    expect(await result).toBe('enough');
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe('a rate limit', () => {
  test('gives each key its calls in each cycle, and saves none up', async () => {
    const limiter = new RateLimiter({ limit: 2 });
    await advance(5250);
    const turns = ['a', 'a', 'a', 'b'].map((key) => limiter.take(key));
    expect(turns).toEqual([{ wait: 0 }, { wait: 0 }, { retryAfter: 750 }, { wait: 0 }]);
    expect(await caught(limiter.for('a').run(boom))).toMatchObject({ status: 429, retryAfter: 750 });
    await advance(750);
    expect(limiter.counts()).toEqual({ keys: 0, refused: 2 });
    expect(limiter.take('a')).toEqual({ wait: 0 });
  });

  test('never starts more than its limit in a cycle, waiters included', () => {
    const property = fc.property(fc.array(fc.nat(150), { maxLength: 200, size: 'max' }), (gaps) => {
      let now = 0;
      const limiter = new RateLimiter({ limit: 3, per: 400, wait: 900, now: () => now });
      const cycles = {};
      for (const gap of gaps) {
        now += gap;
        const { wait, retryAfter } = limiter.take();
        const cycle = Math.floor((now + wait) / 400);
        if (retryAfter) expect(retryAfter).toBeGreaterThan(900);
        else cycles[cycle] = (cycles[cycle] ?? 0) + 1;
      }
      expect(Math.max(0, ...Object.values(cycles))).toBeLessThanOrEqual(3);
    });
    fc.assert(property, { seed: 9 });
  });

  test('keeps a bounded number of keys, and a flood of new ones frees no old one', () => {
    const limiter = new RateLimiter({ limit: 1, maxKeys: 10 });
    const allowed = Array.from({ length: 1000 }, (_, i) => limiter.take(`${i}`)).filter((turn) => 'wait' in turn);
    expect(allowed).toHaveLength(11);
    expect(limiter.counts().keys).toBe(11);
    expect(limiter.take('0')).toHaveProperty('retryAfter');
  });
});

test('a bulkhead serves waiters in order, and those that abort or time out hold no slot', async () => {
  const bulkhead = new Bulkhead({ limit: 1, wait: 1000, maxWaiting: 3 });
  const first = latch();
  const stop = new AbortController();
  const order = [];
  const enter = (name, signal) => caught(bulkhead.run(() => order.push(name), signal));
  const held = bulkhead.run(() => first.opened);
  const late = enter('late');
  await advance(600);
  const waiting = [enter('left', stop.signal), enter('a')];
  expect(await enter('no room')).toMatchObject({ policy: 'bulkhead', status: 503 });
  stop.abort('gone');
  await advance(400);
  waiting.push(enter('b'));
  first.open();
  await Promise.all([held, ...waiting]);
  expect(await late).toBeInstanceOf(PolicyError);
  expect(await waiting[0]).toBe('gone');
  expect(await Promise.all(waiting.slice(1))).toEqual([1, 2]);
  expect(order).toEqual(['a', 'b']);
  expect(bulkhead.counts()).toEqual({ active: 0, waiting: 0, refused: 2 });
});

test('a time limit aborts work that is late, and leaves the signal of work that was not', async () => {
  const signals = [];
  const late = caught(new TimeLimit().run((signal) => new Promise(() => signals.push(signal))));
  await new TimeLimit().run((signal) => signals.push(signal));
  await advance(1000);
  expect((await late).status).toBe(504);
  expect(signals[0].aborted).toBe(true);
  expect(signals[1].aborted).toBe(false);
});

test('together, each attempt is a sample with its own time, and a refusal is neither retried nor a failure', async () => {
  const breaker = new CircuitBreaker({ window: { calls: 2 } });
  const limiter = new RateLimiter({ limit: 1, per: 60_000 });
  const retry = new Retry({ attempts: 9, wait: 0 });
  limiter.take();
  expect((await caught(combinePolicies(retry, breaker, limiter).run(boom))).status).toBe(429);
  expect(retry.counts().retries).toBe(0);
  expect(breaker.counts().calls).toBe(0);

  const hang = vi.fn(() => new Promise(() => undefined));
  const result = withFallback(combinePolicies(retry, breaker, new TimeLimit(50)), (error) => error.policy).run(hang);
  await vi.runAllTimersAsync();
  expect(await result).toBe('breaker');
  expect(hang).toHaveBeenCalledTimes(2);
});

test.for([
  [() => new CircuitBreaker({ failureRate: 150 }), 'failureRate must be a number from'],
  [() => new CircuitBreaker({ window: 10 }), 'as { calls } or { seconds }'],
  [() => new CircuitBreaker({ mode: 'open' }), 'must be one of auto'],
  [() => new Retry({ maxAttempts: 3 }), 'has no setting "maxAttempts"; it has attempts'],
  [() => new Retry({ wait: '1s' }), 'not "1s"'],
  [() => new RateLimiter({}), 'limit must be a whole number'],
  [() => new Bulkhead({ limit: 0 }), 'from 1 to'],
  [() => new TimeLimit(Number.NaN), 'not NaN'],
])('bad settings %# are refused with their cause', ([create, message]) => expect(create).toThrow(message));
