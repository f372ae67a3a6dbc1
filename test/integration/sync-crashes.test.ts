import { expect, inject, test } from 'vitest';
import { until } from '../support/basics.mjs';
import { startTemporal } from '../support/processes.mjs';
import { synced } from '../support/synced.mjs';

const [CLIENTS, EACH] = [10, 100];

test('of 1,000 writes accepted with the upstream down and the gateway and worker killed, 1,000 arrive in order', {
  timeout: 480_000,
}, async (context) => {
  const { upstream, gw, post, startWorker, cli } = await synced(context, inject('temporal'), {
    ownWorker: true,
    sync: { maxWait: '2s' },
  });
  const worker = await startWorker();
  const killBoth = () => Promise.all([gw.daemon, worker].map((one) => one.kill().then(one.start)));
  const accepted = new Set();
  const clients = Array.from({ length: CLIENTS }, async (_, cart) => {
    for (let i = 0; i < EACH; i++) {
      const send = () => post(`${i}`, `/carts/${cart}`, { 'idempotency-key': `${cart}-${i}` });
      accepted.add(await until('it is accepted', async () => (await send()).json.id));
    }
  });
  for (const count of [250, 650]) {
    await until(`${count} are accepted`, () => accepted.size >= count, { timeout: 180_000 });
    await killBoth();
  }
  await Promise.all(clients);
  expect(accepted.size).toBe(1000);

  const arrived = new Map();
  upstream.answer = ({ url, body, headers }) => arrived.set(headers['idempotency-key'], `${url} ${body}`) && {};
  await upstream.start();
  for (const count of [200, 600]) {
    await until(`${count} have arrived`, () => arrived.size >= count, { timeout: 180_000 });
    await killBoth();
  }
  await until(
    () => `all have arrived, not ${arrived.size}`,
    () => arrived.size === 1000,
    { timeout: 180_000 },
  );
  for (let cart = 0; cart < CLIENTS; cart++) {
    const order = upstream.seen.flatMap(({ url, body }) => (url === `/carts/${cart}` ? Number(body) : []));
    expect(order.filter((n, i) => n !== order[i - 1])).toEqual([...Array(EACH).keys()]);
  }
  await until('none is left', async () => (await cli()).stdout.includes('0 queued writes and 0 dead letters'));
  console.log(`1000 accepted, ${arrived.size} arrived, ${upstream.seen.length - arrived.size} of them twice`);
});

test('a write that meets a 500, and then the death of the worker and of Temporal, takes effect once', async (context) => {
  const temporal = await startTemporal(context, '--no-worker');
  const { upstream, post, becomes, startWorker } = await synced(context, temporal, { ownWorker: true });
  const [worker, reply, done] = [await startWorker(), await post('pay'), new Map()];
  upstream.answer = ({ nth, headers, body }) => {
    if (nth === 1) return { status: 500 };
    done.set(headers['idempotency-key'], body);
    // The second takes effect, and its reply is never seen.
    return nth > 2 && {};
  };
  await upstream.start();
  await until('the second attempt is under way', () => upstream.seen.length === 2);
  await Promise.all([worker.kill(), temporal.kill()]);
  await temporal.start();
  await worker.start();
  await becomes(reply, 'delivered');
  expect([upstream.seen.length, [...done.values()]]).toEqual([3, ['pay']]);
});
