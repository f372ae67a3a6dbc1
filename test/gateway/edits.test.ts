import { connect } from 'node:http2';
import { expect, test } from 'vitest';
import { locationForClient, PrefixRewrite } from '../../src/gateway/edits/path-prefix.js';
import { parseSpec } from '../../src/index.js';
import { replayOrder } from '../../src/release/shadow.js';
import { gatewayConfig } from '../../src/spec/gateway/config.js';
import { gatewayWarnings } from '../../src/spec/gateway/warnings.js';
import { parseWith } from '../../src/spec/parse/errors.js';
import { gateway, inFrontOf, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { json, recorder } from '../support/mirroring.mjs';
import { call, callPath } from '../support/servers.mjs';

const env = { SLIPWAY_SECRET_ORIGIN: 'open sesame' };
const SHOP = { match: { pathPrefix: '/shop' }, rewrite: { pathPrefix: '/v2' } };
const parsed = (...routes) =>
  parseWith(gatewayConfig, { routes: routes.map((route, i) => ({ name: `r${i}`, upstream: 'http://a', ...route })) });

test('headers are set and removed both ways, on HTTP/1.1 and HTTP/2, and on errors and trailers too', async (context) => {
  const upstream = await recorder(context, (_, response) => {
    response.writeHead(200, { Server: 'inner', 'X-Frame': 'old' }).addTrailers({ server: 'inner', sum: '1' });
    response.end('ok');
  });
  const requestHeaders = { set: { 'X-Origin': { secret: 'ORIGIN' }, Host: 'inner.test' }, remove: ['X-Debug'] };
  const replyHeaders = { set: { 'x-frame': 'new' }, remove: ['server'] };
  const gw = await inFrontOf(context, upstream, { requestHeaders, replyHeaders }, {}, { env });
  const headers = { 'x-origin': 'mine', x_origin: 'mine', 'x-debug': '1', 'x-kept': '1' };

  const reply = await call(gw.url, { headers });
  const session = connect(gw.url);
  context.onTestFinished(() => session.destroy());
  const over2 = {};
  const stream = session.request(headers).on('response', (head) => Object.assign(over2, { head }));
  await stream.on('trailers', (trailers) => Object.assign(over2, { trailers })).toArray();
  for (const head of [reply.headers, over2.head]) expect([head['x-frame'], head.server]).toEqual(['new', undefined]);
  expect(Object.keys(over2.trailers)).toEqual(['sum']);
  expect(upstream.seen).toHaveLength(2);
  for (const { headers: seen } of upstream.seen) {
    expect(seen).toMatchObject({ 'x-origin': 'open sesame', host: 'inner.test', 'x-kept': '1' });
    expect([seen.x_origin, seen['x-debug']]).toEqual([undefined, undefined]);
  }

  upstream.close();
  expect(await call(gw.url)).toMatchObject({ status: 502, headers: { 'x-frame': 'new' } });
  await gw.reload({
    shutdownTimeout: 0,
    routes: [{ name: 'a', upstream: upstream.url, replyHeaders: { set: { a: { secret: 'NONE' } } } }],
  });
  expect((await gw.health()).config.error).toMatch('the secret NONE is not set');
});

test.for([
  [{ requestHeaders: { set: { 'Content-Length': '1' } } }, 'how the message is to be read'],
  [{ replyHeaders: { remove: ['Transfer_Encoding'] } }, 'how the message is to be read'],
  [{ requestHeaders: { set: { Connection: 'close' } } }, 'belongs to one connection'],
  [{ requestHeaders: { remove: ['Host'] } }, 'can only be set'],
  [{ requestHeaders: { set: { host: 'a/b' } } }, 'must be a host name'],
  [{ requestHeaders: { set: { ':path': '/' } } }, 'is not a header name'],
  [{ requestHeaders: { set: { a: 'b\r\nc: d' } } }, 'printable ASCII'],
  [{ requestHeaders: { set: { a: '1', A: '2' } } }, 'is set twice'],
  [{ requestHeaders: { set: { authorization: 'Bearer a' } } }, 'never the value itself'],
  [{ rewrite: { pathPrefix: '/a/../b' } }, 'must be a plain path'],
  [{ match: { headers: { a: true } } }, '{ present: true }'],
  [{ auth: { url: 'http://a', copyHeaders: ['content-length'] } }, 'cannot be changed'],
  [{ auth: { url: 'http://a' }, cache: { shared: true } }, "each other's replies"],
  [{ auth: { url: 'http://a', copyHeaders: ['a'] }, requestHeaders: { remove: ['a'] } }, 'would then change'],
])('%j is refused', ([route, why]) => {
  expect(() => parsed(route)).toThrow(why);
});

test("a route can match a header's absence or presence", async (context) => {
  const upstream = await recorder(context);
  const route = (name, headers) => ({
    name,
    upstream: upstream.url,
    match: { headers },
    replyHeaders: { set: { name } },
  });
  const routes = [route('never', { constructor: { present: true } }), route('without', { 'X-A': { present: false } })];
  const gw = await gateway(context, { routes: [...routes, route('with', { 'x-a': { present: true } })] });
  const taker = async (headers) => (await call(gw.url, { headers })).headers.name;
  expect([await taker({}), await taker({ 'x-a': '' }), await taker({ 'x-a': '1' })]).toEqual([
    'without',
    'with',
    'with',
  ]);

  const warnings = (...conditions) =>
    gatewayWarnings(parsed(...conditions.map((a) => ({ match: { headers: { a } } }))));
  expect(warnings({ present: true }, '1')).toEqual([expect.stringMatching('r1 gets no request')]);
  expect(warnings({ present: false }, '1', { present: true })).toEqual([]);
});

test.for([
  ['/shop', '/', '/shop', '/'],
  ['/shop/', '/', '/shop?a=/shop', '/?a=/shop'],
  ['/shop', '/', '/shop//other.test/a', '/other.test/a'],
  ['/shop', '/v2/', '/shop/a%2Fb/', '/v2/a%2Fb/'],
  ['/', '/v2', '/a', '/v2/a'],
  ['/shop', '/$&', '/shop/a', '/$&/a'],
])('from %s to %s, %s becomes %s', ([from, to, target, wanted]) => {
  expect(new PrefixRewrite(from, to).toUpstream(target)).toBe(wanted);
});

test.for([
  ['/v2/a?b#c', '/a?b#c'],
  ['https://Shop.test/v2', 'https://Shop.test/'],
  ['http://inner.test/v2/a', '/a'],
  ['http://inner.test//other.test', '/other.test'],
  ['/v2//other.test', '/other.test'],
  ['/v2/\\other.test', '/other.test'],
  ['//other.test/v2/a', '//other.test/v2/a'],
  ['/v22', '/v22'],
  ['v2/a', 'v2/a'],
])('the location %s becomes %s', ([location, wanted]) => {
  expect(locationForClient(location, new PrefixRewrite('/', '/v2'), 'shop.test', 'inner.test')).toBe(wanted);
});

test('a rewrite that leads past an auth service is warned of', () => {
  const admin = { match: { pathPrefix: '/admin' }, auth: { url: 'http://b' } };
  const warning = ['route r1 has no auth, and reaches paths of its upstream that r0 protects'];
  expect(gatewayWarnings(parsed(admin, { ...SHOP, rewrite: { pathPrefix: '/' } }))).toEqual(warning);
  expect(gatewayWarnings(parsed({ ...admin, rewrite: { pathPrefix: '/inner' } }, {}))).toEqual(warning);
  expect(gatewayWarnings(parsed(admin, SHOP, {}))).toEqual([]);
});

test('no spelling of ".." leaves a rewritten prefix', async (context) => {
  const upstream = await recorder(context);
  const gw = await inFrontOf(context, upstream, SHOP);
  for (const rest of ['../a', '%2e%2E/a', '..%2fa', 'a%2f..%5c..', '..;/a', '%252e%252e/a', 'a\\..\\..', '..#'])
    expect((await callPath(gw.url, `/shop/${rest}`)).status, rest).toBe(400);
  await callPath(gw.url, '/shop/a..b/%2F.c?next=../d');
  expect(upstream.seen.map(({ url }) => url)).toEqual(['/v2/a..b/%2F.c?next=../d']);
});

test("the cache goes by the client's URL, is invalidated by a location, and forgets at a new rewrite", async (context) => {
  const upstream = await recorder(context, ({ method, url }, response) => {
    const headers =
      method === 'POST' ? { location: 'http://inner.test/v2/items/1' } : { 'cache-control': 'max-age=60' };
    response.writeHead(200, headers).end(`${url} ${upstream.seen.length}`);
  });
  const route = { ...SHOP, cache: {}, requestHeaders: { set: { host: 'inner.test' } } };
  const gw = await inFrontOf(context, upstream, route);
  const read = async () => (await call(`${gw.url}/shop/items/1`)).text;
  expect([await read(), await read()]).toEqual(['/v2/items/1 1', '/v2/items/1 1']);
  expect((await call(`${gw.url}/shop/items`, { method: 'POST' })).headers.location).toBe('/shop/items/1');
  expect(await read()).toBe('/v2/items/1 3');

  const rewrite = { pathPrefix: '/v3' };
  const cache = { strategy: 'stale-while-revalidate' };
  await gw.reload({ shutdownTimeout: 0, routes: [{ name: 'a', upstream: upstream.url, ...route, rewrite }] });
  expect(await read()).toBe('/v3/items/1 4');
  await gw.reload({ shutdownTimeout: 0, routes: [{ name: 'a', upstream: upstream.url, ...route, rewrite, cache }] });
  await until('a stale reply has been refreshed', async () => (await read()) === '/v3/items/1 6');
});

test("a copy gets the new path and headers, and its differences have the client's path and no secret", async (context) => {
  const stable = await recorder(context, (_, response) => json(response, { said: 'nothing' }));
  const shadow = await recorder(context, ({ headers }, response) => json(response, { said: headers['x-origin'] }));
  const requestHeaders = { set: { 'x-origin': { secret: 'ORIGIN' } } };
  const gw = await inFrontOf(
    context,
    stable,
    { ...SHOP, requestHeaders, mirror: { upstream: shadow.url } },
    {},
    { env },
  );
  await call(`${gw.url}/shop/cart?a=1`);
  const found = await until('there is a difference', async () => {
    const text = JSON.stringify(await gw.route('/mirrors'));
    return text.includes('said') && text;
  });
  expect(shadow.seen).toMatchObject([{ url: '/v2/cart?a=1', headers: { 'x-origin': 'open sesame' } }]);
  expect(found).toMatch('/shop/cart');
  expect(found).toMatch('[redacted]');
  expect(found).not.toMatch('sesame');
});

test('a replayed request gets the new path and headers', async (context) => {
  const [stable, candidate] = await Promise.all([recorder(context), recorder(context)]);
  const gw = await inFrontOf(context, stable, { ...SHOP, requestHeaders: { set: { 'x-zone': 'north' } } });
  await call(`${gw.url}/shop/cart`);
  const mirror = replayOrder({ settings: parseSpec({ service: 'a', release: { replay: {} } }).release });
  expect((await gw.write(split({ stable, candidate, weight: 0, mirror }))).status).toBe(200);
  await Promise.all([candidate.hasSeen(1), stable.hasSeen(2)]);
  for (const seen of [candidate.seen[0], stable.seen[1]])
    expect(seen).toMatchObject({ url: '/v2/cart', headers: { 'x-zone': 'north' } });
});

test.for([1, 2])(
  'with %i workers, the health path fails during a drain while requests are still served',
  async (workers, context) => {
    const upstream = await recorder(context);
    const health = { path: '/healthz', drainDelay: '5m' };
    const gw = await inFrontOf(context, upstream, SHOP, { workers, health }, { ownProcess: true });
    const check = async () => (await call(`${gw.url}/healthz?from=balancer`, { reset: true })).status;
    expect([await check(), await check()]).toEqual([200, 200]);
    void gw.daemon.kill('SIGTERM');
    await until('the path fails', async () => (await check()) === 503 && (await check()) === 503);
    expect((await call(`${gw.url}/shop/a`, { reset: true })).status).toBe(200);
    expect(upstream.seen.map(({ url }) => url)).toEqual(['/v2/a']);
    await gw.daemon.kill();
  },
);
