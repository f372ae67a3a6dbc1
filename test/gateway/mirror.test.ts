import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { Client, request, WebSocket } from 'undici';
import { expect, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { mirrorOrder } from '../../src/release/shadow.js';
import { split } from '../support/gateways.mjs';
import { freePort, until } from '../support/helpers.mjs';
import { json, mirroringGateway, recorder, shop } from '../support/mirroring.mjs';
import { backend, call, open, rawRequest, sendTraffic, whoServes } from '../support/servers.mjs';

const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');
const never = () => undefined;

async function pair(context, settings = {}, answers = [], options = undefined) {
  const stable = await recorder(context, answers[0]);
  const shadow = await recorder(context, answers[1]);
  return {
    stable,
    shadow,
    gw: await mirroringGateway(context, stable, { upstream: [shadow.url], ...settings }, options),
  };
}

test('each shadow gets its own share, fractions too, and the counts are what it served', async (context) => {
  const [stable, a, b, c] = await Promise.all([0, 1, 2, 3].map(() => recorder(context)));
  const gw = await mirroringGateway(context, stable, [
    { upstream: [a.url, b.url], percent: 50, maxInFlight: 5000 },
    { upstream: c.url, percent: '0.9%' },
  ]);
  expect(await whoServes(gw.url, 3000)).toEqual({ ok: 3000 });
  await gw.counts('shadow_requests_in_flight', '', 0);
  // The first bound is six standard deviations, and the second is five.
  expect(Math.abs(a.seen.length + b.seen.length - 1500)).toBeLessThan(165);
  expect(Math.abs(c.seen.length - 27)).toBeLessThan(26);
  expect(Math.abs(a.seen.length - b.seen.length)).toBeLessThan(2);
  for (const { url, seen } of [a, b, c]) {
    await gw.counts('shadow_requests_total', `{route="a",upstream="${url}",result="success"}`, seen.length);
    await gw.counts('shadow_latency_seconds_count', `"${url}"`, seen.length);
    await gw.counts('shadow_comparisons_total', `"${url}",result="match"`, seen.length);
  }
  expect(stable.seen).toHaveLength(3000);
});

test('a copy leaves before its original as often as after it, so that neither side is timed at a disadvantage', async (context) => {
  const order = [];
  const note = ({ marker }, response) => response.end(void order.push(marker));
  const { gw } = await pair(context, {}, [note, note]);
  for (let sent = 1; sent <= 200; sent++) {
    await call(gw.url);
    await until('both have it', () => order.length === 2 * sent, { every: 1 });
  }
  expect(Math.abs(order.filter((marker, i) => marker && i % 2 === 0).length - 100)).toBeLessThan(60);
});

test('a copy has a marker, an id and the extra headers, and the original has none of them', async (context) => {
  const headers = { 'x-env': 'shadow', authorization: { secret: 'SHADOW' } };
  const { stable, shadow, gw } = await pair(context, { headers }, [], { env: { SLIPWAY_SECRET_SHADOW: 'Bearer own' } });
  for (let i = 0; i < 2; i++)
    await call(`${gw.url}/a%20b?q=1`, { headers: { 'X-Env': 'live', authorization: 'Bearer user', cookie: 'a=1' } });
  await shadow.hasSeen(2);
  expect(shadow.seen[0]).toMatchObject({
    url: '/a%20b?q=1',
    marker: 'copy',
    headers: { 'x-env': 'shadow', authorization: 'Bearer own', cookie: 'a=1' },
  });
  expect(new Set(shadow.seen.map((seen) => seen.headers['x-slipway-shadow-id'])).size).toBe(2);
  expect(stable.seen[0]).toMatchObject({
    marker: undefined,
    headers: { 'x-env': 'live', authorization: 'Bearer user' },
  });
});

test.for([
  [undefined, () => 'shop.test'],
  ['rewrite', ({ url }) => new URL(url).host],
  ['shadow.test:81', () => 'shadow.test:81'],
])('with host: %s, a copy has the Host that was asked for', async ([host, wanted], context) => {
  const { stable, shadow, gw } = await pair(context, { host });
  await call(gw.url, { headers: { host: 'shop.test' } });
  await shadow.hasSeen(1);
  expect(stable.seen[0].headers.host).toBe('shop.test');
  expect(shadow.seen[0].headers.host).toEqual(wanted(shadow));
});

test('writes, excluded paths and unwanted headers are not copied, and each skip has its reason', async (context) => {
  const settings = { when: { 'X-Tier': 'free' }, unless: { 'x-private': '*' }, exclude: ['/admin/**'] };
  const { stable, shadow, gw } = await pair(context, settings);
  const headers = { 'x-tier': 'free' };
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE']) await call(gw.url, { method, headers });
  await call(gw.url, { headers: { ...headers, 'x-http-method-override': 'delete' } });
  await call(gw.url, { headers: { 'x-tier': 'paid' } });
  await call(gw.url, { headers: { ...headers, 'x-private': '' } });
  await call(`${gw.url}/%61dmin/users?a=1`, { headers });
  await call(`${gw.url}/wanted`, { headers });
  await gw.counts('shadow_requests_total', 'success', 1);
  expect(stable.seen.length).toBe(9);
  expect(shadow.seen.map(({ url }) => url)).toEqual(['/wanted']);
  expect((await gw.found()).skipped).toEqual({ method: 5, header: 2, path: 1 });
  expect(await gw.metric('shadow_skipped_total', 'reason="method"')).toBe(5);
  expect(await gw.metric('shadow_requests_total', 'skipped')).toBe(8);
});

test('a shadow that never answers holds up no request on a reused connection, and its copies are capped', async (context) => {
  const { shadow, gw } = await pair(context, { maxInFlight: 20, timeout: '10m' }, [undefined, never]);
  const client = new Client(gw.url);
  context.onTestFinished(() => client.destroy());
  for (let i = 0; i < 200; i++)
    expect(await (await client.request({ method: 'GET', path: '/' })).body.text()).toBe('ok');
  await shadow.hasSeen(20);
  expect(shadow.mostOpen).toBe(20);
  expect((await gw.found()).skipped).toEqual({ busy: 180 });
});

test('every way that a shadow can fail is counted by its type, frees its slot and changes no reply', async (context) => {
  const answers = {
    '/silent': never,
    '/drips': (response) => response.write('a'),
    '/reset': (response) => response.socket.resetAndDestroy(),
    '/garbage': (response) => response.socket.end('not HTTP\r\n\r\n'),
    '/switches': (response) =>
      response.socket.write('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'),
    '/cut': (response) => response.writeHead(200, { 'content-length': 9 }).write('a', () => response.socket.end()),
    '/500': (response) => response.writeHead(500).end(),
    '/endless': (response) =>
      Readable.from(
        (function* () {
          for (;;) yield Buffer.alloc(65_536);
        })(),
      ).pipe(response),
  };
  const { shadow, gw } = await pair(context, { timeout: '2s' }, [
    undefined,
    ({ url }, response) => answers[url](response),
  ]);
  for (const path of Object.keys(answers)) expect(await call(gw.url + path)).toMatchObject({ status: 200, text: 'ok' });
  for (const [type, count] of [
    ['timeout', 2],
    ['connection', 3],
    ['broken', 1],
    ['5xx', 1],
  ]) {
    await gw.counts('shadow_errors_total', `error_type="${type}"`, count);
  }
  await until('every connection to the shadow is closed', () => shadow.open === 0);
  expect((await gw.found()).uncompared).toEqual({ failed: 6, 'too-large': 1 });

  const dead = await mirroringGateway(context, await recorder(context), {
    upstream: `http://127.0.0.1:${await freePort()}`,
    maxInFlight: 1,
  });
  for (let count = 1; count <= 3; count++) {
    expect((await call(dead.url)).text).toBe('ok');
    await dead.counts('shadow_errors_total', 'connection', count);
  }
});

test('a shadow that is down is only probed, and gets every copy again once it answers', async (context) => {
  const port = await freePort();
  const gw = await mirroringGateway(context, await recorder(context), { upstream: `http://127.0.0.1:${port}` });
  await until('copies are held back', async () => (await whoServes(gw.url, 100)) && (await gw.found()).skipped.down);
  const shadow = await backend(context, 'v2', { port, delayMs: 0 });
  await until('a probe is answered', async () => (await call(gw.url)) && gw.metric('shadow_requests_total', 'success'));
  await gw.counts('shadow_requests_in_flight', '', 0);
  const before = shadow.served;
  await whoServes(gw.url, 50);
  await until('all of them are copied', () => shadow.served === before + 50);
});

test('gzip, brotli and plain replies match, and the client gets the very bytes that stable sent', async (context) => {
  const packed = gzipSync('{"a":1,"b":[2]}');
  const send = (response, encoding, body) =>
    response.writeHead(200, { 'content-type': 'application/json', 'content-encoding': encoding }).end(body);
  const other = '{"b": [2.0], "a": 1}';
  const { gw } = await pair(context, {}, [
    (_, response) => send(response, 'gzip', packed),
    ({ url }, response) =>
      url === '/br' ? send(response, 'br', brotliCompressSync(other)) : send(response, 'identity', other),
  ]);
  for (const path of ['/br', '/plain'])
    expect(Buffer.from(await (await request(gw.url + path)).body.arrayBuffer())).toEqual(packed);
  await gw.counts('shadow_comparisons_total', 'result="match"', 2);
});

test('replies with no body are relayed and compared, and 401 is not 403', async (context) => {
  const answer =
    (denied) =>
    ({ url }, response) =>
      response.writeHead(url === '/401' ? denied : Number(url.slice(1))).end();
  const { gw } = await pair(context, {}, [answer(401), answer(403)]);
  for (const [method, status] of [
    ['GET', 204],
    ['GET', 304],
    ['HEAD', 200],
    ['GET', 401],
  ]) {
    expect(await call(`${gw.url}/${status}`, { method })).toMatchObject({ status, text: '' });
  }
  await gw.counts('shadow_comparisons_total', '', 4);
  expect(await gw.metric('shadow_comparisons_total', 'result="match"')).toBe(3);
  expect((await gw.found()).fields).toMatchObject([
    { path: 'status', verdict: 'mismatch', examples: [{ stable: '401', candidate: '403' }] },
  ]);
});

test('5,000 requests for different users form one group', async (context) => {
  const { gw } = await pair(
    context,
    { maxInFlight: 5000 },
    [1, 2].map((n) => (_, response) => json(response, { n })),
  );
  for (let n = 0; n < 5000; n += 50) {
    await Promise.all(Array.from({ length: 50 }, (_, i) => call(`${gw.url}/users/${n + i}?v=${n}`)));
    if (n % 500 === 450) await gw.counts('shadow_comparisons_total', 'mismatch', n + 50);
  }
  const { fields } = await gw.found();
  expect(fields).toMatchObject([{ route: 'GET /users/{n}', path: '$.n', count: 5000, compared: 5000 }]);
  expect(fields[0].examples).toHaveLength(3);
});

test('sized, chunked and empty chunked bodies arrive the same on both sides', async (context) => {
  const { stable, shadow, gw } = await pair(context, { methods: ['post'] });
  const bytes = randomBytes(300_000);
  await (await request(gw.url, { method: 'POST', body: bytes })).body.dump();
  await shadow.hasSeen(1);
  await (
    await request(gw.url, { method: 'POST', body: Readable.from([bytes.subarray(0, 7), bytes.subarray(7)]) })
  ).body.dump();
  await shadow.hasSeen(2);
  expect(
    await rawRequest(
      gw.url,
      'POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
    ),
  ).toMatch(/^HTTP\/1.1 200/);
  await shadow.hasSeen(3);
  for (const { seen } of [stable, shadow])
    expect(seen.map(({ body }) => sha(body))).toEqual([sha(bytes), sha(bytes), sha('')]);
});

test('a body at the cap is copied, one byte more is a counted skip, and stable gets them all', async (context) => {
  const { stable, shadow, gw } = await pair(context, { methods: ['POST'], maxBody: '64KiB' });
  for (const size of [65_536, 65_537]) {
    const bytes = Buffer.alloc(size);
    for (const body of [bytes, Readable.from([bytes])])
      await (await request(gw.url, { method: 'POST', body })).body.dump();
  }
  await gw.counts('shadow_requests_total', 'success', 2);
  const sizes = ({ seen }) => seen.map(({ body }) => body.length);
  expect(sizes(stable)).toEqual([65_536, 65_536, 65_537, 65_537]);
  expect(sizes(shadow)).toEqual([65_536, 65_536]);
  expect((await gw.found()).skipped).toEqual({ 'too-large': 2 });
});

test('an upload that breaks off is never copied, and frees its slot', async (context) => {
  const { stable, shadow, gw } = await pair(context, { methods: ['POST'], maxInFlight: 1 });
  const socket = open(gw.url, 'POST /half HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\n\r\nhalf');
  await until('stable has the start of it', () => stable.open === 1);
  socket.destroy();
  await gw.counts('shadow_skipped_total', 'client-left', 1);
  await call(`${gw.url}/whole`, { method: 'POST', body: 'whole' });
  await shadow.hasSeen(1);
  expect(shadow.seen.map(({ url }) => url)).toEqual(['/whole']);
});

test('large, deep and explosive replies are relayed, and skipped with their reason', async (context) => {
  const bomb = Buffer.concat(Array(500).fill(gzipSync(Buffer.alloc(2 ** 20))));
  const answer =
    (n) =>
    ({ url }, response) => {
      response.writeHead(200, {
        'content-type': 'application/json',
        ...(url === '/bomb' && n && { 'content-encoding': 'gzip' }),
      });
      response.end(
        { '/large': `"${String(n).repeat(2 ** 20)}"`, '/deep': `${'['.repeat(5000)}${n}`, '/bomb': n ? bomb : '1' }[
          url
        ],
      );
    };
  const { gw } = await pair(context, {}, [answer(0), answer(1)]);
  for (const [path, length] of [
    ['/large', 2 ** 20 + 2],
    ['/deep', 5001],
    ['/bomb', 1],
  ]) {
    expect(await (await request(gw.url + path)).body.text()).toHaveLength(length);
  }
  await gw.counts('shadow_comparisons_total', 'skipped', 3);
  expect(await gw.found()).toMatchObject({ compared: 0, uncompared: { 'too-large': 2, 'too-deep': 1 } });
});

test('a copy is never copied, even when the shadow is the gateway itself', async (context) => {
  const { stable, gw } = await pair(context);
  await gw.stop();
  gw.configure({
    routes: [{ name: 'a', upstream: [stable.url], mirror: { upstream: [gw.url] } }],
    shutdownTimeout: 0,
  });
  await gw.start();
  await call(gw.url);
  await gw.counts('shadow_comparisons_total', 'result="match"', 1);
  expect(stable.seen.map(({ marker }) => marker)).toEqual([undefined, 'copy']);
  expect((await gw.found()).skipped).toEqual({ copy: 1 });
});

/** Answers each short text frame with the same text. */
async function echoServer(context) {
  const server = createServer(async (incoming, response) => response.end(`plain ${await incoming.toArray()}`));
  server.on('upgrade', ({ url, headers }, socket) => {
    socket.on('error', never).on('end', () => socket.end());
    if (url === '/denied') return socket.end('HTTP/1.1 403 Forbidden\r\nContent-Length: 2\r\n\r\nno');
    const accept = createHash('sha1')
      .update(`${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest('base64');
    socket.write(
      `HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n\x81\x02hi`,
      'latin1',
    );
    socket.on('data', (frame) => {
      const text = frame.subarray(6).map((byte, i) => byte ^ frame[2 + (i % 4)]);
      socket[frame[0] === 0x88 ? 'end' : 'write'](Buffer.concat([Buffer.of(frame[0], text.length), text]));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}` };
}

test('a WebSocket is tunnelled to stable alone, and counts as open until it closes', async (context) => {
  const stable = await echoServer(context);
  const shadow = await recorder(context);
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url });
  const socket = new WebSocket(gw.url.replace('http', 'ws'));
  expect((await once(socket, 'message'))[0].data).toBe('hi');
  socket.send('echo');
  expect((await once(socket, 'message'))[0].data).toBe('echo');
  expect((await gw.route()).inFlight).toEqual({ [stable.url]: 1 });
  socket.close();
  await until('the tunnel has closed', async () => (await gw.route()).inFlight[stable.url] === 0);

  const handshake = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`;
  expect(await rawRequest(gw.url, handshake('/denied'))).toMatch(/^HTTP\/1.1 403 .*\r\n\r\nno$/s);
  expect(shadow.seen).toEqual([]);
  expect((await gw.found()).skipped).toEqual({ upgrade: 2 });

  const h2c =
    'POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, close\r\nUpgrade: h2c\r\nContent-Length: 4\r\n\r\nbody';
  expect(await rawRequest(gw.url, h2c)).toMatch(/^HTTP\/1.1 200 .*plain body$/s);

  const lasting = open(gw.url, handshake('/'));
  await once(lasting, 'data');
  await Promise.all([gw.stop(), once(lasting, 'close')]);
});

test.for([
  ['text/event-stream', 'stream'],
  ['application/x-ndjson', undefined],
])(
  'a stream of %s is relayed at once, and both sides close when the client leaves',
  async ([type, reason], context) => {
    const stream = (_, response) => response.writeHead(200, { 'content-type': type }).write('data: first\n\n');
    const { stable, shadow, gw } = await pair(context, { timeout: '10m' }, [stream, stream]);
    const { body } = await request(gw.url);
    expect(String((await once(body, 'data'))[0])).toBe('data: first\n\n');
    await shadow.hasSeen(1);
    if (reason) await gw.counts('shadow_uncompared_total', reason, 1);
    body.on('error', never).destroy();
    await until('both sides are closed', () => stable.open + shadow.open === 0);
    expect(await gw.metric('shadow_errors_total')).toBe(0);
  },
);

test('a request that stable is as slow over is not held against the shadow', async (context) => {
  const { gw } = await pair(context, { timeout: '200ms' }, [never, never]);
  const socket = open(gw.url, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await gw.counts('shadow_uncompared_total', 'slow', 1);
  socket.destroy();
});

test('with repeats, ids and timestamps are learned as noise from a bounded number of marked requests', async (context) => {
  const stable = await shop(context);
  const shadow = await shop(context, (body, nth) => void (nth % 5 || body.item.price++));
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url, repeats: 10, examples: 0 });
  const startedAt = performance.now();
  sendTraffic(context, gw.url, 150);
  const verdicts = async () =>
    Object.fromEntries((await gw.found()).fields.map(({ path, verdict }) => [path, verdict]));
  await expect
    .poll(verdicts, { timeout: 60_000 })
    .toEqual({ '$.id': 'noise', '$.at': 'noise', '$.item.price': 'mismatch' });
  expect(stable.served.repeat).toBeLessThan(10 + (performance.now() - startedAt) / 100);
  expect((await gw.found()).fields.flatMap(({ examples }) => examples)).toEqual([]);
  await until('noise is counted as that', () => gw.metric('shadow_comparisons_total', 'noise'));
});

const order = (percent, shadow = {}) =>
  mirrorOrder({ settings: parseSpec({ service: 'a', release: { shadow } }).release, traffic: {} }, percent);

test("a release's mirror takes the place of a standing one, is not stored, and stops with its lease", async (context) => {
  const { stable, shadow: candidate, gw } = await pair(context, { headers: { 'x-by': 'standing' } });
  const mirror = order(100, { headers: { 'x-by': 'the-release' } });
  const copiedBy = async () => {
    await whoServes(gw.url, 10);
    await gw.counts('shadow_requests_in_flight', '', 0);
    return candidate.seen.splice(0).map(({ headers }) => headers['x-by']);
  };
  expect((await gw.write(split({ stable, candidate, weight: 0, mirror }))).json.mirroring).toBe(100);
  expect(await copiedBy()).toEqual(Array(10).fill('the-release'));
  expect(readFileSync(join(gw.dir, 'state/gateway.json'), 'utf8')).not.toContain('the-release');

  await gw.write(split({ stable, candidate, weight: 0, mirror, sequence: 2, leaseMs: 300 }));
  await until('the lease has lapsed', async () => (await gw.route()).mirroring === 0);
  expect((await gw.write(split({ stable, candidate, weight: 0, mirror }))).status).toBe(409);
  expect(await copiedBy()).toEqual(Array(10).fill('standing'));

  // Once the shadow is stable, a copy would make it serve each request twice.
  await gw.write(split({ stable: candidate, sequence: 3, afterLapse: true }));
  expect(await copiedBy()).toEqual(Array(10).fill(undefined));
});

test('a write cannot make the gateway send its own secrets, or a header that is not one line', async (context) => {
  const { stable, shadow: candidate, gw } = await pair(context, {}, [], { env: { SLIPWAY_SECRET_OWN: 'private' } });
  for (const value of [{ secret: 'OWN' }, 'a\r\nb: c']) {
    const mirror = order(100);
    mirror.settings.headers = { 'x-a': value };
    expect((await gw.write(split({ stable, candidate, weight: 0, mirror }))).status).toBe(400);
  }
});
