import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inFrontOf, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { backend, call, sendTraffic, whoServes } from '../support/servers.mjs';

const twoVersions = (context) => Promise.all(['v1', 'v2'].map((name) => backend(context, name, { delayMs: 2 })));
const configFor = ({ url }, route = {}, config = {}) => ({
  shutdownTimeout: 0,
  routes: [{ name: 'a', upstream: url, ...route }],
  ...config,
});
const reload = (gw) => call(`${gw.admin}/v1/reload`, { method: 'POST' });

test.for([1, 2])(
  'with %i workers, reloads under load drop nothing and each is in effect at once',
  async (workers, context) => {
    const versions = await twoVersions(context);
    const gw = await inFrontOf(context, versions[0], {}, { workers }, { ownProcess: true });
    const load = sendTraffic(context, gw.url, 300);
    const held = call(`${gw.url}/held`);
    await until('one is held', () => versions[0].held.length === 1);
    for (let i = 1; i <= 20; i++) {
      // Every second reload also renames the route, which replaces it.
      const route = { name: i % 4 < 2 ? 'a' : 'b', policy: { retry: { attempts: i }, bulkhead: { limit: 500 + i } } };
      gw.configure(configFor(versions[i % 2], route, { workers }));
      expect((await reload(gw)).status).toBe(200);
      expect(await whoServes(gw.url, 20)).toEqual({ [`v${1 + (i % 2)}`]: 20 });
    }
    versions[0].releaseHeld();
    expect(await held).toMatchObject({ status: 200, text: 'v1' });
    const { sent, dropped } = await load.stop();
    expect(dropped).toEqual([]);
    expect(versions[0].served + versions[1].served).toEqual(sent + 401);
  },
);

test.for([
  ['a wrong key', { routes: [{ name: 'a', upstreem: 'http://127.0.0.1:1' }] }, 'upstreem'],
  [
    'a policy that is not there',
    configFor({ url: 'http://127.0.0.1:1' }, { policy: 'gone' }),
    'names no policy "gone"',
  ],
  ['a missing certificate', configFor({ url: 'http://127.0.0.1:1' }, { tls: { ca: 'absent.pem' } }), 'absent.pem'],
  ['a missing secret', configFor({ url: 'http://127.0.0.1:1' }, { sync: { key: { secret: 'ABSENT' } } }), 'ABSENT'],
  [
    'another number of workers',
    configFor({ url: 'http://127.0.0.1:1' }, {}, { workers: 3 }),
    'only a restart can change workers',
  ],
  ['half a file', '{ "routes": [', 'gateway.json'],
])('a config with %s keeps the old one, and says why', async ([, config, why], context) => {
  const [v1] = await twoVersions(context);
  const gw = await inFrontOf(context, v1);
  if (typeof config === 'string') writeFileSync(gw.file, config);
  else gw.configure(config);
  expect(await reload(gw)).toMatchObject({ status: 400, json: { error: expect.stringContaining(why) } });
  expect(await whoServes(gw.url, 5)).toEqual({ v1: 5 });
  expect((await gw.health()).config.error).toContain(why);
  expect(await gw.metric('slipway_config_valid')).toBe(0);
  await gw.reload(configFor(v1));
  expect(await gw.metric('slipway_config_valid')).toBe(1);
});

test('a reload keeps a release, its counts and an open breaker, and cannot take its route away', async (context) => {
  const [stable, candidate] = await twoVersions(context);
  const policy = { breaker: { window: 4 } };
  const gw = await inFrontOf(context, stable, { policy });
  await gw.write(split({ stable, candidate }));
  candidate.failEvery = 1;
  await whoServes(gw.url, 100);
  const { series, stable: counted } = await gw.route('/counts');

  await gw.reload(configFor(stable, { policy, timeout: '9s' }));
  expect(await gw.route()).toMatchObject({ weight: 50, candidate: { version: 'v2' } });
  expect(await gw.route('/counts')).toMatchObject({ series, stable: counted });
  expect((await gw.health()).routes.a.breaker.candidate.state).toBe('open');
  for (const config of [configFor(candidate), configFor(stable, { name: 'b' })]) {
    gw.configure(config);
    expect((await reload(gw)).json.error).toContain('route a is held by release a');
  }
});

test('a promotion outlasts a reload, and an edit of upstream outlasts the promotion', async (context) => {
  const [v1, v2] = await twoVersions(context);
  const v3 = await backend(context, 'v3', { delayMs: 0 });
  const gw = await inFrontOf(context, v1);
  await gw.write(split({ stable: v2 }));
  for (const [named, serving] of [
    [v1, 'v2'],
    [v3, 'v3'],
    [v1, 'v1'],
  ]) {
    await gw.reload(configFor(named));
    expect((await call(gw.url)).text).toBe(serving);
  }
});

test('SIGHUP reloads, and so does a change of the file if it is watched', async (context) => {
  const [v1, v2] = await twoVersions(context);
  const gw = await inFrontOf(context, v1, {}, {}, { ownProcess: true });
  gw.configure(configFor(v2, {}, { watch: true }));
  process.kill(gw.daemon.proc.pid, 'SIGHUP');
  await until('v2 serves', async () => (await call(gw.url)).text === 'v2');
  gw.configure(configFor(v1, {}, { watch: true }));
  await until('v1 serves', async () => (await call(gw.url)).text === 'v1');
  expect(gw.daemon.proc.running).toBe(true);
});
