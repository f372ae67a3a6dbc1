import { expect, test } from 'vitest';
import { gateway, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { backend, call, serve, whoServes } from '../support/servers.mjs';

const health = { path: '/health', interval: '50ms', timeout: '5s', unhealthyAfter: 3, healthyAfter: 2 };
const gatewayWith = (context, route) => gateway(context, { routes: [{ name: 'a', ...route }] });
/** Returns one digit for each instance: 1 if it is healthy, and 0 if not. */
const healthFlags = async (gw) =>
  (await call(`${gw.admin}/metrics`)).text.match(/(?<=^slipway_upstream_healthy\S+ )\d/gm).join('');
const waitForHealth = (gw, wanted) => until(`health is ${wanted}`, async () => (await healthFlags(gw)) === wanted);

/** Starts an instance. Its `script` lists the results of the next health checks, and `healthy` decides later ones. */
async function instance(context, name) {
  const self = { healthy: true, script: [], checks: 0 };
  const server = await serve(context, ({ url }, response) => {
    if (url !== '/health') return response.end(name);
    self.checks++;
    return response.writeHead((self.script.shift() ?? self.healthy) ? 200 : 503).end();
  });
  return Object.assign(self, server);
}

const fault = (gw, name, order) =>
  call(`${gw.admin}/v1/routes/a/faults/${name}`, {
    method: order ? 'PUT' : 'DELETE',
    body: order && { holder: 'a drill', effect: 'refuse', share: 100, leaseMs: 60_000, ...order },
  });

test('instances serve by weight, leave when unhealthy, and the backup takes over only when none is left', async (context) => {
  const a = await instance(context, 'a');
  const b = await instance(context, 'b');
  const backup = await instance(context, 'backup');
  const gw = await gatewayWith(context, { upstream: [{ url: a.url, weight: 3 }, b.url], backup: backup.url, health });
  expect(await whoServes(gw.url)).toEqual({ a: 75, b: 25 });
  for (const [unhealthy, state, serves] of [
    [[a], '011', { b: 100 }],
    [[a, b], '001', { backup: 100 }],
    [[a, b, backup], '000', { a: 75, b: 25 }],
    [[b], '101', { a: 100 }],
  ]) {
    for (const one of [a, b, backup]) one.healthy = !unhealthy.includes(one);
    await waitForHealth(gw, state);
    expect(await whoServes(gw.url)).toEqual(serves);
  }
});

test('failures below the threshold take no instance out', async (context) => {
  const a = await instance(context, 'a');
  const backup = await instance(context, 'backup');
  const gw = await gatewayWith(context, { upstream: a.url, backup: backup.url, health });
  a.script = [false, false, true, false, false, true, false, false, true];
  const served = new Set();
  await until('the script has run', async () => served.add((await call(gw.url)).text) && a.script.length === 0, {
    every: 5,
  });
  expect([...served]).toEqual(['a']);
});

test('a candidate is never taken out, since that would hide it from the gate', async (context) => {
  const stable = await instance(context, 'v1');
  const candidate = await instance(context, 'v2');
  candidate.healthy = false;
  const gw = await gatewayWith(context, { upstream: stable.url, health });
  await gw.write(split({ stable, candidate, weight: 100 }));
  await until('stable has been checked often', () => stable.checks > 6);
  expect(candidate.checks).toBe(0);
  expect(await whoServes(gw.url)).toEqual({ v2: 100 });
});

test('each effect of a fault is felt on connections that were open already, and ends with its undo', async (context) => {
  const a = await backend(context, 'a', { delayMs: 0 });
  const gw = await gatewayWith(context, { upstream: a.url });
  await whoServes(gw.url, 10);
  for (const [name, order, status] of [
    ['one', {}, 502],
    ['two', { effect: 'error', status: 429 }, 429],
  ]) {
    await fault(gw, name, { targets: [a.url], ...order });
    expect((await call(gw.url)).status).toEqual(status);
    expect(a.served).toBe(10);
    expect((await fault(gw, name)).json.removed).toMatchObject({ hits: 1, lost: 1 });
  }

  await fault(gw, 'slow', { targets: [a.url], effect: 'delay', delayMs: 300 });
  const startedAt = performance.now();
  expect((await call(gw.url)).text).toBe('a');
  expect(performance.now() - startedAt).toBeGreaterThan(290);
  await fault(gw, 'slow');

  const hang = { targets: [a.url], effect: 'hang' };
  await fault(gw, 'hang', hang);
  const held = call(gw.url);
  await until('it is held', async () => (await fault(gw, 'hang', { ...hang, renew: true })).json.hits === 1);
  expect(a.served).toBe(11);
  await fault(gw, 'hang');
  expect((await held).text).toBe('a');
});

test('a fault hits its share of its instance alone', async (context) => {
  const a = await backend(context, 'a', { delayMs: 0 });
  const b = await backend(context, 'b', { delayMs: 0 });
  const gw = await gatewayWith(context, { upstream: [a.url, b.url] });
  await fault(gw, 'part', { targets: [a.url], share: 40 });
  await whoServes(gw.url, 1000);
  expect(b.served).toBe(500);
  // The bound is six standard deviations.
  expect(Math.abs(a.served - 300)).toBeLessThan(66);
  expect((await fault(gw, 'part')).json.removed.lost).toBe(500 - a.served);
});

test('a fault lapses, is never brought back, and is refused after its undo or during a release', async (context) => {
  const stable = await backend(context, 'v1');
  const candidate = await backend(context, 'v2');
  const gw = await gatewayWith(context, { upstream: stable.url });
  const targets = [stable.url];
  await fault(gw, 'brief', { targets, leaseMs: 100 });
  await until('it has lapsed', async () => (await gw.route('/instances')).faults.length === 0);
  expect((await fault(gw, 'brief', { targets, renew: true })).json.refused).toBe('lapsed');
  expect((await fault(gw, 'late')).json).toEqual({ removed: null });
  expect((await fault(gw, 'late', { targets })).json.refused).toBe('stale');
  expect((await fault(gw, 'stray', { targets: [candidate.url] })).status).toBe(400);
  await gw.write(split({ stable, candidate, weight: 0 }));
  expect((await fault(gw, 'second', { targets })).json.refused).toBe('held');
  expect(await whoServes(gw.url, 10)).toEqual({ v1: 10 });
});

test('the time left is passed on, capped and enforced, and a request with none is refused', async (context) => {
  const seen = [];
  const upstream = await serve(context, ({ url, headers }, response) => {
    seen.push(Number(headers['x-request-timeout-ms']));
    if (url !== '/never') response.end();
  });
  const gw = await gatewayWith(context, { upstream: upstream.url, deadline: { limit: '60s', reserve: '50ms' } });
  const ask = async (left, path = '/') =>
    (await call(gw.url + path, { headers: { 'x-request-timeout-ms': left } })).status;
  for (const [left, most] of [
    ['30000', 29_950],
    ['999999999', 59_950],
    [undefined, 59_950],
    ['soon', 59_950],
  ]) {
    expect(await ask(left)).toBe(200);
    expect(seen.at(-1)).toSatisfy((ms) => ms <= most && ms > most - 5000);
  }
  expect(await ask('0')).toBe(504);
  expect(await ask('-5')).toBe(504);
  expect(await ask('50')).toBe(504);
  expect(seen.length).toBe(4);
  expect(await ask('300', '/never')).toBe(504);
  expect((await call(`${gw.admin}/metrics`)).text).toContain('slipway_deadline_refusals_total{route="a"} 3\n');
});
