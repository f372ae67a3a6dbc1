import { expect, test } from 'vitest';
import { prepareLoad } from '../../activities/probes/load.js';
import { prepareProbes } from '../../activities/probes/probes.js';
import { parseSpec } from '../../src/index.js';
import { standingMirrors } from '../../src/spec/service/mirror.js';
import { gatewaysInRelease, providerOf, requestsBy } from '../support/endpoint-counts.mjs';
import { until } from '../support/helpers.mjs';
import { startAdminProxy } from '../support/servers.mjs';

const items = (count) => Array.from({ length: count }, (_, i) => `/items/${i}`);

test.for([1, 2])(
  'a read that is repeated gets the same window or a longer one, with %i workers',
  async (workers, context) => {
    const release = await gatewaysInRelease(context, { weight: 100, workers });
    const since = async (cursor) => requestsBy((await release.provider.read(cursor)).window.candidate.endpoints);
    await release.send(items(30));
    await release.read();
    await release.send(items(20));
    for (let retry = 0; retry < 12; retry++) expect(await since(release.cursor)).toEqual({ 'GET /items/{n}': 20 });
    await release.send(['/cart']);
    expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ 'GET /items/{n}': 20, 'GET /cart': 1 });
    expect(await since(release.cursor)).toEqual({});
    expect(await since(undefined)).toEqual({ 'GET /items/{n}': 50, 'GET /cart': 1 });
    expect(await release.gw.metric('slipway_endpoint_requests_total')).toBe(51);
  },
);

test('windows that are read under load, through two processes, hold each request once', async (context) => {
  const release = await gatewaysInRelease(context, { workers: 2 });
  const counted = { stable: 0, candidate: 0 };
  async function add() {
    const [window] = await Promise.all([release.read(), release.provider.read(undefined), release.gw.route('/counts')]);
    for (const side of ['stable', 'candidate'])
      counted[side] += window[side].endpoints['GET /items/{n}']?.requests ?? 0;
  }
  let sending = true;
  const sent = release.send(items(600)).finally(() => {
    sending = false;
  });
  while (sending) await add();
  await sent;
  await add();
  expect(counted).toEqual({ stable: release.stable.seen.length, candidate: release.candidate.seen.length });
});

test('a window whose parts are gone has whole counts with statuses, and the next has parts again', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 100 });
  const forget = async () => {
    for (let other = 0; other < 10; other++) await release.provider.read(undefined);
  };
  const reload = () =>
    release.gw.reload({ routes: [{ name: 'a', upstream: release.stable.url, endpoints: { limit: 50 } }] });
  for (const lose of [forget, reload]) {
    await release.read();
    await release.send(items(5));
    await lose();
    const { stable, candidate } = await release.read();
    expect(candidate.statuses).toEqual({ 200: 5 });
    expect(candidate.endpoints).toBeUndefined();
    expect(stable.endpoints).toBeUndefined();
    await release.send(items(3));
    expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ 'GET /items/{n}': 3 });
  }
});

test('a replica that is listed under two names is counted once', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 100 });
  release.provider = providerOf([release.gw.admin, (await startAdminProxy(context, release.gw.admin)).url]);
  for (const count of [4, 7]) {
    await release.send(items(count));
    expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ 'GET /items/{n}': count });
  }
});

test.for([
  ['is too old to count by endpoint', undefined],
  ['has endpoints.limit set to 0', { endpoints: { limit: 0 } }],
])('a gateway that %s gives whole counts, and is refused for gate.endpoints', async ([why, route], context) => {
  const release = await gatewaysInRelease(context, { weight: 100, route });
  const proxy = await startAdminProxy(context, release.gw.admin);
  proxy.hook = async (message, pass) => {
    const { status, json } = await pass(message);
    const { endpointLimit: _, parts: __, cursor: ___, ...old } = json;
    return { status, json: route ? json : old };
  };
  await release.send(items(3));
  const plain = providerOf([proxy.url]);
  const { candidate } = (await plain.read(undefined)).window;
  expect(await plain.check()).toEqual([]);
  expect(candidate.statuses).toEqual({ 200: 3 });
  expect(candidate.endpoints).toBeUndefined();
  await expect(providerOf([proxy.url], { endpoints: { exclude: ['/health'] } }).check()).rejects.toThrow(why);
});

test("a mirror's copies are counted by endpoint and by instance, with no statuses", async (context) => {
  const release = await gatewaysInRelease(context, { weight: 0, endpoints: { critical: ['/new'] } });
  expect(await release.provider.check()).toEqual([]);
  const [{ upstream: _, percent, ...settings }] = standingMirrors.parse({ upstream: release.candidate.url });
  await release.shift(0, { mirror: { percent, settings } });
  release.stable.answer = ({ url }) => ({ status: url.startsWith('/items') ? 200 : 404 });
  release.candidate.answer = ({ url }) => ({ status: url === '/added' ? 200 : url === '/items/0' ? 500 : 404 });
  await release.send([...items(6), '/added', '/new', '/wp-admin']);
  const copies = providerOf([release.gw.admin], {}, '/copies');
  const window = await until('all are in', async () => {
    const reading = await copies.read(undefined);
    return reading.window.candidate.requests === 9 && reading.window;
  });
  for (const side of ['stable', 'candidate']) {
    expect(requestsBy(window[side].endpoints)).toEqual({
      'GET /items/{n}': 6,
      'GET /added': 1,
      'GET /new': 1,
      '(other)': 1,
    });
    expect(requestsBy(window[side].instances)).toEqual({ [release[side].url]: 9 });
  }
  expect(window.candidate.endpoints['GET /items/{n}'].errors).toBe(1);
  expect(JSON.stringify(window)).not.toContain('statuses');
});

test("Slipway's probes and its load say that they are its own", async (context) => {
  const release = await gatewaysInRelease(context, { weight: 100 });
  const settings = parseSpec({ service: 'a', probes: { home: { http: { url: `${release.gw.url}/home` } } } }).probes;
  await (await prepareProbes(settings, {}))();
  const load = await prepareLoad(settings, { home: 1 }, {});
  await load.send(performance.now());
  await load.close();
  expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ 'GET /home (probe)': 2 });
});
