import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { inFrontOf, split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { backend, call, origin, rawConnection, rawRequest } from '../support/servers.mjs';

const withThreeWorkers = (context, upstream, route) =>
  inFrontOf(context, upstream, route, { workers: 3 }, { ownProcess: true });
const total = ({ counts }) => counts.reduce((a, b) => a + b);

/** Sends each request on a connection of its own, so that they are spread over the workers. */
const sendEach = (gw, count, path = '/') =>
  Promise.all(
    Array.from({ length: count }, async () => {
      const text = await rawRequest(gw.url, `GET ${path} HTTP/1.0\r\nHost: a\r\n\r\n`);
      return { status: Number(text.slice(9, 12)), text: text.split('\r\n\r\n')[1] };
    }),
  );
const countWithStatus = (replies, status) => replies.filter((reply) => reply.status === status).length;

const processes = () =>
  execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' })
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => state && state[0] !== 'Z');
const childrenOf = (gw) =>
  processes().flatMap(([pid, parent]) => (Number(parent) === gw.daemon.proc.pid ? Number(pid) : []));

test('counts are what the backends served, and a rollback is in every process when it is answered', async (context) => {
  const stable = await backend(context, 'v1', { delayMs: 0 });
  const candidate = await backend(context, 'v2', { delayMs: 0 });
  const gw = await withThreeWorkers(context, stable);
  expect(childrenOf(gw).length).toBe(3);
  expect((await gw.health()).workers).toBe(3);
  await gw.write(split({ stable, candidate }));
  await sendEach(gw, 200);
  const counts = await gw.route('/counts');
  expect(total(counts.stable)).toEqual(stable.served);
  expect(total(counts.candidate)).toEqual(candidate.served);
  expect(await gw.metric('slipway_requests_total')).toBe(200);

  const held = sendEach(gw, 30, '/held');
  await until('all are held', () => stable.held.length + candidate.held.length === 30);
  const { json } = await gw.write(split({ stable, sequence: 2 }));
  expect(json.inFlight).toMatchObject({ [stable.url]: stable.held.length, [candidate.url]: candidate.held.length });
  expect(new Set((await sendEach(gw, 60)).map(({ text }) => text))).toEqual(new Set(['v1']));
  for (const one of [stable, candidate]) one.releaseHeld();
  expect(countWithStatus(await held, 200)).toBe(30);
});

test('a rate limit, a bulkhead and a breaker are one for all the processes', async (context) => {
  const upstream = await backend(context, 'v1', { delayMs: 0 });
  const policy = {
    rateLimit: { limit: 50, per: '1h' },
    bulkhead: { limit: 4 },
    breaker: { window: 6, failureRate: 100 },
  };
  const gw = await withThreeWorkers(context, upstream, { policy });
  const held = sendEach(gw, 20, '/held');
  await until('the rest are refused', async () => (await gw.metric('slipway_refusals_total', 'bulkhead')) === 16);
  await until('four are held', () => upstream.held.length === 4);
  upstream.releaseHeld();
  expect(countWithStatus(await held, 200)).toBe(4);
  upstream.failEvery = 1;
  const replies = [];
  for (let i = 0; i < 40; i++) replies.push(...(await sendEach(gw, 1)));
  expect(countWithStatus(replies, 429)).toBe(10);
  expect(countWithStatus(replies, 500)).toBe(upstream.served - 4);
  expect(countWithStatus(replies, 503)).toBe(34 - upstream.served);
  // A result travels to the breaker after its reply has left, so the next request may just get in before it.
  expect(upstream.served - 4).toBeOneOf([6, 7]);
});

test.for([1, 3])('a client that leaves gives up its place in the queue, with %i workers', async (workers, context) => {
  const upstream = await backend(context, 'v1', { delayMs: 0 });
  const policy = { bulkhead: { limit: 1, wait: '1h', maxWaiting: 3 } };
  const gw = await inFrontOf(context, upstream, { policy }, { workers }, { ownProcess: true });
  const bulkhead = async () => (await gw.health()).routes.a.bulkhead.stable;
  const queues = (count) => until(`${count} wait`, async () => (await bulkhead()).waiting === count);
  const held = sendEach(gw, 1, '/held');
  await until('it is full', () => upstream.held.length === 1);
  const staying = sendEach(gw, 1);
  await queues(1);
  const leaving = [0, 1].map(() => rawConnection(context, gw.url, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'));
  await queues(3);
  for (const { socket } of leaving) socket.destroy();
  await queues(1);
  const later = sendEach(gw, 2);
  await queues(3);
  upstream.releaseHeld();
  expect(countWithStatus((await Promise.all([held, staying, later])).flat(), 200)).toBe(4);
  expect(upstream.served).toBe(4);
  expect((await bulkhead()).refused).toBe(0);
});

test('the workers share one cache, one fetch and one purge', async (context) => {
  const upstream = await origin(context);
  const gw = await withThreeWorkers(context, upstream, { cache: { strategy: 'cache-first' } });
  expect(new Set((await sendEach(gw, 60)).map(({ text }) => text))).toEqual(new Set(['1']));
  await gw.ask('DELETE', '/cache');
  expect(new Set((await sendEach(gw, 60)).map(({ text }) => text))).toEqual(new Set(['2']));
});

test('mirrors add up what each process has compared', async (context) => {
  const answering = (name) =>
    origin(context, () => ({ headers: { 'content-type': 'application/json' }, body: `{"name":"${name}"}` }));
  const stable = await answering('a');
  const shadow = await answering('b');
  const gw = await withThreeWorkers(context, stable, {
    mirror: { upstream: shadow.url, repeats: 0, maxInFlight: 1000 },
  });
  await sendEach(gw, 90);
  const { fields } = await until('all are compared', async () =>
    (await gw.route('/mirrors')).mirrors.find(({ compared }) => compared === 90),
  );
  expect(shadow.seen.length).toBe(90);
  expect(fields.length).toBe(1);
  expect(fields[0].count).toBe(90);
});

test('a process that dies is replaced, gives back its bulkhead slots, and the next serves the same split', async (context) => {
  const stable = await backend(context, 'v1', { delayMs: 0 });
  const candidate = await backend(context, 'v2', { delayMs: 0 });
  const gw = await withThreeWorkers(context, stable, { policy: { bulkhead: { limit: 6 } } });
  await gw.write(split({ stable, candidate, weight: 100 }));
  const lost = sendEach(gw, 6, '/held').catch(() => undefined);
  await until('the bulkhead is full', () => candidate.held.length === 6);
  const { series } = await gw.route('/counts');
  const before = childrenOf(gw);
  for (const pid of before.slice(0, 2)) process.kill(pid, 'SIGKILL');
  await until(
    'there are three again',
    async () => childrenOf(gw).filter((pid) => !before.includes(pid)).length === 2 && (await gw.health()).workers === 3,
  );
  candidate.releaseHeld();
  await lost;
  await until('all slots are free', async () => (await gw.metric('slipway_bulkhead_requests')) === 0);
  for (let i = 0; i < 5; i++) expect(await sendEach(gw, 3)).toEqual(Array(3).fill({ status: 200, text: 'v2' }));
  // The dead workers' counts are lost, and the gate must not read what is left as the same series.
  expect((await gw.route('/counts')).series).not.toBe(series);
});

test.for(['SIGTERM', 'SIGKILL'])('after %s no process is left', async (signal, context) => {
  const upstream = await backend(context, 'v1');
  const gw = await inFrontOf(context, upstream, {}, { workers: 2, shutdownTimeout: '1m' }, { ownProcess: true });
  const children = childrenOf(gw);
  const held = call(`${gw.url}/held`).catch(() => undefined);
  await until('one is held', () => upstream.held.length === 1);
  const exited = gw.daemon.kill(signal);
  if (signal === 'SIGTERM') {
    await until('it is closing', async () => (await gw.health()).status === 'closing');
    upstream.releaseHeld();
    expect((await held).text).toBe('v1');
    expect((await exited).code).toBe(0);
  }
  await until('all are gone', () => !processes().some(([pid]) => children.includes(Number(pid))));
  expect(children).toHaveLength(2);
});

test('an instance that was unhealthy gets its turns in every process once it is a candidate', async (context) => {
  const stable = await origin(context);
  const good = await origin(context);
  const sick = await origin(context, () => ({ status: 500 }));
  const gw = await withThreeWorkers(context, stable, { backup: sick.url, health: { path: '/', interval: '50ms' } });
  await until('it is unhealthy', async () => (await gw.route('/instances')).instances.some(({ healthy }) => !healthy));
  const write = split({ stable, candidate: good, weight: 100 });
  write.candidate.upstream.push(sick.url);
  await gw.write(write);
  expect(countWithStatus(await sendEach(gw, 60), 500)).toBeGreaterThan(26);
});

test('connections that were on their way to a process when it died are closed, and slow clients still time out', async (context) => {
  const config = { workers: 2, limits: { headerTimeout: '1s' } };
  const gw = await inFrontOf(context, await origin(context), {}, config, { ownProcess: true });
  const [victim] = childrenOf(gw);
  process.kill(victim, 'SIGSTOP');
  const clients = Array.from({ length: 10 }, () => rawConnection(context, gw.url, 'GET / HTTP/1.0\r\n\r\n'));
  await until('the other has answered its share', () => clients.filter(({ text }) => text).length === 5);
  process.kill(victim, 'SIGKILL');
  await Promise.all(clients.map(({ closed }) => closed));
  await until('it is replaced', async () => (await gw.health()).workers === 2);
  await rawConnection(context, gw.url, 'GET /').waitFor(/408/);
});
