import { request } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { promisify } from 'node:util';
import { Client, credentials, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { certificate, listening } from '../support/certificates.mjs';
import { gateway, inFrontOf, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { recorder } from '../support/mirroring.mjs';
import { call, callPath, rawOrigin } from '../support/servers.mjs';

/** Allows the badges `ann` and `bob`, and names them in X-Who. A badge that is a number gets that status. */
function byBadge({ headers: { badge } }, response) {
  if (badge === 'ann' || badge === 'bob') response.writeHead(200, { 'X-Who': badge, 'x-other': '1' }).end();
  else if (badge === 'anonymous') response.writeHead(204).end();
  else if (badge === 'reset') response.destroy();
  else if (badge === 'torn') response.writeHead(403, { 'content-length': 9 }).write('no', () => response.destroy());
  else if (badge !== 'hang')
    response.writeHead(Number(badge ?? 401), { 'www-authenticate': 'Badge', location: '/login' }).end('who are you?');
}

async function guarded(context, route = {}, config = {}) {
  const service = await recorder(context, byBadge);
  const upstream = await recorder(context, ({ headers }, response) =>
    response.writeHead(200, { 'cache-control': 'public, max-age=60' }).end(`for ${headers['x-who']}`),
  );
  const auth = { url: `${service.url}/check?realm=a`, copyHeaders: ['X-Who'], timeout: '1m', ...route.auth };
  const gw = await inFrontOf(context, upstream, { ...route, auth }, config);
  const as = (badge, { path = '/', headers, ...options } = {}) =>
    call(gw.url + path, { headers: { badge, ...headers }, ...options });
  const checks = (result) => gw.metric('slipway_auth_checks_total', `"${result}"`);
  return { service, upstream, gw, as, checks, auth };
}

test("an allowed request goes on with the service's headers, and never with the client's own", async (context) => {
  const { service, upstream, as, checks } = await guarded(
    context,
    {
      match: { pathPrefix: '/shop' },
      rewrite: { pathPrefix: '/' },
      requestHeaders: { remove: ['badge'] },
    },
    { trustedProxies: ['127.0.0.1'] },
  );
  const headers = { 'x-who': 'root', x_who: 'root', 'x-forwarded-uri': '/open', 'x-original-url': '/open' };
  expect((await as('ann', { path: '/shop/a?b', method: 'POST', body: 'order', headers })).text).toBe('for ann');
  expect((await as('anonymous', { path: '/shop', headers })).text).toBe('for undefined');

  expect(service.seen[0]).toMatchObject({
    method: 'GET',
    url: '/check?realm=a',
    body: Buffer.alloc(0),
    headers: { badge: 'ann', 'x-forwarded-method': 'POST', 'x-forwarded-uri': '/shop/a?b' },
  });
  expect(JSON.stringify(service.seen)).not.toMatch(/root|open/);
  expect(upstream.seen[0]).toMatchObject({ url: '/a?b', body: Buffer.from('order') });
  expect(JSON.stringify(upstream.seen)).not.toMatch(/root|badge|x-other/);
  expect(await checks('allowed')).toBe(2);
});

test('a denial is relayed, a failure closes the route, and neither reaches a side, a shadow or a fallback', async (context) => {
  const shadow = await recorder(context);
  const { upstream, gw, as, checks, auth } = await guarded(context, {
    rewrite: { pathPrefix: '/login' },
    mirror: { upstream: shadow.url },
    policy: { fallback: { statuses: ['4xx', '5xx'], reply: { status: 200, body: 'spare' } } },
  });
  expect(await as(undefined)).toMatchObject({
    status: 401,
    text: 'who are you?',
    headers: { 'www-authenticate': 'Badge', 'cache-control': 'no-store' },
  });
  expect(await as('302')).toMatchObject({ status: 302, headers: { location: '/login' } });
  expect(await as('torn')).toMatchObject({ status: 403, text: '' });
  for (const badge of ['500', 'reset']) expect((await as(badge)).status).toBe(503);
  expect(gw.logged).toContainEqual(expect.objectContaining({ cause: 'the auth check failed: status 500' }));
  await as('ann');
  await shadow.hasSeen(1);

  await gw.reload({
    shutdownTimeout: 0,
    routes: [{ name: 'a', upstream: upstream.url, auth: { ...auth, timeout: '20ms' } }],
  });
  expect((await as('hang')).status).toBe(503);
  expect([upstream.seen.length, shadow.seen.length, await gw.metric('slipway_requests_total')]).toEqual([1, 1, 1]);
  expect([await checks('denied'), await checks('failed')]).toEqual([3, 3]);
});

test("a check ends when its client leaves, or at the request's deadline", async (context) => {
  const { service, as, checks } = await guarded(context, { deadline: {} });
  const leaving = new AbortController();
  const left = as('hang', { signal: leaving.signal }).catch(() => 'left');
  await service.hasSeen(1);
  leaving.abort();
  await until('the check is closed', () => service.open === 0);
  expect([await left, await checks('failed')]).toEqual(['left', 0]);
  expect((await as('hang', { headers: { 'x-request-timeout-ms': '50' } })).status).toBe(504);
});

test('with two workers, each user has cached replies of their own, and each hit is checked', async (context) => {
  const { service, upstream, as, checks } = await guarded(context, { cache: {} }, { workers: 2 });
  const texts = [];
  for (const badge of ['ann', 'bob', 'bob', 'ann', 'anonymous'])
    texts.push((await as(badge, { reset: true, headers: { 'x-who': 'ann' } })).text);
  expect(texts).toEqual(['for ann', 'for bob', 'for bob', 'for ann', 'for undefined']);
  expect([upstream.seen.length, await checks('allowed')]).toEqual([3, 5]);
  service.answer = (_, response) => response.writeHead(403).end();
  expect((await as('ann')).status).toBe(403);
});

test('a request that a reload overtakes is not cached under the new config', async (context) => {
  const { service, upstream, gw, as, auth } = await guarded(context, { cache: {} });
  let allow;
  service.answer = (seen, response) => {
    allow = () => byBadge(seen, response);
  };
  const overtaken = as('ann');
  await service.hasSeen(1);
  await gw.reload({
    shutdownTimeout: 0,
    routes: [{ name: 'a', upstream: upstream.url, cache: {}, auth: { ...auth, copyHeaders: [] } }],
  });
  allow();
  expect((await overtaken).text).toBe('for ann');
  service.answer = byBadge;
  expect((await as('bob')).text).toBe('for undefined');
});

test('targeting and a rate limit believe the service, and not the client', async (context) => {
  const policy = { rateLimit: { limit: 1, per: '1h', key: { header: 'x-who' } } };
  const { upstream, gw, as } = await guarded(context, { policy });
  const candidate = await recorder(context);
  const write = split({ stable: upstream, candidate, weight: 0 });
  write.candidate.target = { headers: { 'x-who': 'bob' }, cookies: {} };
  expect((await gw.write(write)).status).toBe(200);
  expect((await as('ann', { headers: { 'x-who': 'bob' } })).text).toBe('for ann');
  expect((await as('bob')).text).toBe('ok');
  expect((await as('ann', { headers: { 'x-who': 'new' } })).status).toBe(429);
});

test('no spelling of a protected path gets through an open route', async (context) => {
  const service = await recorder(context, byBadge);
  const { url, seen } = await recorder(context);
  const auth = { url: service.url };
  const routes = [
    { name: 'admin', match: { pathPrefix: '/admin' }, auth },
    { name: 'keys', match: { path: '/a/keys' }, auth },
    { name: 'open' },
  ];
  const gw = await gateway(context, { routes: routes.map((route) => ({ ...route, upstream: url })) });
  const spellings =
    '/a/../admin /a/%2e%2e/admin /%61dmin //admin /ADMIN/a /admin;a /admin%2fa /admin#a/b /\\admin //a/admin';
  for (const path of [...spellings.split(' '), '/a/keys/', '/a//keys', '/admin/a/../b'])
    expect((await callPath(gw.url, path)).status, path).toBe(400);
  expect((await callPath(gw.url, '/admin/A%2Fb')).status).toBe(401);
  const harmless = ['/Administer', '/a%2Fb//c;d/', '/.well-known/admin'];
  for (const path of harmless) await callPath(gw.url, path);
  expect(seen.map((one) => one.url)).toEqual(harmless);
});

test('a WebSocket handshake is checked, by a service whose certificate must be trusted', async (context) => {
  const { paths, pem } = certificate(context, 'IP:127.0.0.1');
  const service = createSecureServer({ cert: pem.cert, key: pem.key }, byBadge);
  const auth = { url: `https://127.0.0.1:${await listening(context, service)}`, timeout: '1m' };
  const upstream = await rawOrigin(context, (socket) =>
    socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nServer: inner\r\n\r\n'),
  );
  const trusting = { auth: { ...auth, tls: { ca: paths.ca } }, replyHeaders: { set: { server: 'outer' } } };
  const gw = await gateway(context, {
    routes: [
      { name: 'a', upstream: upstream.url, match: { path: '/trusting' }, ...trusting },
      { name: 'b', upstream: upstream.url, auth },
    ],
  });
  const shake = (path, badge) =>
    new Promise((resolve) => {
      const onReply = ({ statusCode, headers, socket }) => {
        socket.destroy();
        resolve(`${statusCode} ${headers.server}`);
      };
      const headers = { connection: 'upgrade', upgrade: 'websocket', badge };
      request(gw.url + path, { headers }, onReply)
        .on('upgrade', onReply)
        .end();
    });
  expect(await shake('/trusting', 'ann')).toBe('101 outer');
  expect(await shake('/trusting', '403')).toBe('403 outer');
  expect(await shake('/', 'ann')).toBe('503 undefined');
  expect(upstream.heads).toHaveLength(1);
});

test('a gRPC call is checked, and its denial is a gRPC status', async (context) => {
  const asBytes = (text) => Buffer.from(text);
  const server = new Server();
  const get = ({ metadata }, answer) => answer(null, `${metadata.get('x-who')} ${metadata.get('x-zone')}`);
  server.register('/shop.v2.Cart/Get', get, asBytes, String, 'unary');
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', ServerCredentials.createInsecure());
  context.onTestFinished(() => server.forceShutdown());
  const { gw } = await guarded(context, {
    upstream: `http://127.0.0.1:${port}`,
    protocol: 'http2',
    match: { pathPrefix: '/shop.Cart' },
    rewrite: { pathPrefix: '/shop.v2.Cart' },
    requestHeaders: { set: { 'X-Zone': 'north' } },
    replyHeaders: { set: { 'X-Served': 'yes' } },
  });
  const client = new Client(new URL(gw.url).host, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  context.onTestFinished(() => client.close());
  const as = (badge) =>
    new Promise((resolve) => {
      const metadata = Metadata.fromHttp2Headers({ badge, 'x-who': 'root' });
      client.makeUnaryRequest('/shop.Cart/Get', asBytes, String, 'cart', metadata, (error, text) =>
        resolve(error ? status[error.code] : text),
      );
    });
  expect(await Promise.all(['ann', '401', '302', '403', '404', '500'].map(as))).toEqual([
    'ann north',
    'UNAUTHENTICATED',
    'UNAUTHENTICATED',
    'PERMISSION_DENIED',
    'PERMISSION_DENIED',
    'UNAVAILABLE',
  ]);
  expect(await gw.metric('slipway_requests_total')).toBe(1);
});
