import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync } from 'node:fs';
import { createServer, get } from 'node:https';
import { connect } from 'node:tls';
import { Agent, WebSocket } from 'undici';
import { expect, test } from 'vitest';
import { certificate, listening } from '../support/certificates.mjs';
import { inFrontOf } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { http2Client, http2Origin } from '../support/http2.mjs';
import { call, origin, rawConnection } from '../support/servers.mjs';

const LOOPBACK = 'IP:127.0.0.1';
const keyPairOf = ({ paths: { cert, key } }) => ({ cert, key });
const httpsUrlOf = ({ url }) => url.replace('http:', 'https:');

async function secureOrigin(context, { pem }, options = {}) {
  const self = { served: 0 };
  const server = createServer({ ...pem, ...options }, (request, response) =>
    response.end(`${++self.served} ${request.socket.servername}`),
  );
  context.onTestFinished(() => server.closeAllConnections());
  return Object.assign(self, { server, url: `https://127.0.0.1:${await listening(context, server)}` });
}

/** Sends a request on a new connection, and returns its status and the fingerprint of the server's certificate. */
async function connectTo(gw, options) {
  const [reply] = await once(get(httpsUrlOf(gw), { agent: false, ...options }), 'response');
  const { fingerprint } = reply.socket.getPeerCertificate();
  await reply.toArray();
  return { status: reply.statusCode, fingerprint };
}
const servedWith = ({ pem }) => ({ status: 200, fingerprint: new X509Certificate(pem.cert).fingerprint });

test("an upstream's certificate is verified unless the route says otherwise, and a bad one is sent nothing", async (context) => {
  const good = certificate(context, LOOPBACK);
  const named = certificate(context, 'DNS:api.test');
  const byAddress = await secureOrigin(context, good);
  const byName = await secureOrigin(context, named);
  for (const [upstream, tls, expected] of [
    [byAddress, undefined, 'UNABLE_TO_VERIFY|SELF_SIGNED'],
    [byAddress, { ca: named.paths.ca }, 'UNABLE_TO_VERIFY|SELF_SIGNED|SIGNATURE'],
    [byName, { ca: named.paths.ca }, 'ALTNAME'],
    [byAddress, { ca: good.paths.ca }, 200],
    [byName, { ca: named.paths.ca, serverName: 'api.test' }, 200],
    [byName, { verify: false }, 200],
  ]) {
    const gw = await inFrontOf(context, upstream, { tls });
    const before = upstream.served;
    // The request is sent twice, since a resumed session skips some checks. Its Host must not affect the name checked.
    for (let i = 0; i < 2; i++)
      expect((await call(gw.url, { headers: { host: 'api.test' } })).status).toBe(expected === 200 ? 200 : 502);
    expect(upstream.served - before).toBe(expected === 200 ? 2 : 0);
    if (expected !== 200) expect(gw.logged.at(-1).cause).toMatch(new RegExp(expected));
  }
});

test('the gateway shows a client certificate, to health checks too', async (context) => {
  const server = certificate(context, LOOPBACK);
  const client = certificate(context, 'DNS:gateway.test');
  const upstream = await secureOrigin(context, server, { ca: client.pem.ca, requestCert: true });
  const { ca } = server.paths;
  expect((await call((await inFrontOf(context, upstream, { tls: { ca } })).url)).status).toBe(502);
  const gw = await inFrontOf(context, upstream, { tls: { ca, ...keyPairOf(client) }, health: { path: '/' } });
  expect((await call(gw.url)).status).toBe(200);
  await until('a health check has been served too', () => upstream.served > 1);
  expect((await gw.route('/instances')).instances[0].problem).toBeUndefined();
});

test('large bodies and a WebSocket cross TLS on both sides', async (context) => {
  const one = certificate(context, LOOPBACK);
  const server = createServer(one.pem, (request, response) => request.pipe(response));
  server.on('upgrade', ({ headers }, socket) => {
    const accept = createHash('sha1')
      .update(`${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest('base64');
    const head = `HTTP/1.1 101 X\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`;
    socket.end(`${head}\x81\x05${headers['x-forwarded-proto']}`, 'latin1');
  });
  const url = `https://127.0.0.1:${await listening(context, server)}`;
  const gw = await inFrontOf(context, { url }, { tls: { ca: one.paths.ca } }, { tls: keyPairOf(one) });
  const dispatcher = new Agent({ connect: { ca: one.pem.ca } });
  context.onTestFinished(() => dispatcher.destroy());
  const bodies = [0, 1, 2, 3].map((n) => Array.from({ length: 400_000 }, (_, i) => i * n).join());
  const echoes = await Promise.all(bodies.map((body) => call(httpsUrlOf(gw), { method: 'POST', body, dispatcher })));
  expect(echoes.map(({ text }, i) => text === bodies[i])).toEqual([true, true, true, true]);
  const [{ data }] = await once(new WebSocket(httpsUrlOf(gw).replace('https', 'wss'), { dispatcher }), 'message');
  expect(data).toBe('https');
});

test.for([1, 2])(
  '%i workers choose a certificate by name, and take a renewed one without a restart',
  async (workers, context) => {
    const first = certificate(context, LOOPBACK);
    const shop = certificate(context, 'DNS:*.shop.test');
    const renewed = certificate(context, LOOPBACK);
    const config = { workers, watch: true, tls: { ...keyPairOf(first), more: [keyPairOf(shop)] } };
    const gw = await inFrontOf(context, await origin(context), {}, config, { ownProcess: true });
    expect(await connectTo(gw, { ca: first.pem.ca })).toEqual(servedWith(first));
    expect(await connectTo(gw, { ca: shop.pem.ca, servername: 'eu.shop.test' })).toEqual(servedWith(shop));

    copyFileSync(renewed.paths.cert, first.paths.cert);
    await until('half a renewal is refused', async () =>
      /is not the unencrypted PEM key/.test((await gw.health()).config.error),
    );
    expect(await connectTo(gw, { ca: first.pem.ca })).toEqual(servedWith(first));
    copyFileSync(renewed.paths.key, first.paths.key);
    await until('it is taken', async () => !(await gw.health()).config.error);
    for (let i = 0; i < 4; i++) expect(await connectTo(gw, { ca: renewed.pem.ca })).toEqual(servedWith(renewed));
  },
);

test('with clientCa, only its clients get in, under any name; and a handshake that stalls is cut', async (context) => {
  const server = certificate(context, LOOPBACK);
  const shop = certificate(context, 'DNS:shop.test');
  const client = certificate(context, 'DNS:client.test');
  const upstream = await origin(context);
  const tls = { ...keyPairOf(server), more: [keyPairOf(shop)], clientCa: client.paths.ca };
  const gw = await inFrontOf(context, upstream, {}, { tls, limits: { headerTimeout: '1s' } });
  for (const [site, servername] of [
    [server, undefined],
    [shop, 'shop.test'],
  ]) {
    const trusting = { ca: site.pem.ca, servername };
    await expect(connectTo(gw, trusting)).rejects.toThrow();
    await expect(connectTo(gw, { ...server.pem, ...trusting })).rejects.toThrow();
    expect(await connectTo(gw, { ...client.pem, ...trusting })).toEqual(servedWith(site));
  }
  expect(upstream.seen).toHaveLength(2);
  await rawConnection(context, gw.url).closed;
  const old = connect({
    port: new URL(gw.url).port,
    host: '127.0.0.1',
    ...client.pem,
    minVersion: 'TLSv1',
    maxVersion: 'TLSv1.1',
    ciphers: 'DEFAULT@SECLEVEL=0',
  });
  expect((await once(old, 'error'))[0].code).toContain('PROTOCOL_VERSION');
});

test.for([1, 2])('%d workers speak HTTP/2 by ALPN, to clients and to upstreams', async (workers, context) => {
  const own = certificate(context, LOOPBACK);
  const route = { protocol: 'http2', tls: { ca: own.paths.ca } };
  const upstream = await http2Origin(context, undefined, { cert: own.pem.cert, key: own.pem.key });
  const gw = await inFrontOf(context, upstream, route, { tls: keyPairOf(own), workers });
  for (const client of [1, 2].map(() => http2Client(context, httpsUrlOf(gw), { ca: own.pem.ca })))
    expect(await client.call({}, 'body')).toMatchObject({ status: 200, text: 'ok' });
  expect(upstream.seen[0].headers).toMatchObject({ ':scheme': 'https', 'x-forwarded-proto': 'https' });

  const http1Only = await secureOrigin(context, own);
  expect((await call((await inFrontOf(context, http1Only, route)).url)).status).toBe(502);
  const untrusted = await inFrontOf(context, upstream, { protocol: 'http2' });
  expect((await call(untrusted.url)).status).toBe(502);
  expect([http1Only.served, upstream.seen.length]).toEqual([0, 2]);
});
