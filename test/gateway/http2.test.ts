import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect, createServer } from 'node:net';
import { describe, expect, test, vi } from 'vitest';
import { inFrontOf, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { cancel, http2Client, http2Origin, respond } from '../support/http2.mjs';
import { backend, call, origin, rawConnection, serve } from '../support/servers.mjs';

const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_INTERNAL_ERROR, NGHTTP2_REFUSED_STREAM } = constants;
const POST = { ':method': 'POST' };
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
const exceeded = (gw, limit) => gw.metric('slipway_limits_exceeded_total', `"${limit}"`);
const upstreamErrors = (gw) => gw.metric('slipway_requests_total', 'code="5');

function echo(stream) {
  stream.respond({ ':status': 200 });
  stream.pipe(stream);
}

/** Puts the gateway between an HTTP/2 client and an HTTP/2 upstream. */
async function between(context, answer, { route, config, server } = {}) {
  const upstream = await http2Origin(context, answer, server);
  const gw = await inFrontOf(context, upstream, { protocol: 'http2', ...route }, config);
  return { upstream, gw, client: http2Client(context, gw.url) };
}

/** Starts a TCP relay. `join` connects the two sockets, and so decides what is held back. */
async function relay(context, { url }, join) {
  const sockets = [];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect(new URL(url).port, '127.0.0.1');
    sockets.push(...[near, far].map((socket) => socket.on('error', () => undefined)));
    join(near, far);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `http://127.0.0.1:${server.address().port}` };
}

/** Resolves once the other end has read all that was sent before. */
const roundTrip = ({ session }) => new Promise((resolve) => session.ping(resolve));

describe('one port', () => {
  test('serves HTTP/1.1 and HTTP/2, and gives an HTTP/1.1 upstream the request in its own form', async (context) => {
    const upstream = await origin(context, () => ({ headers: { 'Set-Cookie': ['a=1', 'b=2'], Connection: 'close' } }));
    const gw = await inFrontOf(context, upstream);
    expect((await call(gw.url)).status).toBe(200);
    const headers = { ':authority': 'shop.test', ':path': '/a%2Fb?c=d', cookie: ['a=1', 'b=2'] };
    const reply = await http2Client(context, gw.url).call(headers, 'hello');
    expect(reply).toMatchObject({ status: 200, text: '2', headers: { 'set-cookie': ['a=1', 'b=2'] } });
    expect(upstream.seen[1]).toMatchObject({
      url: '/a%2Fb?c=d',
      body: 'hello',
      headers: { host: 'shop.test', cookie: 'a=1; b=2', 'x-forwarded-host': 'shop.test' },
    });
  });

  test('tells the protocols apart when the first bytes come one at a time', async (context) => {
    const gw = await inFrontOf(context, await origin(context));
    const client = rawConnection(context, gw.url, 'P');
    await until('the gateway has it', async () => (await gw.metric('slipway_connections')) === 1);
    client.socket.write('UT / HTTP/1.1\r\nHost: a\r\n\r\n');
    await client.waitFor(/200 OK/);
  });

  test('takes a client of HTTP/1.1 to an HTTP/2 upstream, with trailers', async (context) => {
    const { gw, upstream } = await between(context, (stream) => {
      stream.respond({ ':status': 200 }, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ sum: '7' })).pipe(stream);
    });
    const request = 'POST /x HTTP/1.1\r\nHost: shop.test\r\nAge: 1\r\nAge: 2\r\nContent-Length: 2\r\n\r\nhi';
    await rawConnection(context, gw.url, request).waitFor(/^HTTP\/1.1 200 OK.*hi\r\n0\r\nsum: 7\r\n\r\n$/s);
    expect(upstream.seen[0].headers).toMatchObject({ ':authority': 'shop.test', ':path': '/x', age: '1, 2' });
  });

  test('sends a client that signs in its connection back to HTTP/1.1', async (context) => {
    const { client, upstream } = await between(context);
    expect((await client.call({ authorization: 'NTLM abc' })).rstCode).toBe(NGHTTP2_HTTP_1_1_REQUIRED);
    expect(upstream.seen).toEqual([]);
  });

  test('refuses a Host that contradicts the authority', async (context) => {
    const { client } = await between(context);
    expect((await client.call({ ':authority': 'a.test', host: 'b.test' })).status).toBe(400);
    expect((await client.call({ ':authority': 'a.test', host: 'a.test' })).status).toBe(200);
  });
});

describe('a stream', () => {
  test('keeps trailers, interim replies and repeated headers, both ways', async (context) => {
    const { client, upstream } = await between(context, (stream) => {
      stream.additionalHeaders({ ':status': 103, link: '</a.css>' });
      stream.resume().on('trailers', ({ sum }) => {
        stream.respond({ ':status': 200, 'content-length': 2, tag: ['c', 'd'] }, { waitForTrailers: true });
        stream.on('wantTrailers', () => stream.sendTrailers({ echoed: sum })).end('ok');
      });
    });
    const stream = client.open({ ...POST, tag: ['a', 'b'] }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ sum: '7' })).end('body');
    const reply = await stream.done;
    expect(reply).toMatchObject({ text: 'ok', trailers: { echoed: '7' }, interim: [{ link: '</a.css>' }] });
    expect(reply.rawHeaders.join()).toContain('tag,c,tag,d');
    expect(upstream.seen[0].rawHeaders.join()).toContain('tag,a,tag,b');
  });

  test.for([204, 304])('carries a HEAD, and a %d', async (status, context) => {
    const { client } = await between(context, (stream, headers) =>
      stream.respond(headers[':method'] === 'HEAD' ? { 'content-length': 9 } : { ':status': status }),
    );
    expect(await client.call({ ':method': 'HEAD' })).toMatchObject({ headers: { 'content-length': '9' }, rstCode: 0 });
    expect(await client.call({})).toMatchObject({ status, rstCode: 0 });
  });

  test('carries a large body both ways at once', async (context) => {
    const { client } = await between(context, echo);
    const body = randomBytes(8 * 2 ** 20);
    const digest = (chunks) => createHash('sha1').update(Buffer.concat(chunks)).digest('hex');
    expect(digest((await client.call({}, body)).chunks)).toBe(digest([body]));
  });

  test('that is not read holds up its sender, and no other stream', async (context) => {
    let written = 0;
    const { client } = await between(context, (stream, headers) => {
      if (headers[':path'] !== '/endless') return respond(stream, 'ok');
      const pump = () => {
        do written += 2 ** 16;
        while (stream.write(Buffer.alloc(2 ** 16)));
      };
      stream.respond();
      stream.on('drain', pump);
      pump();
    });
    const endless = client.open({ ':path': '/endless' }, {}).pause();
    await once(endless, 'response');
    // Each call is a round trip through the gateway, in which the endless reply would advance if it could.
    for (let i = 0; i < 100; i++) expect((await client.call({})).text).toBe('ok');
    expect(written).toBeLessThan(2 ** 20);
    endless.resume();
    await until('it flows again', () => written > 2 ** 22);
  });

  test('that the client cancels is cancelled upstream, and its body does not look complete', async (context) => {
    const { client, upstream, gw } = await between(context, (stream) => stream.resume());
    const stream = client.open(POST);
    stream.write('half');
    await until('it arrives', () => upstream.seen.length === 1);
    const received = upstream.seen[0].stream;
    const endedInOrder = new Promise((resolve) =>
      received.on('end', () => resolve(!received.closed)).on('close', () => resolve(false)),
    );
    cancel(stream);
    expect(await endedInOrder).toBe(false);
    expect(received.rstCode).toBe(NGHTTP2_CANCEL);
    expect(await gw.metric('slipway_requests_total', 'code="499"')).toBe(1);
  });

  test('that the client resets mid-body is never completed on an HTTP/1.1 upstream', async (context) => {
    const requests = [];
    const gw = await inFrontOf(context, await serve(context, (request) => requests.push(request.resume())));
    const stream = http2Client(context, gw.url).open(POST);
    stream.write('half');
    await until('it arrives', () => requests.length === 1);
    stream.destroy();
    await until('it has closed', () => requests[0].destroyed);
    expect(requests[0].complete).toBe(false);
  });

  test.for([
    ['CANCEL', cancel, NGHTTP2_CANCEL],
    ['an error', (stream) => stream.destroy(new Error('no')), NGHTTP2_INTERNAL_ERROR],
    ['NO_ERROR', (stream) => stream.destroy(), NGHTTP2_INTERNAL_ERROR],
    ['a lost connection', (stream) => stream.session.destroy(), NGHTTP2_INTERNAL_ERROR],
  ])('that the upstream breaks off with %s is reset, and counts as an error', async ([, breakOff, code], context) => {
    const { client, upstream, gw } = await between(context, (stream) => {
      stream.respond();
      stream.write('half');
    });
    const stream = client.open({}, {});
    await once(stream, 'data');
    breakOff(upstream.seen[0].stream);
    expect((await stream.done).rstCode).toBe(code);
    expect(await upstreamErrors(gw)).toBe(1);
  });

  test('that is reset with NO_ERROR before any reply gets a 502 at once', async (context) => {
    const { client } = await between(context, (stream) => stream.destroy());
    expect((await client.call({})).status).toBe(502);
    expect((await client.call({}, 'body')).status).toBe(502);
  });

  test.for(['before', 'during'])(
    'that is reset with NO_ERROR %s the reply fails, though its body is waiting',
    async (when, context) => {
      const server = { settings: { initialWindowSize: 1 } };
      const { client, upstream, gw } = await between(context, (stream) => when === 'during' && stream.respond(), {
        server,
      });
      const reply = client.call({}, 'more than the window');
      await until('it arrives', () => upstream.seen[0]?.stream.readableLength > 0);
      upstream.seen[0].stream.pause().destroy();
      await reply;
      expect(await upstreamErrors(gw)).toBe(1);
    },
  );

  test('that the client resets with NO_ERROR is freed, though its reply is waiting', async (context) => {
    const { gw } = await between(context, undefined, { config: { limits: { streams: 1, sendTimeout: '10m' } } });
    const client = http2Client(context, gw.url, { settings: { initialWindowSize: 0 } });
    const stream = client.open({}, {});
    await until('it is counted', async () => (await gw.metric('slipway_requests_total', 'code="200"')) === 1);
    stream.destroy();
    await until('another has room', async () => (await client.call({ ':method': 'HEAD' })).status === 200, {
      every: 100,
    });
  });

  test('gets a reply that the upstream sends before it has read the body', async (context) => {
    const { client, gw } = await between(context, (stream) => respond(stream, 'no', { ':status': 413 }));
    const stream = client.open(POST);
    stream.write(Buffer.alloc(2 ** 20));
    await once(stream, 'end');
    expect(stream.reply).toMatchObject({ status: 413, chunks: [Buffer.from('no')] });
    expect(await upstreamErrors(gw)).toBe(0);
  });

  test('keeps its trailers for a slow client that has not ended its body, and is closed after them', async (context) => {
    const { gw } = await between(context, (stream) => {
      stream.respond({}, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ sum: '7' })).end(Buffer.alloc(100));
    });
    const timers = vi.spyOn(globalThis, 'setTimeout');
    context.onTestFinished(() => timers.mockRestore());
    const slow = http2Client(context, gw.url, { settings: { initialWindowSize: 0 } });
    const stream = slow.open(POST);
    await until('it is counted', async () => (await gw.metric('slipway_requests_total', 'code="200"')) === 1);
    // This runs the timer that ends an unwanted body, in place of a wait of five seconds.
    timers.mock.calls.findLast(([callback]) => String(callback).includes('cutOff'))[0]();
    slow.session.settings({ initialWindowSize: 2 ** 20 });
    expect(await stream.done).toMatchObject({ trailers: { sum: '7' }, rstCode: 0 });
  });

  test('is assigned on its own, so that one connection follows the weight and a rollback', async (context) => {
    const [stable, candidate] = [
      await backend(context, 'v1', { delayMs: 0 }),
      await backend(context, 'v2', { delayMs: 0 }),
    ];
    const gw = await inFrontOf(context, stable);
    const client = http2Client(context, gw.url);
    await gw.write(split({ stable, candidate, weight: 50 }));
    await times(200, () => client.call({}));
    expect(Math.min(stable.served, candidate.served)).toBeGreaterThan(50);
    const sticky = split({ stable, candidate, weight: 50, sequence: 2 });
    await gw.write({ ...sticky, candidate: { ...sticky.candidate, sticky: { header: 'x-user' } } });
    expect(new Set(await times(30, async () => (await client.call({ 'x-user': 'a' })).text)).size).toBe(1);
    await gw.write(split({ stable, sequence: 3 }));
    expect(new Set(await times(30, async () => (await client.call({})).text))).toEqual(new Set(['v1']));
  });
});

describe('an upstream', () => {
  test('that sends GOAWAY under load loses no write, and gets none twice', async (context) => {
    const bodies = [];
    const { client, upstream, gw } = await between(context, async (stream, _, nth) => {
      if (nth % 40 === 0) stream.session.close();
      bodies.push(Buffer.concat(await stream.toArray({ destroyOnReturn: false })).toString());
      respond(stream, 'ok');
    });
    const statuses = await times(8, async (lane) => {
      const seen = new Set();
      for (let i = 0; i < 40; i++) seen.add((await client.call({}, `${lane} ${i}`)).status);
      return [...seen];
    });
    expect(new Set(statuses.flat())).toEqual(new Set([200]));
    expect([bodies.length, new Set(bodies).size]).toEqual([320, 320]);
    expect(upstream.sessions.length).toBeGreaterThan(5);
    expect(await upstreamErrors(gw)).toBe(0);
  });

  test('that refuses a stream gets it again, though it is a write, but not for ever', async (context) => {
    const { client, upstream } = await between(context, (stream, headers, nth) =>
      nth === 1 || headers[':path'] === '/never' ? stream.close(NGHTTP2_REFUSED_STREAM) : echo(stream),
    );
    expect((await client.call({}, 'once')).text).toBe('once');
    expect((await client.call({ ':path': '/never' }, 'once')).status).toBe(502);
    expect(upstream.seen).toHaveLength(6);
  });

  test('that refuses a stream gets all of its body again, though more comes while the gateway connects', async (context) => {
    let received = 0;
    const upstream = await http2Origin(context, (stream, _, nth) => {
      received = 0;
      stream.on('data', ({ length }) => {
        received += length;
      });
      if (nth === 2) stream.on('end', () => respond(stream, `${received}`));
    });
    const held = [];
    const front = await relay(context, upstream, (near, far) => {
      if (held.push(() => near.pipe(far).pipe(near)) === 1) held[0]();
    });
    const client = http2Client(context, (await inFrontOf(context, front, { protocol: 'http2' })).url);
    const stream = client.open(POST);
    stream.write(Buffer.alloc(2 ** 18));
    await until('it arrives', () => received === 2 ** 18);
    upstream.sessions[0].goaway();
    await roundTrip(upstream.seen[0].stream);
    upstream.seen[0].stream.close(NGHTTP2_REFUSED_STREAM);
    await until('the gateway connects again', () => held.length === 2);
    await new Promise((resolve) => stream.write('more', resolve));
    await roundTrip(client);
    held[1]();
    expect((await stream.end().done).text).toBe(`${2 ** 18 + 4}`);
  });

  test('that serves only a few requests on each connection loses none', async (context) => {
    const served = new Set();
    const { client } = await between(context, (stream) => {
      if (served.has(stream.session)) return;
      served.add(stream.session);
      respond(stream, 'ok');
      stream.session.goaway(0, stream.id);
    });
    expect(await times(8, async () => (await client.call({})).status)).toEqual(Array(8).fill(200));
  });

  test('that allows few streams gets more connections', async (context) => {
    const server = { settings: { maxConcurrentStreams: 2 } };
    const { client, upstream } = await between(context, () => undefined, { server });
    const replies = times(9, () => client.call({}));
    await until('all are open', () => upstream.seen.length === 9);
    for (const { stream } of upstream.seen) respond(stream, 'ok');
    expect((await replies).map(({ text }) => text)).toEqual(Array(9).fill('ok'));
    expect(upstream.sessions).toHaveLength(5);
  });

  test('that speaks only HTTP/1.1 gives a 502, and the log says why', async (context) => {
    const gw = await inFrontOf(context, await origin(context), { protocol: 'http2' });
    expect((await call(gw.url)).status).toBe(502);
    expect(gw.logged).toContainEqual(expect.objectContaining({ cause: 'it does not speak HTTP/2' }));
  });

  test('can change its protocol at a reload', async (context) => {
    const upstream = await http2Origin(context);
    const gw = await inFrontOf(context, upstream);
    expect((await call(gw.url)).status).toBe(502);
    await gw.reload({ routes: [{ name: 'a', upstream: upstream.url, protocol: 'http2' }] });
    expect((await call(gw.url)).text).toBe('ok');
  });

  test('is mirrored to and cached from', async (context) => {
    const shadow = await http2Origin(context);
    const answer = (stream) => respond(stream, 'ok', { 'cache-control': 'max-age=60' });
    const { client, upstream, gw } = await between(context, answer, {
      route: { cache: {}, mirror: { upstream: shadow.url } },
    });
    expect((await client.call({})).text).toBe('ok');
    await until('the replies are compared', async () => (await gw.route('/mirrors')).mirrors[0].compared === 1);
    expect((await client.call({})).text).toBe('ok');
    expect([upstream.seen.length, shadow.seen.length]).toEqual([1, 1]);
  });
});

describe('limits', () => {
  test('streams are advertised, and large headers get 431', async (context) => {
    const { client, gw } = await between(context, undefined, {
      config: { limits: { streams: 7, headerSize: '8KiB' } },
    });
    expect((await client.call({ big: 'x'.repeat(8300) })).status).toBe(431);
    expect((await client.call({ cookie: Array(300).fill('a=1') })).status).toBe(200);
    expect(client.session.remoteSettings.maxConcurrentStreams).toBe(7);
    expect(await exceeded(gw, 'headerSize')).toBe(1);
  });

  test('a client that resets too many streams gets a GOAWAY, and its other stream still finishes', async (context) => {
    const { client, upstream, gw } = await between(context, () => undefined);
    const kept = client.open({}, {});
    let goAwayCode;
    client.session.on('goaway', (code) => {
      goAwayCode = code;
    });
    for (let sent = 1; goAwayCode === undefined && sent < 20_000; ) {
      const streams = Array.from({ length: 100 }, () => client.open({}, {}));
      sent += streams.length;
      await until('they arrive', () => upstream.seen.length === sent || goAwayCode !== undefined, { every: 2 });
      streams.forEach(cancel);
    }
    respond(upstream.seen[0].stream, 'kept');
    expect([goAwayCode, (await kept.done).text, await exceeded(gw, 'resets')]).toEqual([0, 'kept', 1]);
  });

  // A gRPC client does this whenever the server ends a stream first.
  test('resets with NO_ERROR after a whole reply count too, and bodies that end after it do not', async (context) => {
    const { client, gw } = await between(context, undefined, { route: { policy: { rateLimit: { limit: 1 } } } });
    const codes = [];
    client.session.on('goaway', (code) => codes.push(code));
    const afterReply = (act) =>
      times(200, () => {
        const stream = client.open(POST);
        return stream.on('end', () => act(stream)).done;
      });
    for (let i = 0; i < 3; i++) await afterReply((stream) => stream.end());
    await roundTrip(client);
    expect(codes).toEqual([]);
    for (let i = 0; i < 50 && codes.length === 0; i++) await afterReply((stream) => stream.destroy());
    expect([codes[0], await exceeded(gw, 'resets')]).toEqual([0, 1]);
  });

  test('a stream that pauses in its body or reads nothing is ended, and the connection goes on', async (context) => {
    const answer = (stream, headers) =>
      headers[':method'] === 'GET' && respond(stream, Buffer.alloc(Number(headers.size ?? 1)));
    const limits = { bodyTimeout: '100ms', sendTimeout: '200ms', bodySize: '1KiB' };
    const { client, gw } = await between(context, answer, { config: { limits } });
    const [paused] = await once(client.open(POST), 'response');
    expect(paused[':status']).toBe(408);
    expect((await client.call({}, Buffer.alloc(2000))).status).toBe(413);
    expect((await client.open({ size: 2 ** 22 }, {}).pause().done).rstCode).toBe(NGHTTP2_CANCEL);
    expect((await client.call({})).status).toBe(200);
    expect([await exceeded(gw, 'sendTimeout'), await upstreamErrors(gw)]).toEqual([1, 0]);
  });

  test('an idle connection gets a GOAWAY', async (context) => {
    const { client } = await between(context, undefined, { config: { limits: { idleTimeout: '400ms' } } });
    expect((await once(client.session, 'goaway'))[0]).toBe(0);
  });
});

test('a shutdown sends GOAWAY, and lets open streams finish', async (context) => {
  const { client, upstream, gw } = await between(context, () => undefined, { config: { shutdownTimeout: '2m' } });
  const reply = client.call({});
  await until('it arrives', () => upstream.seen.length === 1);
  const stopped = gw.stop();
  // The id tells the client at once which of its streams to send elsewhere.
  expect((await once(client.session, 'goaway')).slice(0, 2)).toEqual([0, 1]);
  respond(upstream.seen[0].stream, 'late');
  expect((await reply).text).toBe('late');
  await stopped;
});
