import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Client } from 'undici';
import { expect, test } from 'vitest';
import { gateway, split } from '../support/gateways.mjs';
import { freePort, until } from '../support/helpers.mjs';
import { backend, call, open, rawRequest, serve, whoServes } from '../support/servers.mjs';

const gatewayFor = (context, { url }, route = {}, options = {}) =>
  gateway(context, { routes: [{ name: 'a', upstream: [url], ...route }] }, options);
const errors = ({ statuses }) =>
  Object.entries(statuses).reduce((sum, [status, n]) => sum + (status >= 500 ? n : 0), 0);
const total = ({ counts }) => counts.reduce((a, b) => a + b);
const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');

test('the split follows the weight, and the counts are what the backends served', async (context) => {
  const stable = await backend(context, 'v1', { delayMs: 0 });
  const candidate = await backend(context, 'v2', { delayMs: 30, failEvery: 10 });
  const gw = await gatewayFor(context, stable);
  await gw.write(split({ stable, candidate, weight: 20 }));
  const served = await whoServes(gw.url, 2000);
  // The bound is six standard deviations.
  expect(Math.abs(served.v2 - 400)).toBeLessThan(108);

  const counts = await gw.route('/counts');
  expect(total(counts.stable)).toEqual(stable.served);
  expect(total(counts.candidate)).toEqual(candidate.served);
  expect(errors(counts.stable)).toBe(0);
  expect(errors(counts.candidate)).toEqual(Math.floor(candidate.served / 10));
  expect(counts.le[counts.candidate.counts.findIndex(Boolean)]).toBeGreaterThan(28);
  const { text } = await call(`${gw.admin}/metrics`);
  expect(text).toContain(`slipway_requests_total{route="a",side="stable",code="200"} ${stable.served}\n`);
  expect(text).toContain(
    `slipway_request_duration_seconds_bucket{route="a",side="candidate",le="+Inf"} ${candidate.served}\n`,
  );
  expect(text).toContain('slipway_candidate_weight{route="a"} 20\n');
});

test('the first route that matches takes a request, and its instances take turns', async (context) => {
  const route = async (name, match, instances = [name]) => {
    const backends = await Promise.all(instances.map((one) => backend(context, one, { delayMs: 0 })));
    return { name, match, upstream: backends.map(({ url }) => url) };
  };
  const routes = [
    await route('beta', { headers: { 'X-Beta': 'yes' } }),
    await route('hosted', { host: '*.shop.test', methods: ['post'] }),
    await route('exact', { path: '/api/one' }),
    await route('api', { pathPrefix: '/api/' }, ['api1', 'api2']),
  ];
  const gw = await gateway(context, { routes });
  const who = async (path, options) => (await call(gw.url + path, options)).text;
  expect(await who('/api', { headers: { 'x-beta': 'yes' } })).toBe('beta');
  expect(await who('/', { method: 'POST', headers: { host: 'EU.shop.test:80' } })).toBe('hosted');
  expect(await who('/', { method: 'POST', headers: { host: 'eushop.test' } })).toContain('No route');
  expect(await who('/api/one?x=1')).toBe('exact');
  expect(await who('/apix')).toContain('No route');
  expect(await whoServes(`${gw.url}/api`, 10)).toEqual({ api1: 5, api2: 5 });
});

test('paths and headers pass unchanged, but for those that end at this hop', async (context) => {
  let seen = {};
  const disposition = Buffer.from('attachment; filename="naïve €.txt"').toString('latin1');
  const upstream = await serve(context, (request, response) => {
    seen = { url: request.url, headers: request.headers };
    const head = [
      'HTTP/1.1 201 Created',
      'Content-Length: 2',
      `Content-Disposition: ${disposition}`,
      'Set-Cookie: a=1',
      'Set-Cookie: b=2',
      'Connection: close, x-inner',
      'X-Inner: 1',
    ];
    response.socket.end(`${head.join('\r\n')}\r\n\r\nok`, 'latin1');
  });
  const gw = await gatewayFor(context, upstream);
  const head = [
    'GET http://elsewhere.test//a/../b%2f?c=d HTTP/1.1',
    'Host: shop.test',
    'Connection: close, x-hop',
    'X-Hop: 1',
    'X-Forwarded-For: 192.0.2.1',
  ];
  const reply = await rawRequest(gw.url, `${head.join('\r\n')}\r\n\r\n`);

  expect(seen.url).toBe('//a/../b%2f?c=d');
  expect(seen.headers).toMatchObject({
    host: 'shop.test',
    'x-forwarded-for': '192.0.2.1, 127.0.0.1',
    'x-forwarded-proto': 'http',
  });
  expect(seen.headers).not.toHaveProperty('x-hop');
  expect(reply).toMatch(/^HTTP\/1.1 201 /);
  expect(reply).toContain(`Content-Disposition: ${disposition}\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n`);
  expect(reply).not.toMatch(/x-inner/i);
});

test('bodies stream both ways, sized or chunked', async (context) => {
  const gw = await gatewayFor(context, await serve(context, (request, response) => request.pipe(response)));
  const client = new Client(gw.url);
  context.onTestFinished(() => client.destroy());
  const bytes = randomBytes(8 * 2 ** 20);
  for (const body of [bytes, [bytes.subarray(0, 5), bytes.subarray(5)].values()]) {
    const reply = await client.request({ method: 'POST', path: '/', body });
    expect(sha(await reply.body.bytes())).toBe(sha(bytes));
  }
  const expecting =
    'POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\nConnection: close\r\n\r\nhi';
  expect(await rawRequest(gw.url, expecting)).toMatch(/^HTTP\/1.1 100 .*HTTP\/1.1 200 .*hi/s);
});

test.for([204, 304, 401])('an empty %i stays what it is', async (status, context) => {
  const gw = await gatewayFor(context, await serve(context, (_, response) => response.writeHead(status).end()));
  for (const method of ['GET', 'HEAD']) expect(await call(gw.url, { method })).toMatchObject({ status, text: '' });
});

test('an upstream that is down, silent or cut off is an error of its side', async (context) => {
  const down = await gatewayFor(context, { url: `http://127.0.0.1:${await freePort()}` });
  expect((await call(down.url, { method: 'POST', body: 'x'.repeat(1e6) })).status).toBe(502);
  const silent = await gatewayFor(context, await serve(context, () => undefined), { timeout: '1s' });
  expect((await call(silent.url)).status).toBe(504);
  const cut = await gatewayFor(
    context,
    await serve(context, (_, response) => response.write('half', () => response.destroy())),
  );
  await expect(call(cut.url)).rejects.toThrow();
  for (const gw of [down, silent, cut]) expect(errors((await gw.route('/counts')).stable)).toBe(1);
});

test('a client that leaves ends its upstream requests, and is not an error', async (context) => {
  const sockets = [];
  const upstream = await serve(context, (request) => sockets.push(request.socket));
  const gw = await gatewayFor(context, upstream);
  const clients = [
    open(gw.url, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(2)),
    open(gw.url, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf'),
  ];
  await until('the pipelined requests and the upload are upstream', () => sockets.length === 3);
  for (const client of clients) client.destroy();
  await until('all are closed', () => sockets.every((socket) => socket.destroyed));
  expect((await gw.route()).inFlight).toEqual({ [upstream.url]: 0 });
  expect(errors((await gw.route('/counts')).stable)).toBe(0);
});

test('a request that cannot be forwarded is not held against the upstream', async (context) => {
  const gw = await gatewayFor(context, await backend(context, 'v1'));
  expect(await rawRequest(gw.url, 'GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\nConnection: close\r\n\r\n')).toMatch(
    /^HTTP\/1.1 400/,
  );
  expect(errors((await gw.route('/counts')).stable)).toBe(0);
});

test('SIGTERM lets open requests finish, cuts no busy connection, and exits 0', async (context) => {
  const stable = await backend(context, 'v1', { delayMs: 1 });
  const gw = await gateway(context, { routes: [{ name: 'a', upstream: [stable.url] }] }, { ownProcess: true });
  const busy = Array.from({ length: 20 }, async () => {
    const client = new Client(gw.url);
    try {
      for (let i = 0; i < 100_000; i++) await (await client.request({ method: 'GET', path: '/' })).body.text();
    } catch (error) {
      return error.code;
    }
  });
  const idle = open(gw.url, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n').resume();
  const held = call(`${gw.url}/held`);
  await until('traffic flows', () => stable.held.length === 1 && stable.served > 300);

  const exited = gw.daemon.kill('SIGTERM');
  await once(idle, 'close');
  expect((await call(`${gw.admin}/health`)).status).toBe(503);
  stable.releaseHeld();
  expect(await held).toMatchObject({ status: 200, text: 'v1' });
  expect((await exited).code).toBe(0);
  // New connections are refused, which a client may safely try elsewhere. None is cut with a request on it.
  expect(await Promise.all(busy)).toEqual(Array(20).fill('ECONNREFUSED'));
});
