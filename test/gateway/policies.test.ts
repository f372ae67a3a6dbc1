import { describe, expect, test } from 'vitest';
import { loadGatewayConfig } from '../../src/spec/gateway/load.js';
import { gatewayWarnings } from '../../src/spec/gateway/warnings.js';
import { gateway, inFrontOf, split } from '../support/gateways.mjs';
import { freePort, scratch, until } from '../support/helpers.mjs';
import { backend, call, open, origin, rawConnection, serve } from '../support/servers.mjs';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const nowhere = async () => ({ url: `http://127.0.0.1:${await freePort()}` });
const failing = (context, status, headers) => origin(context, () => ({ status, headers }));
const breakerOf = async (gw, side = 'stable') => (await gw.health()).routes.a.breaker[side];
const becomes = (gw, state) =>
  until(`it is ${state}`, async () => (await breakerOf(gw)).state === state, { every: 10 });

async function statuses(url, count, options) {
  const all = [];
  for (let i = 0; i < count; i++) all.push((await call(url, options)).status);
  return all;
}

describe('a breaker', () => {
  test('opens at its rate, spares the upstream, probes, and closes', async (context) => {
    const upstream = await origin(context, ({ nth }) => ({ status: nth <= 2 ? 500 : 404 }));
    const gw = await inFrontOf(context, upstream, {
      policy: { breaker: { window: 4, openFor: '1s', halfOpenCalls: 2 } },
    });
    expect(await statuses(gw.url, 4)).toEqual([500, 500, 404, 404]);
    expect(await call(gw.url)).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect(await breakerOf(gw)).toMatchObject({ state: 'open', failureRate: 50, refused: 1, opened: 1 });
    expect(upstream.seen.length).toBe(4);
    expect(await gw.metric('slipway_breaker_state', '"stable"', '"open"')).toBe(1);
    await becomes(gw, 'half-open');
    await statuses(gw.url, 2);
    expect(await breakerOf(gw)).toMatchObject({ state: 'closed', calls: 0 });
    expect(gw.logged.map(({ message }) => message).slice(1)).toEqual(
      ['open', 'half-open', 'closed'].map((state) => `breaker is ${state}`),
    );
  });

  test('opens on slow calls, in a window of time', async (context) => {
    const policy = { breaker: { window: '1m', minimumCalls: 3, slowCall: '20ms' } };
    const gw = await inFrontOf(context, await backend(context, 'v1', { delayMs: 40 }), { policy });
    expect(await statuses(gw.url, 4)).toEqual([200, 200, 200, 503]);
  });

  test.for(['leave', 'hang', 'stream'])('recovers although all its probes %s', async (way, context) => {
    const upstream = await failing(context, 500);
    const breaker = { window: 2, openFor: '100ms', halfOpenCalls: 2, halfOpenFor: way === 'hang' ? '300ms' : '1h' };
    const gw = await inFrontOf(context, upstream, { policy: { breaker } });
    await statuses(gw.url, 2);
    await becomes(gw, 'half-open');
    upstream.answer = (_, response) => void (way === 'stream' && response.write('on and on'));
    const probes = [rawConnection(context, gw.url, GET), rawConnection(context, gw.url, GET)];
    await until('both probes are out', () => upstream.seen.length === 4);
    upstream.answer = () => ({});
    if (way === 'leave') for (const { socket } of probes) socket.destroy();
    await until(
      'it is closed',
      async () => (await call(gw.url)).status === 200 && (await breakerOf(gw)).state === 'closed',
    );
    expect(await statuses(gw.url, 3)).toEqual([200, 200, 200]);
  });

  test('can be forced, and says so if there is none', async (context) => {
    const upstream = await failing(context, 500);
    const gw = await inFrontOf(context, upstream, { policy: { breaker: { window: 2 } } });
    for (const [mode, got, calls] of [
      ['forced-open', [503, 503, 503], 0],
      ['disabled', [500, 500, 500], 0],
      ['metrics-only', [500, 500, 500], 2],
      ['auto', [500, 500, 503], 2],
    ]) {
      expect((await gw.ask('PUT', '/breaker', { mode })).status).toBe(200);
      expect(await statuses(gw.url, 3), mode).toEqual(got);
      expect((await breakerOf(gw)).calls, mode).toEqual(calls);
    }
    expect((await gw.ask('PUT', '/breaker', { mode: 'ajar' })).json.error).toContain('forced-open');
    expect((await (await inFrontOf(context, upstream)).ask('PUT', '/breaker', { mode: 'auto' })).status).toBe(409);
  });
});

describe('a retry', () => {
  const retry = { wait: '1ms' };

  test.for([
    ['GET', {}, 3],
    ['PUT', { body: 'kept' }, 3],
    ['POST', { body: 'kept' }, 1],
    ['PATCH', { body: 'kept', headers: { 'idempotency-key': 'k' } }, 3],
    ['PUT', { body: 'x'.repeat(70_000) }, 1],
    ['GET', { headers: { 'x-http-method-override': 'POST' } }, 1],
  ])('repeats only what is safe to, with the same body (%s, case %#)', async ([method, options, attempts], context) => {
    const upstream = await failing(context, 503);
    const gw = await inFrontOf(context, upstream, { policy: { retry } });
    expect(await call(gw.url, { method, ...options })).toMatchObject({ status: 503, text: `${attempts}` });
    expect(upstream.seen.map(({ body }) => body)).toEqual(Array(attempts).fill(options.body ?? ''));
  });

  test('takes a write that was never sent to another instance, however large', async (context) => {
    const upstream = await origin(context, ({ body }) => ({ body: `${body.length}` }));
    const gw = await inFrontOf(context, { url: [(await nowhere()).url, upstream.url] }, { policy: { retry } });
    for (let i = 0; i < 4; i++)
      expect((await call(gw.url, { method: 'POST', body: 'x'.repeat(1e6) })).text).toBe('1000000');
    expect(upstream.seen.length).toBe(4);
    expect((await gw.health()).routes.a.retries.made).toBe(2);
  });

  test('never follows the first byte of a reply, nor a write that hangs', async (context) => {
    const upstream = await origin(
      context,
      ({ method }, response) => void (method === 'GET' && response.write('half', () => response.destroy())),
    );
    const gw = await inFrontOf(context, upstream, { policy: { retry, timeLimit: '500ms' } });
    await expect(call(gw.url)).rejects.toThrow();
    expect((await call(gw.url, { method: 'POST', body: 'pay' })).status).toBe(504);
    expect(upstream.seen.map(({ method }) => method)).toEqual(['GET', 'POST']);
  });

  test('gives each attempt its own time limit', async (context) => {
    const upstream = await origin(context, ({ nth }) => nth > 1 && {});
    const gw = await inFrontOf(context, upstream, { policy: { retry, timeLimit: '500ms' } });
    expect(await call(gw.url)).toMatchObject({ status: 200, text: '2' });
  });

  test('waits as long as Retry-After asks, and passes on one that asks too much', async (context) => {
    const times = [];
    const upstream = await origin(context, ({ url, nth }) => {
      times.push(performance.now());
      return nth === 2 ? {} : { status: 503, headers: { 'retry-after': url.slice(1) } };
    });
    const gw = await inFrontOf(context, upstream, { policy: { retry } });
    expect((await call(`${gw.url}/1`)).status).toBe(200);
    expect(times[1] - times[0]).toBeGreaterThan(990);
    expect(await call(`${gw.url}/120`)).toMatchObject({ status: 503, text: '3', headers: { 'retry-after': '120' } });
  });

  test('keeps within its budget', async (context) => {
    const upstream = await failing(context, 503);
    const gw = await inFrontOf(context, upstream, { policy: { retry: { ...retry, budget: '10%', spare: 5 } } });
    await Promise.all(Array.from({ length: 100 }, () => call(gw.url)));
    expect(upstream.seen.length).toBeGreaterThan(105);
    expect(upstream.seen.length).toBeLessThanOrEqual(115);
    expect(await gw.metric('slipway_retries_total', 'made')).toBe(upstream.seen.length - 100);
  });

  test('stops when its client leaves, and when the breaker opens', async (context) => {
    const upstream = await failing(context, 503);
    const gw = await inFrontOf(context, upstream, { policy: { retry: { wait: '1h' } } });
    const socket = open(gw.url, GET);
    await until('it waits', () => gw.metric('slipway_retries_total'));
    socket.destroy();
    await until('it has ended', () => gw.metric('slipway_replies_total', '499'));
    const withBreaker = await inFrontOf(context, upstream, {
      policy: { retry: { ...retry, attempts: 9 }, breaker: { window: 2 } },
    });
    expect((await call(withBreaker.url)).text).toContain('breaker is open');
    expect(upstream.seen).toHaveLength(3);
  });
});

describe('a rate limit', () => {
  const withHeaders = (headers) => ({ headers });

  test('refuses with 429 and Retry-After, for each key by itself', async (context) => {
    const upstream = await origin(context);
    const gw = await inFrontOf(context, upstream, {
      policy: { rateLimit: { limit: 2, per: '1h', key: { header: 'X-Key' } } },
    });
    for (const headers of [{ 'x-key': 'a' }, { 'x-key': 'b' }, {}])
      expect(await statuses(gw.url, 3, withHeaders(headers))).toEqual([200, 200, 429]);
    expect(Number((await call(gw.url)).headers['retry-after'])).toBeGreaterThan(3400);
    expect(upstream.seen.length).toBe(6);
    expect(await gw.metric('slipway_refusals_total', 'rate-limit')).toBe(4);
  });

  test('by address cannot be dodged with a forged X-Forwarded-For', async (context) => {
    const upstream = await origin(context);
    const route = { policy: { rateLimit: { limit: 1, per: '1h', key: 'ip' } } };
    const each = async ({ url }, chains) => {
      const all = [];
      for (const chain of chains) all.push(...(await statuses(url, 1, withHeaders({ 'x-forwarded-for': chain }))));
      return all;
    };
    expect(await each(await inFrontOf(context, upstream, route), ['192.0.2.1', '192.0.2.2'])).toEqual([200, 429]);
    const behind = await inFrontOf(context, upstream, route, { trustedProxies: ['127.0.0.1'] });
    const chains = ['192.0.2.1', '192.0.2.2', '192.0.2.9, 192.0.2.1', '2001:db8::1', '2001:db8:0:0:f::2'];
    expect(await each(behind, chains)).toEqual([200, 200, 429, 200, 429]);
  });

  test('lets a request wait for a later cycle', async (context) => {
    const gw = await inFrontOf(context, await origin(context), {
      policy: { rateLimit: { limit: 1, per: '100ms', wait: '5s' } },
    });
    const began = performance.now();
    const replies = await Promise.all(Array.from({ length: 5 }, () => call(gw.url)));
    expect(replies.map(({ status }) => status)).toEqual(Array(5).fill(200));
    expect(performance.now() - began).toBeGreaterThan(295);
  });
});

test('a bulkhead queues some, refuses the rest, and gets every slot back', async (context) => {
  const upstream = await backend(context, 'v1', { delayMs: 0 });
  const policy = { bulkhead: { limit: 2, wait: '1m', maxWaiting: 2 }, breaker: { window: 1 } };
  const gw = await inFrontOf(context, upstream, { policy });
  const waitForBulkhead = (active, waiting) =>
    until(`${active} and ${waiting}`, async () => {
      const now = (await gw.health()).routes.a.bulkhead.stable;
      return now.active === active && now.waiting === waiting;
    });
  const held = Array.from({ length: 2 }, () => rawConnection(context, gw.url, GET.replace('/', '/held')));
  await waitForBulkhead(2, 0);
  const leaving = rawConnection(context, gw.url, GET);
  const waiting = call(gw.url);
  await waitForBulkhead(2, 2);
  expect((await call(gw.url)).status).toBe(503);
  leaving.socket.destroy();
  await until('it has left', () => gw.metric('slipway_replies_total', '499'));
  for (const { socket } of held) socket.destroy();
  expect((await waiting).status).toBe(200);
  await waitForBulkhead(0, 0);
  // The bulkhead's refusals say nothing about the upstream, so they do not open the breaker.
  expect(upstream.served).toBe(3);
  expect((await breakerOf(gw)).state).toBe('closed');
});

test("a client that leaves stable's queue is no refusal, so it excuses none of the candidate's", async (context) => {
  const [stable, candidate] = await Promise.all(['v1', 'v2'].map((name) => backend(context, name, { delayMs: 0 })));
  const gw = await inFrontOf(context, stable, { policy: { bulkhead: { limit: 1, wait: '1h', maxWaiting: 1 } } });
  const queues = (side, count) =>
    until(`${count} wait`, async () => (await gw.health()).routes.a.bulkhead[side].waiting === count);
  const fill = async (side, upstream) => {
    rawConnection(context, gw.url, GET.replace('/', '/held'));
    await until('it is full', () => upstream.held.length === 1);
    const waiter = rawConnection(context, gw.url, GET);
    await queues(side, 1);
    return waiter;
  };
  const leaving = await fill('stable', stable);
  await gw.write(split({ stable, candidate, weight: 100 }));
  await fill('candidate', candidate);
  leaving.socket.destroy();
  await queues('stable', 0);
  expect((await call(gw.url)).status).toBe(503);
  expect((await gw.route('/counts')).candidate.statuses).toEqual({ 503: 1 });
});

test('a time limit gives 504 and ends the attempt, but does not cut a reply that has begun', async (context) => {
  const open = [];
  const upstream = await serve(
    context,
    ({ url }, response) => open.push(response) && url === '/stream' && response.write('a'),
  );
  const gw = await inFrontOf(context, upstream, { policy: { timeLimit: '500ms' } });
  const stream = rawConnection(context, gw.url, GET.replace('/', '/stream'));
  await stream.waitFor(/200 OK/);
  expect((await call(gw.url)).status).toBe(504);
  await until('its socket is closed', () => open[1].destroyed);
  open[0].end('the end');
  await stream.waitFor(/the end/);
});

describe('a fallback', () => {
  test('tries the cache, then another upstream, then its fixed reply', async (context) => {
    const upstream = await origin(context, () => ({ body: 'kept' }));
    const spare = await origin(context, () => ({ body: 'spare' }));
    const fallback = {
      cache: true,
      upstream: spare.url,
      reply: { headers: { 'Content-Type': 'text/html' }, body: 'Très bientôt' },
    };
    const gw = await inFrontOf(context, upstream, { cache: {}, policy: { fallback } });
    await call(`${gw.url}/known`);
    upstream.answer = () => ({ status: 500 });
    expect((await call(`${gw.url}/known`)).text).toBe('kept');
    expect(await call(gw.url)).toMatchObject({ text: 'spare', headers: { 'x-slipway-fallback': 'upstream' } });
    spare.close();
    const headers = { 'x-slipway-fallback': 'reply', 'cache-control': 'no-store', 'content-type': 'text/html' };
    expect(await call(gw.url)).toMatchObject({ status: 200, text: 'Très bientôt', headers });
    upstream.answer = () => ({ status: 404 });
    expect((await call(gw.url)).status).toBe(404);
  });

  test('neither repeats a write that may have been done, nor says that it worked', async (context) => {
    const spare = await origin(context);
    const policy = { fallback: { upstream: spare.url, reply: { body: 'fine' } } };
    const write = { method: 'POST', body: 'pay' };
    expect((await call((await inFrontOf(context, await failing(context, 500), { policy })).url, write)).status).toBe(
      500,
    );
    expect(spare.seen).toEqual([]);
    expect((await call((await inFrontOf(context, await nowhere(), { policy })).url, write)).status).toBe(200);
    expect(spare.seen).toMatchObject([write]);
  });
});

describe('in a release', () => {
  async function releasing(context, policy) {
    const stable = await origin(context, () => ({ body: 'v1' }));
    const candidate = await failing(context, 503);
    const gw = await inFrontOf(context, stable, { policy });
    await gw.write(split({ stable, candidate }));
    return { stable, candidate, gw };
  }

  test('every attempt counts against the side that it went to, and none changes sides', async (context) => {
    const { stable, candidate, gw } = await releasing(context, {
      retry: { wait: 0, spare: 1000 },
      fallback: { reply: { body: 'sorry' } },
    });
    expect(new Set(await statuses(gw.url, 60))).toEqual(new Set([200]));
    const counts = await gw.route('/counts');
    expect(counts.stable.statuses).toEqual({ 200: stable.seen.length });
    expect(counts.candidate.statuses).toEqual({ 503: candidate.seen.length });
    expect(candidate.seen.length).toBe(3 * (60 - stable.seen.length));
  });

  test("the candidate's breaker shuts nobody out of stable, its refusals are errors, and the next starts closed", async (context) => {
    const { stable, candidate, gw } = await releasing(context, { breaker: { window: 3 } });
    await statuses(gw.url, 80);
    const counts = await gw.route('/counts');
    expect(candidate.seen.length).toBe(3);
    expect(counts.candidate.statuses[503]).toEqual(80 - stable.seen.length);
    expect((await breakerOf(gw)).state).toBe('closed');
    await gw.write(split({ stable, sequence: 2 }));
    await gw.write(split({ stable, candidate, owner: 'b', epoch: 2 }));
    expect((await breakerOf(gw, 'candidate')).state).toBe('closed');
  });

  test('a retry that is waiting goes to stable after a rollback', async (context) => {
    const { stable, candidate, gw } = await releasing(context, {
      retry: { wait: '200ms', attempts: 100, spare: 1000 },
    });
    await gw.write(split({ stable, candidate, weight: 100, sequence: 2 }));
    const reply = call(gw.url);
    await until('it has failed', () => candidate.seen.length > 0);
    await gw.write(split({ stable, sequence: 3 }));
    expect((await reply).text).toBe('v1');
  });
});

test('routes inherit named policies key by key, and can switch one off', async (context) => {
  const upstream = await failing(context, 503);
  const policies = {
    default: { retry: { attempts: 2, wait: 0 } },
    persistent: { retry: { attempts: 4 } },
    timed: { extends: 'persistent', timeLimit: '5s' },
  };
  const own = { a: undefined, b: 'timed', c: { extends: 'timed', retry: { attempts: 3 } }, d: { retry: false } };
  const routes = Object.entries(own).map(([name, policy]) => ({
    name,
    match: { path: `/${name}` },
    upstream: upstream.url,
    policy,
  }));
  const gw = await gateway(context, { policies, routes });
  for (const name of Object.keys(own)) await call(`${gw.url}/${name}`);
  expect(upstream.seen.map(({ url }) => url[1]).join('')).toBe('aabbbbcccd');
});

test.for([
  [{ policies: { a: { extends: 'b' }, b: { extends: 'a' } } }, {}, 'goes in a circle'],
  [{}, { policy: 'constructor' }, 'names no policy "constructor"'],
  [{}, { retry: {} }, 'it belongs under policy'],
  [{}, { cache: { store: 'memory' } }, 'it belongs under the top-level cache'],
  [{}, { policy: { rateLimit: {} } }, 'rateLimit with no limit'],
  [{}, { policy: { fallback: { cache: true } } }, 'has no cache section'],
  [{}, { policy: { breaker: { failureRate: 0 } } }, 'breaker.failureRate'],
  [{}, { policy: { breaker: { window: '1500ms' } } }, 'whole seconds'],
  [{}, { policy: { retry: { atempts: 2 } } }, 'atempts'],
  [{}, { policy: { fallback: { reply: { headers: { A: 'b\r\nC: d' } } } } }, 'printable'],
  [{}, { cache: { networkTimeout: '1s' } }, 'needs strategy: network-first'],
  [{}, { sync: { key: 'in the clear' } }, 'secret'],
  [{}, { sync: { key: { secret: 'K' }, methods: ['GET'] } }, 'methods that write'],
  [{ trustedProxies: ['10.0.0.0/33'] }, {}, 'a network such as'],
  [{ tls: { cert: '-----BEGIN CERTIFICATE-----', key: 'k' } }, {}, 'not its text'],
])('%j with a route that has %j is refused', async ([config, route, why], context) => {
  const file = scratch(context).write('gateway.json', {
    ...config,
    routes: [{ name: 'a', upstream: 'http://127.0.0.1:1', ...route }],
  });
  await expect(loadGatewayConfig(file)).rejects.toThrow(why);
});

test("a client's deadline ends its wait at a rate limit or a bulkhead, and does not open the breaker", async (context) => {
  const upstream = await backend(context, 'v1', { delayMs: 0 });
  const withDeadline = (ms) => ({ headers: { 'x-timeout-ms': `${ms}` } });
  const gatewayWith = (policy, limit) =>
    inFrontOf(context, upstream, { deadline: { header: 'x-timeout-ms', limit }, policy });
  const rateLimited = await gatewayWith({ rateLimit: { limit: 1, per: '1m', wait: '1m' } });
  expect(await statuses(rateLimited.url, 2, withDeadline(5000))).toEqual([200, 504]);
  const oneAtATime = await gatewayWith({ bulkhead: { limit: 1, wait: '1h' } });
  rawConnection(context, oneAtATime.url, GET.replace('/', '/held'));
  await until('it is full', () => upstream.held.length === 1);
  expect(await statuses(oneAtATime.url, 1, withDeadline(50))).toEqual([504]);
  expect(upstream.served).toBe(2);

  const gw = await gatewayWith({ breaker: { window: 2 } }, '300ms');
  expect(await statuses(`${gw.url}/held`, 3, withDeadline(30))).toEqual([504, 504, 504]);
  expect(await statuses(`${gw.url}/held`, 3)).toEqual([504, 504, 503]);
});

test("the streams of a promoted version are not the next candidate's", async (context) => {
  const [v1, v2, v3] = await Promise.all(['v1', 'v2', 'v3'].map((name) => backend(context, name, { delayMs: 0 })));
  const gw = await inFrontOf(context, v1, { policy: { bulkhead: { limit: 1 } } });
  await gw.write(split({ stable: v1, candidate: v2, weight: 100 }));
  const stream = call(`${gw.url}/held`);
  await until('it is open', () => v2.held.length === 1);
  await gw.write(split({ stable: v2, sequence: 2 }));
  await gw.write(split({ stable: v2, candidate: v3, weight: 100, owner: 'b', epoch: 2 }));
  expect((await call(gw.url)).text).toBe('v3');
  v2.releaseHeld();
  await stream;
  expect((await gw.route('/counts')).candidate.statuses).toEqual({ 200: 1 });
});

test('what is valid but cannot be meant is warned of, and nothing else', async (context) => {
  const routes = [
    { name: 'api', match: { pathPrefix: '/api/', host: '*.shop.test' } },
    { name: 'items', match: { path: '/api/items', host: 'eu.shop.test', methods: ['GET'] } },
    { name: 'apix', match: { pathPrefix: '/apix', host: 'eu.shop.test' } },
    { name: 'starred', match: { pathPrefix: '/api/*' } },
    { name: 'rest', policy: { breaker: { failureRate: 0.5 } } },
    { name: 'first', match: { path: '/a' }, priority: 1 },
  ].map((route) => ({ ...route, upstream: 'http://127.0.0.1:1' }));
  expect(gatewayWarnings(await loadGatewayConfig(scratch(context).write('gateway.json', { routes })))).toEqual([
    expect.stringContaining('items gets no request, since api takes them first'),
    expect.stringContaining('starred has a *'),
    'route rest has a failureRate of 0.5%; for 50%, write that',
  ]);
});
