import { expect, inject, test } from 'vitest';
import { gateway, split } from '../support/gateways.mjs';
import { freePort, until } from '../support/helpers.mjs';
import { backend, whoServes } from '../support/servers.mjs';
import { redis } from '../support/third-party.mjs';
import { createWorld, ONE_STEP } from '../support/world.mjs';

async function replicas(context) {
  const store = await redis(context);
  const stable = await backend(context, 'v1');
  const candidate = await backend(context, 'v2');
  const config = { state: store.url, shutdownTimeout: 0, routes: [{ name: 'a', upstream: [stable.url] }] };
  return { store, stable, candidate, one: await gateway(context, config), two: await gateway(context, config) };
}

test('a replica that starts after a release serves what was promoted', async (context) => {
  const { url } = await redis(context);
  const w = await createWorld(context, inject('temporal'), { replicas: 2, config: { state: url }, release: ONE_STEP });
  await w.start();
  expect((await w.outcome()).outcome).toBe('promoted');
  expect(await w.dropped()).toEqual([]);

  const config = { state: { secret: 'STATE' }, routes: [{ name: w.service, upstream: [w.stable.url] }] };
  const late = await gateway(context, config, { env: { SLIPWAY_SECRET_STATE: url } });
  expect(await whoServes(late.url)).toEqual({ v2: 100 });
});

test('replicas share one fence, and follow a write that only one of them got', async (context) => {
  const { stable, candidate, one, two } = await replicas(context);
  for (let epoch = 1; epoch <= 10; epoch++) {
    const owners = [`a${epoch}`, `b${epoch}`];
    const claims = await Promise.all(
      [one, two].map((gw, i) => gw.write(split({ stable, candidate, epoch, owner: owners[i] }))),
    );
    expect(claims.map(({ status }) => status).sort()).toEqual([200, 409]);
    await two.write(
      split({ stable, epoch, sequence: 2, owner: owners[claims.findIndex(({ status }) => status === 200)] }),
    );
  }
  await one.write(split({ stable, candidate, epoch: 11, weight: 100 }));
  await until('the other has followed', async () => (await whoServes(two.url, 20)).v2 === 20);
});

test('without Redis, traffic flows, no weight rises, and a rollback takes effect and lasts', async (context) => {
  const { store, stable, candidate, one, two } = await replicas(context);
  await one.write(split({ stable, candidate, weight: 50 }));
  await store.proc.kill();
  expect((await one.write(split({ stable, candidate, weight: 100, sequence: 2 }))).status).toBe(503);
  expect((await one.route()).weight).toBe(50);
  const rollback = split({ stable, sequence: 3 });
  expect((await one.write(rollback)).status).toBe(503);
  expect(await whoServes(one.url)).toEqual({ v1: 100 });

  await store.start();
  await until('the rollback is stored', async () => (await one.write(rollback)).status === 200);
  await until('the other has followed', async () => (await two.route()).fence?.sequence === 3);
  expect(await whoServes(one.url)).toEqual({ v1: 100 });
});

test('a Redis that cannot be reached stops the start, and its password is not shown', async (context) => {
  const config = {
    state: `redis://:hunter2@127.0.0.1:${await freePort()}`,
    routes: [{ name: 'a', upstream: 'http://127.0.0.1:1' }],
  };
  const { message } = await gateway(context, config).catch((error) => error);
  expect(message).toContain('cannot reach the state at 127.0.0.1');
  expect(message).not.toContain('hunter2');
});
