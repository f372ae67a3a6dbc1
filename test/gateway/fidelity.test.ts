import { once } from 'node:events';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { gateway, inFrontOf } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { launch } from '../support/processes.mjs';
import { call, latch, open, origin, rawConnection, rawOrigin, rawRequest, serve } from '../support/servers.mjs';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const get = (more = '', target = '/') => `GET ${target} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const last = (more = '', target = '/') => get(`${more}Connection: close\r\n`, target);
const replying = (context, text) => rawOrigin(context, (socket) => socket.write(text, 'latin1'));
const BYTES = Array.from({ length: 128 }, (_, i) => String.fromCharCode(128 + i)).join('');

test('header names keep their case and order, and values their bytes, both ways', async (context) => {
  const lines = `x-ODD: ${BYTES}\r\nCookie: a=1\r\nAccept: a\r\nCookie: b=2\r\nX-Empty: \r\n__proto__: x\r\n`;
  const upstream = await rawOrigin(context, (socket) =>
    socket.write(`HTTP/1.1 299 Caf\xe9 Open\r\n${lines}Transfer-Encoding: chunked\r\n\r\n`, 'latin1'),
  );
  const gw = await inFrontOf(context, upstream);
  const client = rawConnection(context, gw.url, get(lines, '/%2e%2E//a;b=%zz/./?q=%20+&&'));
  // The head arrives without a body, and Node would by default flush such a head as UTF-8.
  await client.waitFor(/\r\n\r\n/);
  expect(upstream.heads[0]).toContain(
    `GET /%2e%2E//a;b=%zz/./?q=%20+&& HTTP/1.1\r\nHost: a\r\n${lines}X-Forwarded-For`,
  );
  expect(client.text).toContain(`HTTP/1.1 299 Caf\xe9 Open\r\n${lines}`);
});

test('three cookies, one with a date, arrive as three lines', async (context) => {
  const cookies = ['a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT', 'b=2', 'c=3; Path=/'];
  const gw = await inFrontOf(context, await origin(context, () => ({ headers: { 'Set-Cookie': cookies } })));
  expect((await rawRequest(gw.url, last())).match(/(?<=^Set-Cookie: ).*/gm)).toEqual(cookies);
});

test('no hop-by-hop header crosses, and Connection cannot strip those that frame or address', async (context) => {
  const upstream = await replying(
    context,
    OK.replace('\r\n', '\r\nKeep-Alive: timeout=9\r\nProxy-Authenticate: x\r\n'),
  );
  const gw = await inFrontOf(context, upstream);
  const hops = 'Keep-Alive: 1\r\nTE: gzip\r\nProxy-Authorization: x\r\nUpgrade: h2c\r\nHTTP2-Settings: x\r\n';
  const reply = await rawRequest(
    gw.url,
    get(`${hops}Connection: Upgrade, HTTP2-Settings, Host, X-Forwarded-For, close\r\n`),
  );
  expect(upstream.heads[0].split('\r\n').slice(1)).toEqual([
    'Host: a',
    'X-Forwarded-For: 127.0.0.1',
    'X-Forwarded-Proto: http',
    'X-Forwarded-Host: a',
  ]);
  expect(reply).not.toMatch(/keep-alive|proxy-/i);
});

test.for([
  [[], '127.0.0.1', 'http'],
  [['10.0.0.0/8'], '127.0.0.1', 'http'],
  [['127.0.0.0/8'], '192.0.2.7, 127.0.0.1', 'https'],
])(
  'with trustedProxies %j, forwarding headers are believed only from those',
  async ([trustedProxies, chain, proto], context) => {
    const upstream = await origin(context);
    const gw = await inFrontOf(context, upstream, {}, { trustedProxies });
    const claims = { 'x-forwarded-for': '192.0.2.7', 'x-forwarded-proto': 'https', x_real_ip: '192.0.2.7' };
    await call(gw.url, { headers: claims });
    const { headers } = upstream.seen[0];
    expect(headers).toMatchObject({ 'x-forwarded-for': chain, 'x-forwarded-proto': proto });
    expect('x_real_ip' in headers).toBe(proto === 'https');
  },
);

test('trailers pass both ways', async (context) => {
  const upstream = await serve(context, async (request, response) => {
    await request.toArray();
    response.writeHead(200, { Trailer: 'X-Sum' }).addTrailers({ 'X-Sum': request.trailers['x-sum'] });
    response.end('ok');
  });
  const gw = await inFrontOf(context, upstream);
  const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n';
  expect(await rawRequest(gw.url, `${head}2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n`)).toMatch(/ok\r\n0\r\nX-Sum: 7\r\n\r\n$/);
});

test('early hints are relayed, a 100 that nobody asked for is not, and HTTP/1.0 gets neither', async (context) => {
  const interim = 'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n';
  const gw = await inFrontOf(context, await replying(context, interim + OK));
  expect(await rawRequest(gw.url, last())).toMatch(
    /^HTTP\/1.1 103 Early Hints\r\nLink: <\/a.css>\r\n\r\nHTTP\/1.1 200 .*ok$/s,
  );
  expect(await rawRequest(gw.url, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 200 .*ok$/s);
});

test('a 304 and a reply to HEAD keep their Content-Length, and their connection', async (context) => {
  const upstream = await rawOrigin(context, (socket, head) =>
    socket.write(`HTTP/1.1 ${head.startsWith('HEAD') ? 200 : 304} X\r\nContent-Length: 42\r\n\r\n`),
  );
  const gw = await inFrontOf(context, upstream);
  const replies = await rawRequest(gw.url, last());
  expect(replies + (await rawRequest(gw.url, last().replace('GET', 'HEAD')))).toMatch(
    /304.*Length: 42.*200.*Length: 42/s,
  );
  expect(upstream.sockets).toHaveLength(1);
});

test('a reply that ends with its connection is whole, and an HTTP/1.0 client gets no chunks', async (context) => {
  const closing = await inFrontOf(
    context,
    await rawOrigin(context, (socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nall')),
  );
  expect(await call(closing.url)).toMatchObject({ status: 200, text: 'all' });
  const chunked = 'HTTP/1.1 200 OK\r\nTrailer: A\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nall\r\n0\r\nA: b\r\n\r\n';
  const gw = await inFrontOf(context, await replying(context, chunked));
  expect(await rawRequest(gw.url, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/\r\n\r\nall$/);
});

test("bytes past the end of a reply never become another user's", async (context) => {
  const upstream = await rawOrigin(context, (socket, _, nth) =>
    socket.write(nth === 1 ? `${OK}HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nsecret` : OK),
  );
  const gw = await inFrontOf(context, upstream);
  expect((await call(gw.url)).text).toBe('ok');
  expect((await call(gw.url)).text).toBe('ok');
  expect(upstream.sockets).toHaveLength(2);
});

test.for([
  'Content-Length: 4\r\nTransfer-Encoding: chunked',
  'Content-Length: 4\r\nContent-Length: 5',
  'Transfer-Encoding: chunked, identity',
  'Transfer-Encoding : chunked',
  'Transfer-Encoding: gzip, chunked',
])('a request with %j reaches no upstream', async (framing, context) => {
  const upstream = await replying(context, OK);
  const gw = await inFrontOf(context, upstream);
  const client = rawConnection(context, gw.url, `POST / HTTP/1.1\r\nHost: a\r\n${framing}\r\n\r\n0\r\n\r\n`);
  await client.waitFor(/^HTTP\/1.1 (400|501) /);
  expect(upstream.heads).toEqual([]);
});

test('a 2 MB upload that waits for 100 completes, and one that will be refused never gets a 100', async (context) => {
  const upstream = await origin(context, ({ body, headers }) => ({ body: `${body.length} ${headers.expect}` }));
  const gw = await inFrontOf(context, upstream, { bodySize: '3MiB' });
  const asking = (length) => `PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${length}\r\n\r\n`;
  const client = rawConnection(context, gw.url, asking(2e6));
  await client.waitFor(/^HTTP\/1.1 100 Continue\r\n\r\n$/);
  client.socket.write('x'.repeat(2e6));
  await client.waitFor(/200 OK.*2000000 undefined/s);
  await rawConnection(context, gw.url, asking(4e6)).waitFor(/^HTTP\/1.1 413 /);
  expect(upstream.seen).toHaveLength(1);
});

test('an upstream that answers before it has read an upload is heard, and the connection goes on', async (context) => {
  const upstream = await serve(context, ({ method }, response) =>
    response.writeHead(method === 'PUT' ? 401 : 200).end(),
  );
  const gw = await inFrontOf(context, upstream);
  const client = rawConnection(context, gw.url, 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000001\r\n\r\nx');
  await client.waitFor(/^HTTP\/1.1 401 /);
  client.socket.write('x'.repeat(1e6) + get());
  await client.waitFor(/HTTP\/1.1 200 /);
});

test('each event arrives as it is sent, and a client that leaves closes the stream', async (context) => {
  let stream = null;
  const upstream = await serve(context, (_, response) => {
    stream = response.writeHead(200, { 'content-type': 'text/event-stream' });
    stream.flushHeaders();
  });
  const gw = await inFrontOf(context, upstream, {
    cache: { strategy: 'cache-first' },
    policy: { breaker: {}, retry: {} },
  });
  const client = rawConnection(context, gw.url, get());
  await client.waitFor(/200 OK/);
  for (const event of ['one', 'two']) {
    stream.write(`data: ${event}\n\n`);
    await client.waitFor(new RegExp(event));
  }
  client.socket.destroy();
  await once(stream, 'close');
  expect((await gw.route()).inFlight).toEqual({ [upstream.url]: 0 });
});

/** Makes a source of 1 GiB. `stalled()` waits until it is no longer read, and resolves to how much was read. */
function flood() {
  const chunk = Buffer.alloc(2 ** 16);
  let taken = 0;
  let readings = [];
  const source = Readable.from(
    (function* () {
      for (; taken < 2 ** 30; taken += chunk.length) yield chunk;
    })(),
  );
  const stalled = async () => {
    readings = [];
    await until('no more is taken', () => readings.push(taken) > 5 && taken > 0 && readings.at(-6) === taken);
    return taken;
  };
  return { source, stalled, taken: () => taken };
}

test.for(['reply', 'upload'])('a %s is read only as fast as it is taken', async (way, context) => {
  const { source, stalled, taken } = flood();
  let reader = null;
  const upstream = await serve(context, (request, response) => {
    if (way === 'reply') source.pipe(response);
    else reader = request;
  });
  const gw = await inFrontOf(context, upstream);
  const socket = open(
    gw.url,
    way === 'reply' ? get() : `PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${2 ** 30}\r\n\r\n`,
  );
  context.onTestFinished(() => void socket.on('error', () => undefined).destroy());
  if (way === 'upload') source.pipe(socket);
  const held = await stalled();
  // This is what the kernel's buffers of two connections can hold.
  expect(held).toBeLessThan(80 * 2 ** 20);
  (reader ?? socket).resume();
  await until('it flows again', () => taken() > held + 2 ** 24);
});

test('a request that crosses the closing of an idle connection is sent again only if that is safe', async (context) => {
  const used = new Set();
  const upstream = await rawOrigin(context, (socket) =>
    used.has(socket) ? socket.destroy() : used.add(socket) && socket.write(OK),
  );
  const gw = await inFrontOf(context, upstream);
  const sent = async (options) => {
    const before = upstream.heads.length;
    return [(await call(gw.url, options)).status, upstream.heads.length - before];
  };
  expect(await sent()).toEqual([200, 1]);
  expect(await sent()).toEqual([200, 2]);
  expect(await sent({ method: 'POST', headers: { 'idempotency-key': 'k' } })).toEqual([200, 2]);
  expect(await sent({ method: 'POST' })).toEqual([502, 1]);
});

test('writes are not lost to an upstream that closes idle connections without a word', async (context) => {
  const upstream = await rawOrigin(context, (socket) => socket.write(OK));
  const gw = await inFrontOf(context, upstream);
  for (let i = 0; i < 20; i++) {
    expect((await call(gw.url, { method: 'POST' })).status).toBe(200);
    await Promise.all(upstream.sockets.splice(0).map((socket) => socket.destroyed || once(socket.end(), 'close')));
  }
  expect(upstream.heads).toHaveLength(20);
});

test('a reply that stalls is cut off and is an error, but one that a client is slow to take is not', async (context) => {
  const upstream = await serve(context, ({ url }, response) =>
    url === '/big' ? response.end(Buffer.alloc(3e7)) : response.write('half'),
  );
  const gw = await inFrontOf(context, upstream, { stallTimeout: '700ms' });
  const slow = open(gw.url, last('', '/big'));
  for (let i = 0; i < 2; i++) await expect(call(gw.url)).rejects.toThrow();
  expect(Buffer.concat(await slow.toArray()).length).toBeGreaterThan(3e7);
  expect((await gw.route('/counts')).stable.statuses).toEqual({ 200: 1, 504: 2 });
});

test('a higher priority is tried first, and equal ones in their order', async (context) => {
  const route = async (name, more) => ({
    name,
    upstream: (await origin(context, () => ({ body: name }))).url,
    ...more,
  });
  const routes = [
    await route('rest', { priority: -1 }),
    await route('api', { match: { pathPrefix: '/api' } }),
    await route('later', { match: { pathPrefix: '/api' } }),
    await route('admin', { match: { pathPrefix: '/api/admin' }, priority: 5 }),
  ];
  const gw = await gateway(context, { routes });
  const names = await Promise.all(['/', '/api/x', '/api/admin'].map(async (path) => (await call(gw.url + path)).text));
  expect(names).toEqual(['rest', 'api', 'admin']);
});

test('every line of the log is JSON, and holds no query or header', async (context) => {
  const upstream = await origin(context, ({ url }) => ({ status: url.startsWith('/bad') ? 500 : 200 }));
  const gw = await inFrontOf(context, upstream, {}, { log: { requests: 'errors' } }, { ownProcess: true });
  await call(`${gw.url}/good`);
  await rawRequest(gw.url, last('Authorization: hunter2\r\n', '/bad"}\\?token=hunter2'));
  const { stderr } = await gw.daemon.kill('SIGTERM');
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { level: 'info', message: 'gateway listening' },
    { message: 'request', route: 'a', side: 'stable', path: '/bad"}\\', status: 500, client: '127.0.0.1' },
  ]);
  expect(stderr).not.toContain('hunter2');
});

test('an upstream that refuses an upload and closes is heard every time', async (context) => {
  const refusing = `require('http').createServer((_, reply) => reply.writeHead(413, { connection: 'close', 'content-length': 2 }).end('no'))
    .listen(0, '127.0.0.1', function () { console.log('port ' + this.address().port); })`;
  const [, port] = await launch(context, process.execPath, ['-e', refusing]).says(/port (\d+)/);
  const gw = await inFrontOf(context, { url: `http://127.0.0.1:${port}` });
  for (let i = 0; i < 40; i++) await call(gw.url, { method: 'POST', body: 'x'.repeat(1e6) });
  expect((await gw.route('/counts')).stable.statuses).toEqual({ 413: 40 });
});

test('pipelined writes are sent one at a time, and each has its own reply whatever follows it', async (context) => {
  const first = latch();
  const upstream = await origin(
    context,
    async ({ url }) => (url === '/1' && (await first.opened)) || { body: `<${url}>` },
  );
  const gw = await inFrontOf(context, upstream);
  const put = (path, more = '') => `PUT ${path} HTTP/1.1\r\nHost: a\r\n${more}Content-Length: 1\r\n\r\nx`;
  const client = rawConnection(context, gw.url, put('/1') + put('/2', 'Expect: 100-continue\r\n') + get('', '/3'));
  await until('the first is upstream', () => upstream.seen.length > 0);
  await call(`${gw.url}/other`);
  first.open();
  await client.waitFor(/<\/1>.*100 Continue\r\n\r\nHTTP\/1.1 200 .*<\/2>.*<\/3>/s);
  expect(upstream.seen.map(({ url }) => url)).toEqual(['/1', '/other', '/2', '/3']);
  expect(await rawRequest(gw.url, `${put('/4')}\0garbage\r\n\r\n`)).toMatch(/^HTTP\/1.1 200 .*<\/4>/s);
});

test('a 100 that waits behind another reply comes before its own', async (context) => {
  const first = latch();
  const upstream = await origin(
    context,
    async ({ url }) => (url === '/1' && (await first.opened)) || { body: 'x'.repeat(20_000) },
  );
  const gw = await inFrontOf(context, upstream);
  const client = rawConnection(
    context,
    gw.url,
    `${get('', '/1')}${last('Expect: 100-continue\r\nContent-Length: 1\r\n')}x`,
  );
  await until('the second is answered', () => gw.metric('slipway_replies_total'));
  first.open();
  await client.closed;
  expect(client.text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 100', 'HTTP/1.1 200']);
});

test('a shutdown waits for a reply that a slow client has yet to take', async (context) => {
  const upstream = await origin(context, () => ({ headers: { 'content-length': 12e6 }, body: Buffer.alloc(12e6) }));
  const cache = { strategy: 'cache-first', maxBody: '16MiB' };
  const gw = await inFrontOf(context, upstream, { cache }, { shutdownTimeout: '1m' });
  const slow = open(gw.url, get());
  await until('all of it is in the gateway', () => gw.metric('slipway_replies_total'));
  const idle = rawConnection(context, gw.url, get('', '/').replace('GET', 'HEAD'));
  await idle.waitFor(/200 OK/);
  const stopped = gw.stop();
  await idle.closed;
  expect(Buffer.concat(await slow.toArray()).length).toBeGreaterThan(12e6);
  await stopped;
});
