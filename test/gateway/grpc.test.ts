import { once } from 'node:events';
import { Client, credentials, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { inFrontOf, split } from '../support/gateways.mjs';
import { freePort, until } from '../support/helpers.mjs';
import { cancel, http2Client, http2Origin } from '../support/http2.mjs';
import { origin } from '../support/servers.mjs';

const encode = (text) => Buffer.from(text, 'latin1');
const decode = (bytes) => bytes.toString('latin1');
const GRPC = { ':path': '/t.Echo/Unary', 'content-type': 'application/grpc', te: 'trailers' };
const EMPTY_MESSAGE = Buffer.alloc(5);
const codes = async (gw, side = 'stable') => (await gw.route('/counts'))[side].statuses;

const method = (path, requestStream = false, responseStream = false) => ({
  path,
  requestStream,
  responseStream,
  requestDeserialize: decode,
  responseSerialize: encode,
});

/** Starts a real gRPC server whose messages are plain text. A unary request that is a number fails with that code. */
async function echoServer(context) {
  const self = { calls: [], isServing: true };
  const server = new Server();
  server.addService(
    {
      unary: method('/t.Echo/Unary'),
      down: method('/t.Echo/Down', false, true),
      up: method('/t.Echo/Up', true, false),
      both: method('/t.Echo/Both', true, true),
      check: method('/grpc.health.v1.Health/Check'),
    },
    {
      unary(call, done) {
        self.calls.push(call);
        if (call.request === 'hang') return;
        const code = self.failOnce ?? Number(call.request);
        self.failOnce = undefined;
        done(code ? { code, details: 'as asked: ü' } : null, call.request, call.metadata);
      },
      down(call) {
        self.calls.push(call);
        for (const letter of call.request) call.write(letter);
      },
      up: async (call, done) => done(null, (await call.toArray()).join('')),
      both: (call) => call.on('data', (text) => call.write(text.toUpperCase())).on('end', () => call.end()),
      check: ({ request }, done) =>
        done(request.endsWith('Other') ? { code: status.NOT_FOUND } : null, self.isServing ? '\x08\x01' : '\x08\x02'),
    },
  );
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  context.onTestFinished(() => server.forceShutdown());
  return Object.assign(self, { url: `http://127.0.0.1:${port}` });
}

function clientOf(context, { url }) {
  const client = new Client(new URL(url).host, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  context.onTestFinished(() => client.close());
  return {
    /** Resolves to the call's status, with its reply. */
    unary: (text, { path = '/t.Echo/Unary', metadata = new Metadata(), ...options } = {}) =>
      new Promise((resolve) => {
        let reply;
        const keep = (_, value) => {
          reply = value;
        };
        client
          .makeUnaryRequest(path, encode, decode, text, metadata, options, keep)
          .on('status', (ended) => resolve({ ...ended, reply }));
      }),
    down: (text) => client.makeServerStreamRequest('/t.Echo/Down', encode, decode, text).on('error', () => undefined),
    up: (done) => client.makeClientStreamRequest('/t.Echo/Up', encode, decode, done),
    both: () => client.makeBidiStreamRequest('/t.Echo/Both', encode, decode),
  };
}

async function between(context, route, config) {
  const server = await echoServer(context);
  const gw = await inFrontOf(context, server, { protocol: 'http2', ...route }, config);
  return { server, gw, client: clientOf(context, gw) };
}

describe('calls', () => {
  test('of all four kinds pass, with their metadata', async (context) => {
    const { client, gw } = await between(context);
    const metadata = new Metadata();
    metadata.add('key-bin', Buffer.from([0, 255]));
    const unary = await client.unary('hello', { metadata });
    expect([unary.reply, unary.metadata.get('key-bin')]).toEqual(['hello', [Buffer.from([0, 255])]]);

    expect(await client.down('abc').take(3).toArray()).toEqual(['a', 'b', 'c']);
    const joined = new Promise((resolve) => {
      const up = client.up((_, text) => resolve(text));
      up.write('a');
      up.end('b');
    });
    expect(await joined).toBe('ab');

    const both = client.both();
    for (const text of ['a', 'b']) {
      both.write(text);
      expect(await once(both, 'data')).toEqual([text.toUpperCase()]);
    }
    expect((await once(both.end(), 'status'))[0].code).toBe(status.OK);
    expect(await codes(gw)).toEqual({ 200: 3 });
  });

  test('are counted by method and by status, and a method that does not exist gets no name', async (context) => {
    const { client, gw, server } = await between(context);
    await gw.write(split({ stable: await echoServer(context), candidate: server, weight: 100 }));
    expect(await client.unary('13')).toMatchObject({ code: status.INTERNAL, details: 'as asked: ü' });
    await client.unary('5');
    await client.unary('ok');
    await client.unary('ok', { path: '/t.Echo/Missing' });
    expect(await codes(gw, 'candidate')).toEqual({ 200: 1, 'grpc 5': 1, 'grpc 12': 1, 'grpc 13': 1 });
    expect(await gw.metric('slipway_endpoint_requests_total', 'endpoint="POST /t.Echo/Unary"')).toBe(3);
    expect(await gw.metric('slipway_endpoint_requests_total', 'Missing')).toBe(0);
    expect(await gw.metric('slipway_replies_total', 'code="grpc 13"')).toBe(1);
  });

  test('that end with no status, or with a plain HTTP error, are errors', async (context) => {
    const upstream = await http2Origin(context, (stream, _, nth) => {
      stream.respond({ ':status': nth === 1 ? 200 : 404, 'content-type': 'application/grpc' });
      stream.end(EMPTY_MESSAGE);
    });
    const gw = await inFrontOf(context, upstream, { protocol: 'http2' });
    const client = clientOf(context, gw);
    await client.unary('');
    await client.unary('');
    expect(await codes(gw)).toEqual({ 'grpc 2': 1, 'grpc 12': 1 });
  });

  test('whose client leaves at the head of an error page are errors', async (context) => {
    const upstream = await http2Origin(context, (stream) => stream.respond({ ':status': 503 }));
    const gw = await inFrontOf(context, upstream, { protocol: 'http2' });
    const stream = http2Client(context, gw.url).open({ ...GRPC, ':method': 'POST' });
    await once(stream, 'response');
    cancel(stream);
    await until('it is counted', async () => Object.keys(await codes(gw)).length > 0);
    expect(await codes(gw)).toEqual({ 'grpc 14': 1 });
  });

  test('keep a trailers-only reply as one frame', async (context) => {
    const { gw } = await between(context);
    const reply = await http2Client(context, gw.url).call({ ...GRPC, ':path': '/t.Echo/Missing' }, EMPTY_MESSAGE);
    expect(reply).toMatchObject({ endedByHead: true, headers: { 'grpc-status': '12' } });
  });

  test('that stream are neither stalled nor slow, and outlast the limits on bodies', async (context) => {
    const limits = { bodyTimeout: '100ms', uploadTimeout: '200ms' };
    const { client, gw, server } = await between(context, {}, { limits });
    const both = client.both();
    both.write('a');
    const down = client.down('ab');
    await Promise.all([once(both, 'data'), once(down, 'data')]);
    const began = performance.now();
    void client.unary('hang');
    await until('the unary call is stalled', async () => (await gw.route('/counts')).stable.stalled > 0);
    expect((await gw.route('/counts')).stable.stalled).toBe(1);

    const lasted = performance.now() - began;
    const before = await gw.metric('slipway_request_duration_seconds_sum');
    expect((await once(both.end(), 'status'))[0].code).toBe(status.OK);
    expect((await gw.metric('slipway_request_duration_seconds_sum')) - before).toBeLessThan(lasted / 1000);
    down.cancel();
    await until('the server hears of it', () => server.calls[0].cancelled);
    expect(await codes(gw)).toEqual({ 200: 1, 'grpc 1': 1 });
  });
});

describe('deadlines', () => {
  test('are passed on, less what was spent and reserved', async (context) => {
    const { client, server } = await between(context, { deadline: { reserve: '10s' } });
    const deadline = Date.now() + 100_000;
    await client.unary('a', { deadline });
    expect(deadline - server.calls[0].getDeadline()).toBeGreaterThan(5000);
    expect(deadline - server.calls[0].getDeadline()).toBeLessThan(11_000);
  });

  test('of more than a day are not shortened', async (context) => {
    const upstream = await http2Origin(context);
    const gw = await inFrontOf(context, upstream, { protocol: 'http2' });
    await http2Client(context, gw.url).call({ ...GRPC, 'grpc-timeout': '720H' }, EMPTY_MESSAGE);
    expect(upstream.seen[0].headers['grpc-timeout']).toBe('720H');
  });

  test('that pass count against a hanging side, whoever notices first', async (context) => {
    const upstream = await http2Origin(context, () => undefined);
    const gw = await inFrontOf(context, upstream, { protocol: 'http2' });
    const raw = http2Client(context, gw.url);
    const byGateway = await raw.call({ ...GRPC, 'grpc-timeout': '50m' }, EMPTY_MESSAGE);
    expect(byGateway).toMatchObject({ endedByHead: true, headers: { 'grpc-status': '4' } });

    // The reset follows at once, and so comes within the margin of this deadline and long before the next.
    for (const timeout of ['20m', '1H']) {
      const stream = raw.open({ ...GRPC, ':method': 'POST', 'grpc-timeout': timeout });
      await new Promise((resolve) => stream.write(EMPTY_MESSAGE, resolve));
      await new Promise((resolve) => raw.session.ping(resolve));
      stream.close(8);
    }
    await until('all are counted', async () => (await gw.metric('slipway_requests_total')) === 3);
    expect(await codes(gw)).toEqual({ 'grpc 4': 2, 'grpc 1': 1 });
  });

  test("do not lift a route's own timeout", async (context) => {
    const { client } = await between(context, { timeout: '1s' });
    expect((await client.unary('hang', { deadline: Date.now() + 600_000 })).code).toBe(status.DEADLINE_EXCEEDED);
  });
});

describe("the gateway's own answers", () => {
  test('are gRPC statuses', async (context) => {
    const route = {
      protocol: 'http2',
      match: { pathPrefix: '/t.Echo' },
      policy: { rateLimit: { limit: 1, per: '1h' } },
    };
    const gw = await inFrontOf(context, { url: `http://127.0.0.1:${await freePort()}` }, route);
    const client = clientOf(context, gw);
    expect(await client.unary('a', { path: '/other.Service/Get' })).toMatchObject({ code: status.UNIMPLEMENTED });
    expect(await client.unary('a')).toMatchObject({ code: status.UNAVAILABLE, details: 'The upstream failed.' });
    const limited = await client.unary('a');
    expect(limited).toMatchObject({ code: status.UNAVAILABLE, details: 'Too many requests.' });
    expect(Number(limited.metadata.get('grpc-retry-pushback-ms')[0])).toBeGreaterThan(1000);
    expect(await codes(gw)).toEqual({ 'grpc 14': 1 });
  });

  test('name the missing setting when the route speaks HTTP/1.1', async (context) => {
    const { client } = await between(context, { protocol: 'http1' });
    expect((await client.unary('a')).details).toContain('gRPC needs protocol: http2');
  });

  test('end a stream whose upstream has died with UNAVAILABLE', async (context) => {
    const upstream = await http2Origin(context, (stream) => {
      stream.respond({ 'content-type': 'application/grpc' });
      stream.write(EMPTY_MESSAGE);
    });
    const gw = await inFrontOf(context, upstream, { protocol: 'http2' });
    const down = clientOf(context, gw).down('');
    const ended = new Promise((resolve) => down.on('status', resolve));
    await once(down, 'data');
    upstream.close();
    expect((await ended).code).toBe(status.UNAVAILABLE);
    expect(await codes(gw)).toEqual({ 'grpc 14': 1 });
  });
});

describe('policies', () => {
  test('retry only where POST is allowed, and the gate still sees the failure', async (context) => {
    const never = await between(context, { policy: { retry: { wait: '1ms' } } });
    never.server.failOnce = status.UNAVAILABLE;
    expect((await never.client.unary('a')).code).toBe(status.UNAVAILABLE);

    const { client, server, gw } = await between(context, { policy: { retry: { wait: '1ms', methods: ['POST'] } } });
    server.failOnce = status.UNAVAILABLE;
    expect((await client.unary('a')).reply).toBe('a');
    expect(await codes(gw)).toEqual({ 200: 1, 'grpc 14': 1 });
  });

  test('do not retry against a negative pushback', async (context) => {
    const headers = { 'content-type': 'application/grpc', 'grpc-status': '14', 'grpc-retry-pushback-ms': '-1' };
    const upstream = await http2Origin(context, (stream) => stream.respond(headers, { endStream: true }));
    const gw = await inFrontOf(context, upstream, { protocol: 'http2', policy: { retry: { methods: ['POST'] } } });
    expect((await clientOf(context, gw).unary('a')).metadata.get('grpc-retry-pushback-ms')).toEqual(['-1']);
    expect(upstream.seen).toHaveLength(1);
  });

  test("open the breaker on the server's errors, and not on the client's", async (context) => {
    const { client } = await between(context, { policy: { breaker: {} } });
    const lastOf = async (request) => {
      for (let i = 0; i < 120; i++) await client.unary(request);
      return (await client.unary(request)).details;
    };
    expect(await lastOf('5')).toBe('as asked: ü');
    expect(await lastOf('13')).toBe('The circuit breaker is open.');
  });
});

describe('the health protocol', () => {
  const problemsAt = async (gw, path) => (await gw.route(`/readiness?path=${encodeURIComponent(path)}`)).problems;

  test('takes an instance out, and brings it back', async (context) => {
    const [first, second] = [await echoServer(context), await echoServer(context)];
    const route = {
      protocol: 'http2',
      upstream: [first.url, second.url],
      health: { grpc: {}, interval: '50ms', timeout: '1m' },
    };
    const gw = await inFrontOf(context, first, route);
    const changes = () => gw.logged.filter(({ message }) => message.startsWith('instance is'));
    first.isServing = false;
    await until('it is out', () => changes().length === 1);
    expect(changes()[0]).toMatchObject({ problem: `${first.url} is NOT_SERVING`, serving: [second.url] });
    first.isServing = true;
    await until('it is back', () => changes().length === 2);
  });

  test('tells whether a candidate is ready', async (context) => {
    const { gw, server } = await between(context);
    const candidate = await echoServer(context);
    await gw.write(split({ stable: server, candidate, weight: 0 }));
    expect(await problemsAt(gw, '/grpc.health.v1.Health/Check?service=t.Echo')).toEqual([]);
    expect(await problemsAt(gw, '/grpc.health.v1.Health/Check?service=t.Other')).toEqual([
      `${candidate.url} failed gRPC's health check: the server knows no service "t.Other"`,
    ]);
    const http1 = await origin(context);
    await gw.write(split({ stable: server, candidate: http1, weight: 0, sequence: 2 }));
    expect((await gw.route('/readiness')).problems).toEqual([`${http1.url} failed: it does not speak HTTP/2`]);
  });
});
