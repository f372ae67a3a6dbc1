// The tests that the cache must pass with every store.
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { inFrontOf, split } from './gateways.mjs';
import { until } from './helpers.mjs';
import { call, latch, origin, rawConnection } from './servers.mjs';

const STRATEGIES = ['http', 'cache-first', 'network-first', 'stale-while-revalidate'];
const FRESH = { 'cache-control': 'max-age=600' };
const many = (count, ask) => Promise.all(Array.from({ length: count }, ask));
const texts = (replies) => [...new Set(replies.map(({ text }) => text))];

/** `storeFor(context)` returns the config's `cache` section. */
export function cacheContract(storeFor) {
  async function cached(context, cache, answer = () => ({ headers: FRESH }), route = {}) {
    const upstream = await origin(context, answer);
    const gw = await inFrontOf(context, upstream, { cache, ...route }, { cache: await storeFor(context) });
    const get = async (path = '/', headers = {}) => (await call(gw.url + path, { headers })).text;
    return { upstream, gw, get };
  }

  test('cache-first answers from the cache until its ttl, whatever the headers say of age', async (context) => {
    const { upstream, gw, get } = await cached(context, { strategy: 'cache-first', ttl: '1500ms' }, () => ({}));
    expect((await call(gw.url)).headers['cache-status']).toBe('slipway; fwd=miss');
    expect(await call(gw.url, { headers: { 'cache-control': 'no-cache' } })).toMatchObject({
      text: '1',
      headers: { 'cache-status': expect.stringMatching(/^slipway; hit/) },
    });
    expect(await get('/?a')).toBe('2');
    expect(await get('/', { host: 'other.test' })).toBe('3');
    await until('it has expired', async () => (await get()) === '4');
    expect((await gw.health()).routes.a.cache.miss).toBe(upstream.seen.length);
  });

  test('network-first uses the cache for a failure or a slow reply, and a late reply still counts', async (context) => {
    const { upstream, gw, get } = await cached(context, { strategy: 'network-first', networkTimeout: '500ms' });
    expect(await get()).toBe('1');
    expect(await get()).toBe('2');
    upstream.answer = () => ({ status: 500 });
    expect(await get()).toBe('2');
    expect((await call(`${gw.url}/new`)).status).toBe(500);
    const late = latch();
    upstream.answer = () => late.opened.then(() => ({ body: 'late' }));
    expect(await get()).toBe('2');
    late.open();
    await until('it has come', async () => (await gw.metric('slipway_requests_in_flight')) === 0);
    upstream.close();
    expect(await get()).toBe('late');
  });

  test('stale-while-revalidate answers at once, with one refresh for any number of requests', async (context) => {
    const { upstream, gw, get } = await cached(context, { strategy: 'stale-while-revalidate' });
    await get();
    const refresh = latch();
    upstream.answer = () => refresh.opened.then(() => ({ body: 'new' }));
    expect(texts(await many(50, () => call(gw.url)))).toEqual(['1']);
    await until('it is refreshing', () => upstream.seen.length > 1);
    expect(upstream.seen).toHaveLength(2);
    refresh.open();
    await until('it is refreshed', async () => (await get()) === 'new');
  });

  test('http revalidates, and answers conditions and ranges itself', async (context) => {
    const { upstream, gw, get } = await cached(context, {}, ({ headers }) =>
      headers['if-none-match'] === '"a"'
        ? { status: 304, headers: FRESH }
        : { headers: { etag: '"a"', 'cache-control': 'max-age=0' }, body: 'abcdef' },
    );
    expect(await get()).toBe('abcdef');
    expect(await get()).toBe('abcdef');
    expect(await get('/', { range: 'bytes=1-2' })).toBe('bc');
    expect((await call(gw.url, { headers: { 'if-none-match': 'W/"a"' } })).status).toBe(304);
    expect((await call(gw.url, { method: 'HEAD' })).headers['content-length']).toBe('6');
    expect(upstream.seen.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"a"']);
  });

  test('requests that miss together make one fetch, and its client leaving fails no other', async (context) => {
    const gate = latch();
    const { upstream, gw } = await cached(context, {}, () => gate.opened.then(() => ({ headers: FRESH })));
    const first = rawConnection(context, gw.url, `GET / HTTP/1.1\r\nHost: ${new URL(gw.url).host}\r\n\r\n`);
    await until('it is upstream', () => upstream.seen.length === 1);
    const others = many(40, () => call(gw.url));
    await until('they are in', async () => (await gw.metric('slipway_connections')) === 41);
    first.socket.destroy();
    await until('another has taken over', () => upstream.seen.length === 2);
    gate.open();
    expect(texts(await others)).toEqual(['2']);
    expect(upstream.seen.length).toBe(2);
  });

  test.for(STRATEGIES)("with %s, nobody gets another user's reply or cookie", async (strategy, context) => {
    const credentials = ['cookie', 'authorization', 'x-api-key', 'x_user_id', 'x-forwarded-client-cert'];
    const { upstream, gw } = await cached(context, { strategy }, ({ url, headers, nth }) => ({
      headers: {
        ...FRESH,
        ...(url === '/login' && { 'set-cookie': `id=${nth}` }),
        ...(url === '/cdn' && { 'cdn-cache-control': 'private' }),
        ...(url === '/private' && { 'cache-control': 'max-age=600, private' }),
      },
      body: url === '/me' ? credentials.map((name) => headers[name] ?? '').join('') : `${nth}`,
    }));
    const me = (name, user) => call(`${gw.url}/me`, { headers: user ? { [name]: user } : {} });
    const everyone = ['u=A', 'u=B', '', 'u=A', 'u=B', ''];
    for (const name of credentials)
      expect((await Promise.all(everyone.map((user) => me(name, user)))).map(({ text }) => text)).toEqual(everyone);
    for (const path of ['/login', '/private', '/cdn']) {
      const replies = [...(await many(10, () => call(gw.url + path))), await call(gw.url + path)];
      expect(texts(replies)).toHaveLength(11);
      if (path === '/login') for (const { text, headers } of replies) expect(headers['set-cookie']).toBe(`id=${text}`);
    }
    upstream.close();
    for (const name of credentials) expect((await me(name, 'u=C')).status).toBe(502);
    expect((await call(`${gw.url}/login`)).status).toBe(502);
  });

  test('a cookie that comes with a 304 goes to its own user alone', async (context) => {
    const { gw } = await cached(context, {}, ({ nth }) =>
      nth === 2 ? { status: 304, headers: { ...FRESH, 'set-cookie': 'id=B' } } : { headers: { etag: '"a"' } },
    );
    const cookies = [];
    for (let i = 0; i < 3; i++) cookies.push((await call(gw.url)).headers['set-cookie']);
    expect(cookies).toEqual([undefined, 'id=B', undefined]);
  });

  test('Vary, compression, vary, ignoreCookies and shared decide who shares a reply', async (context) => {
    const { get } = await cached(context, { vary: ['X-Region'], ignoreCookies: ['_ga*'] }, () => ({
      headers: { ...FRESH, vary: 'Accept-Language' },
    }));
    const asked = [
      {},
      { cookie: '_ga_1=x; slipway=y' },
      { 'accept-language': 'fr' },
      { 'x-region': 'eu' },
      { 'x-forwarded-host': 'evil.test' },
      {},
    ];
    const got = [];
    for (const headers of asked) got.push(await get('/', headers));
    expect(got).toEqual(['1', '1', '2', '3', '4', '1']);
    const open = await cached(context, { shared: true }, ({ headers }) =>
      headers['accept-encoding']
        ? { headers: { ...FRESH, 'content-encoding': 'gzip' }, body: gzipSync('x') }
        : { headers: FRESH },
    );
    await open.get('/', { 'accept-encoding': 'gzip' });
    expect(await open.get('/', { cookie: 'u=A' })).toBe('2');
    expect(await open.get('/', { cookie: 'u=B' })).toBe('2');
  });

  test('a reply that is cut short or too large is not kept', async (context) => {
    const { upstream, gw, get } = await cached(context, { maxBody: 1000 }, ({ url }, response) => {
      response
        .writeHead(200, FRESH)
        .write('x'.repeat(600), () => (url === '/cut' ? response.destroy() : response.end('x'.repeat(600))));
    });
    for (let i = 0; i < 2; i++) {
      await expect(call(`${gw.url}/cut`)).rejects.toThrow();
      expect(await get()).toHaveLength(1200);
    }
    expect(upstream.seen).toHaveLength(4);
  });

  test('a write or a purge removes a reply for all users, and a slow fetch does not bring it back', async (context) => {
    const { upstream, gw, get } = await cached(context, {});
    const paths = ['/a', '/a?page=2', '/ab', '/b*'];
    const fetched = async () => {
      const before = upstream.seen.length;
      for (const path of paths) await get(path, { cookie: 'u=A' });
      return upstream.seen.slice(before).map(({ url }) => url);
    };
    await fetched();
    await call(`${gw.url}/a`, { method: 'PUT' });
    expect(await fetched()).toEqual(['/a']);
    for (const [query, gone] of [
      ['?path=/a', paths.slice(0, 2)],
      ['?prefix=/a', paths.slice(0, 3)],
      ['?prefix=/*', []],
      ['', paths],
    ]) {
      expect((await gw.ask('DELETE', `/cache${query}`)).json).toEqual({ purged: gone.length });
      expect(await fetched()).toEqual(gone);
    }
    const slow = latch();
    upstream.answer = () => slow.opened.then(() => ({ headers: FRESH }));
    const old = get('/slow');
    await until('it is upstream', () => upstream.seen.at(-1).url === '/slow');
    await gw.ask('DELETE', '/cache');
    slow.open();
    expect(await old).not.toBe(await get('/slow'));
  });

  test("a candidate's replies never reach stable's users, and hits are not counted for either", async (context) => {
    const { upstream: stable, gw } = await cached(context, { duringRelease: 0 }, () => ({
      headers: FRESH,
      body: 'v1',
    }));
    const candidate = await origin(context, () => ({ headers: FRESH, body: 'bad' }));
    const served = async () => texts(await many(30, () => call(gw.url)));
    await gw.write(split({ stable, candidate, weight: 100 }));
    expect(await served()).toEqual(['bad']);
    expect((await gw.route('/counts')).candidate.statuses).toEqual({ 200: 1 });
    await gw.write(split({ stable, sequence: 2 }));
    expect(await served()).toEqual(['v1']);
    // The next release has the same version and address, but replies correctly.
    candidate.answer = () => ({ headers: FRESH, body: 'good' });
    await gw.write(split({ stable, candidate, weight: 100, owner: 'b', epoch: 2 }));
    expect(await served()).toEqual(['good']);
    await gw.write({
      ...split({ stable, owner: 'b', epoch: 2, sequence: 2 }),
      stable: { version: 'v2', upstream: [candidate.url] },
    });
    expect(await served()).toEqual(['good']);
    expect(candidate.seen.length).toBe(2);
  });

  test('during a release both sides are still sent requests, which the gate sees fail', async (context) => {
    const { upstream: stable, gw, get } = await cached(context, {});
    const candidate = await origin(context, ({ nth }) => ({ status: nth > 1 ? 500 : 200, headers: FRESH }));
    await gw.write(split({ stable, candidate }));
    await until(
      'both have had some',
      async () => (await get()) && Math.min(stable.seen.length, candidate.seen.length) >= 10,
      { every: 1 },
    );
    const counts = await gw.route('/counts');
    expect(counts.stable.statuses).toEqual({ 200: stable.seen.length });
    expect(counts.candidate.statuses).toEqual({ 200: 1, 500: candidate.seen.length - 1 });
  });
}
