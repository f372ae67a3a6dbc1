import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gateway, split } from '../support/gateways.mjs';
import { root, until } from '../support/helpers.mjs';
import { backend, call, whoServes } from '../support/servers.mjs';

async function setUp(context, config = {}, options = {}) {
  const stable = await backend(context, 'v1', { delayMs: 0 });
  const candidate = await backend(context, 'v2', { delayMs: 0 });
  const gw = await gateway(
    context,
    { shutdownTimeout: 0, routes: [{ name: 'a', upstream: [stable.url] }], ...config },
    options,
  );
  const restart = async (meanwhile) => {
    await gw.stop();
    await meanwhile?.();
    await gw.start();
  };
  return {
    stable,
    candidate,
    gw,
    restart,
    state: join(gw.dir, 'state/gateway.json'),
    serves: () => whoServes(gw.url, 20),
  };
}

test('a weight, its fence and a promotion all survive a restart', async (context) => {
  const { stable, candidate, gw, restart, serves } = await setUp(context);
  await gw.write(split({ stable, candidate, weight: 100, sequence: 2 }));
  await restart();
  expect(await serves()).toEqual({ v2: 20 });
  expect((await gw.write(split({ stable, candidate, sequence: 1 }))).json.refused).toBe('stale');

  await gw.write(split({ stable: candidate, sequence: 3 }));
  await restart();
  expect(await serves()).toEqual({ v2: 20 });
});

test('a lease lapses by itself, and stays lapsed through a restart and a late renewal', async (context) => {
  const { stable, candidate, gw, restart, serves } = await setUp(context);
  const write = split({ stable, candidate, weight: 100, leaseMs: 500 });
  await gw.write(write);
  await until('traffic is back', async () => (await serves()).v1 === 20);
  await restart();
  expect((await gw.write(write)).json.refused).toBe('lapsed');
  expect(await serves()).toEqual({ v1: 20 });
});

test('an upstream edited in the config replaces an earlier promotion', async (context) => {
  const { stable, candidate, gw, restart, serves } = await setUp(context);
  await gw.write(split({ stable: candidate }));
  const moved = await backend(context, 'v3', { delayMs: 0 });
  await restart(() => gw.configure({ shutdownTimeout: 0, routes: [{ name: 'a', upstream: [moved.url] }] }));
  expect(await serves()).toEqual({ v3: 20 });
  await restart(() => gw.configure({ shutdownTimeout: 0, routes: [{ name: 'a', upstream: [stable.url] }] }));
  expect(await serves()).toEqual({ v1: 20 });
});

test.for([
  ['{"format":1,"rou', 'JSON'],
  ['{"format":2}', 'its format is 2'],
  ['{"format":1,"routes":{"a":{}}}', 'routes.a.fence is damaged'],
])('the state %s stops the start, and is left as it is', async ([text, message], context) => {
  const { restart, state } = await setUp(context);
  await expect(restart(() => writeFileSync(state, text))).rejects.toThrow(message);
  expect(readFileSync(state, 'utf8')).toBe(text);
});

test('state of format 1 opens', async (context) => {
  const { gw, restart, state } = await setUp(context, {
    routes: [{ name: 'checkout', upstream: ['http://127.0.0.1:9001'] }],
  });
  await restart(() => copyFileSync(join(root, 'test/fixtures/gateway-state-1.json'), state));
  expect(await gw.route()).toMatchObject({
    stable: { version: 'v2', upstream: ['http://127.0.0.1:9002'] },
    candidate: { version: 'v3' },
    fence: { epoch: 2, sequence: 3 },
    weight: 0,
  });
});

test('when the state cannot be stored, no weight rises, but a rollback still takes effect', async (context) => {
  const { stable, candidate, gw, state, serves } = await setUp(context);
  await gw.write(split({ stable, candidate, weight: 50 }));
  rmSync(state);
  mkdirSync(join(state, 'in-the-way'), { recursive: true });

  expect((await gw.write(split({ stable, candidate, weight: 100, sequence: 2 }))).status).toBe(503);
  expect((await gw.route()).weight).toBe(50);
  const rollback = split({ stable, sequence: 3 });
  expect((await gw.write(rollback)).json.error).toContain('could not be stored');
  expect(await serves()).toEqual({ v1: 20 });

  rmSync(state, { recursive: true });
  expect((await gw.write(rollback)).status).toBe(200);
  expect(JSON.parse(readFileSync(state, 'utf8')).routes.a.candidate).toBeNull();
});

test('with a token, only /health is open', async (context) => {
  const { gw } = await setUp(context, { token: { secret: 'ADMIN' } }, { env: { SLIPWAY_SECRET_ADMIN: 'right' } });
  const status = async (path, authorization) => (await call(gw.admin + path, { headers: { authorization } })).status;
  expect(await status('/health')).toBe(200);
  for (const path of ['/metrics', '/v1/routes', '/v1/routes/a']) {
    expect(await status(path)).toBe(401);
    expect(await status(path, 'Bearer wrong')).toBe(401);
    expect(await status(path, 'Bearer right')).toBe(200);
  }
});

test('without a token, a web page cannot reach the API through a browser', async (context) => {
  const { gw } = await setUp(context);
  for (const headers of [{ origin: 'http://page.test' }, { host: 'rebound.test' }]) {
    expect((await call(`${gw.admin}/v1/routes`, { headers })).status).toBe(403);
  }
});

test('a bad call is refused with its cause, and changes nothing', async (context) => {
  const { stable, candidate, gw } = await setUp(context);
  for (const [body, message] of [
    ['{', 'not JSON'],
    [' '.repeat(70_000), 'over 64 KiB'],
    [split({ stable, candidate, weight: 101 }), 'candidate.weight'],
    [split({ stable: { url: 'file:///etc' } }), 'stable.upstream'],
  ]) {
    expect(await gw.write(body)).toMatchObject({ status: 400, json: { error: expect.stringContaining(message) } });
  }
  expect((await call(`${gw.admin}/v1/routes/b`)).json.error).toContain('the routes are: a');
  expect((await gw.route()).fence).toBeNull();
});

test('a candidate that is the gateway, or stable under another name, is never ready', async (context) => {
  const { stable, candidate, gw } = await setUp(context);
  const problems = async (url, sequence) => {
    await gw.write(split({ stable, candidate: { url }, weight: 0, sequence }));
    return (await gw.route('/readiness')).problems;
  };
  expect(await problems(candidate.url, 1)).toEqual([]);
  expect(await problems(gw.url, 2)).toEqual([`${gw.url} is the gateway itself`]);
  expect(await problems(stable.url.replace('127.0.0.1', 'localhost'), 3)).toEqual([
    expect.stringContaining('the same server as stable'),
  ]);
});
