// Runs Slipway's contract tests on this plugin's adapters: node --test contract.test.mjs
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { metricsContract, notifierContract, routerContract } from 'slipway/testing';
import * as plugin from './index.mjs';

const urlOf = (port) => `http://127.0.0.1:${port}`;

/** Starts a server that stops with the test, and returns its port. */
async function serve(t, handler, port = 0) {
  const server = createServer(handler);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return server.address().port;
}

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

const answer = (request, response) => response.writeHead(request.url === '/fail' ? 500 : 200).end();

/** Starts the proxy in front of one backend that is up, and one that is up after `makeReady`. */
async function startProxy(t) {
  const stablePort = await serve(t, answer);
  const [port, adminPort, candidatePort] = await freePorts(3);
  const backends = [stablePort, candidatePort].map(urlOf);
  const script = fileURLToPath(new URL('proxy.mjs', import.meta.url));
  const child = spawn(process.execPath, [script, port, adminPort, ...backends]);
  t.after(() => child.kill());
  await once(child.stderr, 'data');
  const admin = urlOf(adminPort);
  return {
    plugins: [plugin],
    spec: { traffic: { miniProxy: { admin, backends } } },
    url: urlOf(port),
    route: async (options) => (await fetch(`${admin}/route`, options)).json(),
    makeReady: () => serve(t, answer, candidatePort),
    stop: () => child.kill(),
  };
}

for (const { name, run } of routerContract) {
  test(`miniProxy ${name}`, async (t) => {
    const proxy = await startProxy(t);
    await run({
      ...proxy,
      async share() {
        const [first, second] = (await proxy.route()).weights;
        return (100 * second) / (first + second);
      },
      rest: async () => (await proxy.route()).backends,
    });
  });
}

for (const { name, run } of metricsContract) {
  test(`miniProxy ${name}`, async (t) => {
    const proxy = await startProxy(t);
    await proxy.makeReady();
    await proxy.route({ method: 'PUT', body: JSON.stringify({ revision: 0, weights: [0, 100] }) });
    await run({
      ...proxy,
      async serve(requests, errors) {
        for (let i = 0; i < requests; i++) await (await fetch(proxy.url + (i < errors ? '/fail' : '/'))).text();
      },
    });
  });
}

for (const { name, run } of notifierContract) {
  test(`plainText ${name}`, async (t) => {
    const bodies = [];
    let reply = { status: 200, body: '' };
    const port = await serve(t, async (request, response) => {
      bodies.push(await text(request));
      response.writeHead(reply.status).end(reply.body);
    });
    await run({
      plugins: [plugin],
      spec: { notify: [{ plainText: { url: urlOf(port), token: { secret: 'TOKEN' } } }] },
      env: { SLIPWAY_SECRET_TOKEN: 'not-a-real-token' },
      received: () => bodies,
      answerWith(status, body) {
        reply = { status, body };
      },
    });
  });
}
