import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { cacheContract } from '../support/cache-contract.mjs';
import { inFrontOf } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { call, origin, sendTraffic } from '../support/servers.mjs';
import { programPath, redis } from '../support/third-party.mjs';

cacheContract(async (context) => ({ store: (await redis(context)).url }));

const cachingGateway = (context, upstream, { url }, config = {}) =>
  inFrontOf(
    context,
    upstream,
    { cache: { strategy: 'cache-first' } },
    { cache: { store: url }, ...config },
    { ownProcess: true },
  );
const get = async ({ url }, path = '/', headers = {}) =>
  (await call(url + path, { headers: { host: 'a.test', ...headers } })).text;
const isAvailable = async (gw) => (await gw.health()).cache.available;
const cli = ({ url }, ...args) => execFileSync(programPath('redis-cli'), ['-u', url, ...args], { encoding: 'utf8' });

test('replicas and their workers share replies, one fetch and a purge, and no key holds a secret', async (context) => {
  const upstream = await origin(context);
  const store = await redis(context);
  const replicas = [
    await cachingGateway(context, upstream, store),
    await cachingGateway(context, upstream, store, { workers: 2 }),
  ];
  const all = async () =>
    new Set(
      await Promise.all(
        Array.from({ length: 60 }, (_, i) => get(replicas[i % 2], '/a?token=hunter2', { cookie: 'id=hunter2' })),
      ),
    );
  expect(await all()).toEqual(new Set(['1']));
  const key = cli(store, 'keys', '*').trim();
  expect(key + cli(store, 'hgetall', key)).not.toContain('hunter2');
  expect(Number(cli(store, 'ttl', key))).toBeGreaterThan(0);
  await replicas[0].ask('DELETE', '/cache');
  expect(await all()).toEqual(new Set(['2']));
});

test.for(['SIGKILL', 'SIGSTOP'])(
  'Redis lost to %s fails no request, and what was written meanwhile is not served stale',
  async (signal, context) => {
    const upstream = await origin(context);
    const store = await redis(context);
    const gw = await cachingGateway(context, upstream, store);
    const old = await get(gw, '/item');
    const load = sendTraffic(context, gw.url);
    await until('there are hits', async () => (await gw.metric('slipway_cache_requests_total', 'hit')) > 50);
    const { pid, exited } = store.proc;
    process.kill(pid, signal);
    await until('requests go past it', async () => !(await isAvailable(gw)) && upstream.seen.length > 200);
    expect((await call(`${gw.url}/item`, { method: 'PUT', headers: { host: 'a.test' } })).status).toBe(200);
    if (signal === 'SIGSTOP') process.kill(pid, 'SIGCONT');
    else await exited.then(store.start);
    await until('it is back', () => isAvailable(gw));
    const fresh = await get(gw, '/item');
    expect(fresh).not.toBe(old);
    expect(await get(gw, '/item')).toEqual(fresh);
    expect(await load.stop()).toMatchObject({ dropped: [], errors: 0 });
  },
);

test('a gateway starts without its Redis, and serves when that is full', async (context) => {
  const upstream = await origin(context);
  const store = await redis(context);
  await store.proc.kill();
  const gw = await cachingGateway(context, upstream, store);
  expect(await get(gw)).toBe('1');
  expect(await get(gw)).toBe('2');
  expect((await gw.ask('DELETE', '/cache')).status).toBe(503);
  await store.start();
  await until('it is there', () => isAvailable(gw));
  expect(await get(gw)).toBe('3');
  expect(await get(gw)).toBe('3');
  cli(store, 'config', 'set', 'maxmemory', '1');
  expect(await get(gw, '/more')).toBe('4');
  expect(await get(gw, '/more')).toBe('5');
  expect(await get(gw)).toBe('3');
});
