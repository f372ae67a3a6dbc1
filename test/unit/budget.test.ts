import fc from 'fast-check';
import { Agent, interceptors, request } from 'undici';
import { expect, test, vi } from 'vitest';
import { longestPath } from '../../src/availability/latency-budget/allocate.js';
import { assessBudget } from '../../src/availability/latency-budget/assess.js';
import {
  assessBudgets,
  BudgetSpentError,
  budgetInterceptor,
  currentBudget,
  parseSpec,
  withBudget,
} from '../../src/index.js';
import { serve } from '../support/servers.mjs';

const specOf = (budget) => parseSpec({ service: 's', budgets: { op: budget } });
const shares = ({ services }) => Object.fromEntries(services.map(({ name, allocatedMs }) => [name, allocatedMs]));
const split = async (budget) => (await assessBudgets(specOf(budget)))[0];

/** Returns a sample in which every call took just under `ms`. */
const taking = (ms, requests = 1200) => ({
  requests,
  errors: 0,
  latency: { le: [0.999 * ms, ms], counts: [0, requests, 0] },
});
const measured = (budget, services, total) =>
  assessBudget('op', specOf({ histogram: 'h', ...budget }).budgets.op, {
    services: new Map(Object.entries(services)),
    total,
  });

test('a limit is split equally or by weight, with branches side by side, after its reserve', async () => {
  const chain = ['auth', { parallel: ['stock', ['price', 'tax']] }, { name: 'pay', weight: 6 }];
  expect(shares(await split({ limit: '1s', reserve: '200ms', chain }))).toEqual({
    auth: 200,
    stock: 400,
    price: 200,
    tax: 200,
    pay: 200,
  });
  expect(shares(await split({ limit: '1s', split: 'weighted', chain }))).toEqual({
    auth: 100,
    stock: 200,
    price: 100,
    tax: 100,
    pay: 600,
  });
  expect(shares(await split({ limit: '100ms', reserve: 0, chain: ['a', { name: 'b', min: '80ms' }] }))).toEqual({
    a: 20,
    b: 80,
  });
});

test('the shares never add up to more than the limit, and minimums hold whenever they fit', () => {
  const hop = fc.record({
    weight: fc.double({ min: 0.001, max: 1000, noNaN: true }),
    min: fc.nat(200),
    needs: fc.integer({ min: 1, max: 900 }),
  });
  const links = fc.array(fc.array(fc.array(hop, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 }), {
    minLength: 1,
    maxLength: 5,
  });
  const how = fc.constantFrom('equal', 'weighted', 'measured', 'adaptive');
  const property = fc.property(
    links,
    fc.integer({ min: 2, max: 5000 }),
    fc.nat(1),
    how,
    (drawn, limit, reserve, method) => {
      const chain = drawn.map((link, i) =>
        link.map((hops, j) => hops.map((one, k) => ({ ...one, name: `s${i}${j}${k}` }))),
      );
      const services = new Map(chain.flat(2).map(({ name, needs }) => [name, { window: taking(needs) }]));
      const given = shares(assessBudget('op', { limit, reserve, percentile: 99, split: method, chain }, { services }));
      expect(longestPath(chain, ({ name }) => given[name])).toBeLessThanOrEqual(limit - reserve);
      const fits = longestPath(chain, ({ min }) => Math.max(1, min)) <= limit - reserve;
      expect(!fits || chain.flat(2).every(({ name, min }) => given[name] >= min)).toBe(true);
    },
  );
  fc.assert(property, { seed: 7, numRuns: 300 });
});

test('a measured split follows need, and an adaptive one follows present load', () => {
  const budget = { limit: '400ms', reserve: 0, chain: ['a', 'b'] };
  const busy = { window: taking(50), recent: { sample: taking(50, 200), share: 1 / 12 } };
  const calm = { window: taking(100), recent: { sample: taking(100, 100), share: 1 / 12 } };
  expect(
    shares(measured({ ...budget, split: 'measured' }, { a: { window: busy.window }, b: { window: calm.window } })),
  ).toEqual({ a: 133, b: 266 });
  expect(shares(measured({ ...budget, split: 'adaptive' }, { a: busy, b: calm }))).toEqual({ a: 200, b: 200 });
});

test('a budget that cannot be met says so, and no data is no pass', async () => {
  const tooMuch = await split({
    limit: '100ms',
    chain: [
      { name: 'a', min: '60ms' },
      { name: 'b', min: '60ms' },
    ],
  });
  expect(tooMuch).toMatchObject({
    feasible: false,
    outcome: 'failed',
    reason: expect.stringMatching(/needs 120 ms, and there are 90 ms/),
  });
  const budget = { limit: '400ms', reserve: 0, chain: ['a', 'b'] };
  expect(measured(budget, { a: { window: taking(10) }, b: 'it served nothing' }).outcome).toBe('inconclusive');
  const over = measured(budget, { a: { window: taking(10) }, b: { window: taking(300) } });
  expect(over).toMatchObject({
    feasible: true,
    outcome: 'failed',
    reason: 'b takes 300 ms at p99; the limit is 200 ms',
  });
  expect(over.services).toMatchObject([
    { over: 0, suggestedTimeoutMs: 15 },
    { over: 1, suggestedTimeoutMs: 200 },
  ]);
  const parts = { a: { window: taking(10) }, b: { window: taking(10) } };
  expect(measured(budget, parts, { window: taking(500) }).reason).toMatch(/^the whole operation takes 500 ms/);
});

test('a deadline budget follows its request through awaits, and an inner one cannot outlast it', async (context) => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  context.onTestFinished(() => clock.mockRestore());
  const left = (limitMs) => withBudget(limitMs, () => Promise.resolve().then(() => currentBudget().remainingMs));
  const [short, long, nested] = await Promise.all([left(100), left(500), withBudget(200, () => left(900))]);
  expect({ short, long, nested }).toEqual({ short: 100, long: 500, nested: 200 });
  expect(currentBudget()).toBeUndefined();
  for (const [options, expected] of [
    [{ headers: { 'x-request-timeout-ms': '20000' } }, 20_000],
    [{ headers: new Headers({ 'grpc-timeout': '1M' }), header: 'grpc-timeout' }, 60_000],
    [{ headers: { 'x-request-timeout-ms': 'never' } }, 90_000],
  ]) {
    expect(withBudget({ limitMs: 90_000, ...options }, (budget) => budget.remainingMs)).toBe(expected);
  }
});

test('the interceptor passes the time on, ends a call with it, and sends nothing once it is spent, retries included', async (context) => {
  const seen = [];
  const { url } = await serve(context, ({ url: path, headers }, response) => {
    seen.push(headers['x-request-timeout-ms']);
    if (path !== '/never') response.writeHead(path === '/busy' ? 503 : 200).end('ok');
  });
  const retry = interceptors.retry({ maxRetries: 1000, minTimeout: 20, timeoutFactor: 1 });
  const dispatcher = new Agent().compose(budgetInterceptor({ reserveMs: 10 }), retry);
  context.onTestFinished(() => dispatcher.destroy());
  const get = (path) => request(url + path, { dispatcher }).then(({ body }) => body.text());

  expect(await get('/')).toBe('ok');
  expect(seen[0]).toBeUndefined();
  const leftAfterReply = await withBudget(60_000, async (budget) => {
    expect(await get('/')).toBe('ok');
    return budget.remainingMs;
  });
  expect(Number(seen[1])).toBeLessThanOrEqual(60_000 - 10);
  expect(Number(seen[1])).toBeGreaterThanOrEqual(Math.floor(leftAfterReply) - 10);
  await expect(withBudget(5, () => get('/'))).rejects.toBeInstanceOf(BudgetSpentError);
  expect(seen).toHaveLength(2);
  // The retries go over a connection that a request with no budget opened.
  for (const path of ['/never', '/busy'])
    await expect(withBudget(300, () => get(path))).rejects.toBeInstanceOf(BudgetSpentError);
});

test('violations agree with the percentile in coarse buckets, and a split that lacked data blames nobody', () => {
  const window = { requests: 100, errors: 0, latency: { le: [25, 50], counts: [0, 100, 0] } };
  const [usage] = measured({ limit: '44ms', reserve: 0, chain: ['a'] }, { a: { window } }).services;
  expect(usage).toMatchObject({ actualMs: 49.75, over: 0.24 });
  expect(
    measured(
      { limit: '80ms', reserve: 0, split: 'measured', chain: ['a', 'typo'] },
      { a: { window }, typo: 'no series' },
    ),
  ).toMatchObject({
    outcome: 'inconclusive',
    reason: 'no data for typo: no series; so the limit is split by weight',
  });
});
