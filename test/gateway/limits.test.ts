import { once } from 'node:events';
import { expect, test } from 'vitest';
import { inFrontOf } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { backend, call, open, origin, rawConnection, rawOrigin, serve } from '../support/servers.mjs';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const exceeded = (gw, limit) => gw.metric('slipway_limits_exceeded_total', `"${limit}"`);
const upstreamErrors = (gw) => gw.metric('slipway_requests_total', 'code="5');

async function limited(context, limits, route) {
  const upstream = await origin(context);
  return Object.assign(await inFrontOf(context, upstream, route, { limits }), { upstream });
}

/** Writes a little, often, until the connection closes. */
function drip(client, text) {
  const timer = setInterval(() => client.socket.write(text), 20);
  return client.closed.finally(() => clearInterval(timer));
}

test('a connection past the limit is closed, and a new one is accepted once another has closed', async (context) => {
  const gw = await limited(context, { connections: 2 });
  const first = rawConnection(context, gw.url, GET);
  const second = rawConnection(context, gw.url, GET);
  await Promise.all([first.waitFor(/200 OK/), second.waitFor(/200 OK/)]);
  const third = rawConnection(context, gw.url, GET);
  await third.closed;
  expect(third.text).toBe('');
  expect(await exceeded(gw, 'connections')).toBe(1);
  first.socket.destroy();
  await until('one has gone', async () => (await gw.metric('slipway_connections')) === 1);
  await rawConnection(context, gw.url, GET).waitFor(/200 OK/);
});

test('headers past the limit get 431, and any number within it pass', async (context) => {
  const gw = await limited(context, { headerSize: '12KiB' });
  expect((await call(gw.url, { headers: { big: 'x'.repeat(12_300) } })).status).toBe(431);
  expect((await call(gw.url, { headers: { big: 'x'.repeat(12_000) } })).status).toBe(200);
  await rawConnection(context, gw.url, `GET / HTTP/1.1\r\nHost: a\r\n${'a:b\r\n'.repeat(900)}\r\n`).waitFor(/200 OK/);
  expect(gw.upstream.seen.at(-1).headers.a.split(', ')).toHaveLength(900);
  expect(await exceeded(gw, 'headerSize')).toBe(1);
});

test("a body past the limit gets 413 and never arrives whole, and a route's own limit wins", async (context) => {
  const gw = await limited(context, { bodySize: 1000 });
  const post = async (url, size) => (await call(url, { method: 'POST', body: 'x'.repeat(size) })).status;
  expect(await post(gw.url, 1000)).toBe(200);
  expect(await post(gw.url, 1001)).toBe(413);
  const chunked = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
  const client = rawConnection(context, gw.url, `${chunked}${`1f4\r\n${'x'.repeat(500)}\r\n`.repeat(3)}0\r\n\r\n`);
  await client.waitFor(/^HTTP\/1.1 413 /);
  expect(gw.upstream.seen.length).toBe(1);
  expect(await exceeded(gw, 'bodySize')).toBe(2);
  expect(await upstreamErrors(gw)).toBe(0);
  expect(await post((await limited(context, { bodySize: 1000 }, { bodySize: 2000 })).url, 2000)).toBe(200);
});

test('headers that drip in get 408', async (context) => {
  const gw = await limited(context, { headerTimeout: '300ms' });
  const slow = rawConnection(context, gw.url, 'GET / HTTP/1.1\r\n');
  const mute = rawConnection(context, gw.url);
  await Promise.all([drip(slow, 'A: b\r\n'), mute.closed]);
  expect(slow.text).toMatch(/^HTTP\/1.1 408 /);
  expect(await exceeded(gw, 'headerTimeout')).toBe(2);
});

test.for([
  ['stops', { bodyTimeout: '200ms' }, ''],
  ['drips in', { uploadTimeout: '400ms' }, 'x'],
])('a body that %s gets 408, which is not held against the upstream', async ([, limits, more], context) => {
  const gw = await limited(context, limits);
  const client = rawConnection(context, gw.url, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 100000\r\n\r\nx');
  await drip(client, more);
  expect(client.text).toMatch(/^HTTP\/1.1 408 /);
  await until('its request is closed', async () => (await gw.metric('slipway_requests_in_flight')) === 0);
  expect(await exceeded(gw, 'bodyTimeout')).toBe(1);
  expect(await upstreamErrors(gw)).toBe(0);
});

test("the time that a client takes over its body is not the upstream's", async (context) => {
  const gw = await limited(context, {}, { policy: { timeLimit: '600ms' } });
  const client = rawConnection(
    context,
    gw.url,
    'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 60\r\nConnection: close\r\n\r\n',
  );
  let left = 60;
  const timer = setInterval(() => left-- > 0 && client.socket.write('x'), 20);
  await client.closed.finally(() => clearInterval(timer));
  expect(client.text).toMatch(/^HTTP\/1.1 200 /);
});

test('a client that takes nothing is cut off, and its upstream is freed', async (context) => {
  let closed = null;
  const upstream = await serve(context, (_, response) => {
    closed = once(response, 'close');
    response.end(Buffer.alloc(6e7));
  });
  const gw = await inFrontOf(context, upstream, {}, { limits: { sendTimeout: '300ms' } });
  const socket = open(gw.url, GET).on('error', () => undefined);
  await until('it is cut off', () => exceeded(gw, 'sendTimeout'));
  await closed;
  socket.destroy();
  expect(await upstreamErrors(gw)).toBe(0);
});

test('an idle connection is closed, and one that waits for its reply is not', async (context) => {
  const upstream = await backend(context, 'v1', { delayMs: 0 });
  const gw = await inFrontOf(context, upstream, {}, { limits: { idleTimeout: '200ms' } });
  const waiting = rawConnection(context, gw.url, GET.replace('/', '/held'));
  await until('it is upstream', () => upstream.held.length === 1);
  const idle = rawConnection(context, gw.url, GET);
  await idle.closed;
  upstream.releaseHeld();
  await waiting.waitFor(/200 OK/);
  expect(idle.text).toContain('200 OK');
});

test('one connection cannot open any number of requests upstream', async (context) => {
  const upstream = await backend(context, 'v1');
  const gw = await inFrontOf(context, upstream);
  const client = rawConnection(context, gw.url, GET.replace('/', '/held').repeat(100));
  await until('they are upstream', () => upstream.held.length === 64);
  upstream.releaseHeld();
  await client.waitFor(/(HTTP\/1.1 503 .*?){36}/s);
  expect(upstream.served).toBe(64);
  expect(await exceeded(gw, 'pipelining')).toBe(36);
});

test('a tunnel whose upstream takes nothing is closed', async (context) => {
  const upstream = await rawOrigin(context, (socket) => socket.pause().write('HTTP/1.1 101 X\r\n\r\n'));
  const gw = await inFrontOf(context, upstream, {}, { limits: { sendTimeout: '300ms' } });
  const client = rawConnection(
    context,
    gw.url,
    GET.replace('a\r\n', 'a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n'),
  );
  await client.waitFor(/101 /);
  client.socket.write(Buffer.alloc(6e7));
  await client.closed;
  expect((await gw.route()).inFlight).toEqual({ [upstream.url]: 0 });
});
