import { expect, inject, test } from 'vitest';
import { afterAttempt, NO_ATTEMPTS } from '../../src/redeliver/attempts.js';
import { split } from '../support/gateways.mjs';
import { freePort, root, until } from '../support/helpers.mjs';
import { asText, recordIfAsked } from '../support/histories.mjs';
import { launch } from '../support/processes.mjs';
import { queueingGateway } from '../support/queued-writes.mjs';
import { call, origin } from '../support/servers.mjs';

const temporal = inject('temporal');
const bodies = ({ seen }) => seen.map(({ body }) => body);

test.concurrent('a write that cannot be delivered gets 202, is encrypted in history, and arrives as it was sent', async (context) => {
  const { upstream, gw, post, statusOf, becomes, handleOf, workflow, name } = await queueingGateway(context, temporal);
  const headers = { authorization: 'Bearer hunter2', cookie: 'id=hunter2', 'content-type': 'text/x-order' };
  const reply = await post('café hunter2', '/orders?token=hunter2', headers);
  expect(reply).toMatchObject({ status: 202, headers: { location: reply.json.statusUrl }, json: { state: 'queued' } });
  expect(await statusOf(reply)).toMatchObject({ id: reply.json.id, state: 'queued' });
  expect((await call(gw.url)).status).toBe(502);
  expect((await call(gw.url + reply.json.statusUrl.replace(/.{4}$/, 'AAAA'))).status).toBe(404);
  const orderedQueue = workflow.getHandle(
    `slipway/${name}/redeliver-line/${(await handleOf(reply).describe()).memo.line}`,
  );
  await until('it has been tried', async () => (await orderedQueue.describe()).memo?.problem?.includes('ECONNREFUSED'));

  upstream.answer = () => ({ status: 201 });
  await upstream.start();
  await becomes(reply, 'delivered');
  expect(await statusOf(reply)).toMatchObject({ status: 201 });
  expect(upstream.seen).toMatchObject([
    {
      method: 'POST',
      url: '/orders?token=hunter2',
      body: 'café hunter2',
      headers: { ...headers, 'idempotency-key': expect.any(String) },
    },
  ]);
  await orderedQueue.result();
  for (const [fixture, handle] of [
    ['redeliver', handleOf(reply)],
    ['redeliver-line', orderedQueue],
  ]) {
    const text = asText(await handle.fetchHistory());
    const decoded =
      text
        .match(/[\w+/]{40,}/g)
        ?.map((blob) => Buffer.from(blob, 'base64'))
        .join() ?? '';
    expect(text).toContain(reply.json.id);
    expect(text + decoded).not.toContain('hunter2');
    await recordIfAsked(fixture, handle);
  }
  expect((await post('direct')).status).toBe(201);
});

test.concurrent("a write is checked before it is queued, arrives rewritten, and invalidates the client's URL", async (context) => {
  const service = await origin(context, ({ headers: { badge } }) =>
    badge ? { status: 200, headers: { 'x-who': badge } } : { status: 403 },
  );
  const { upstream, gw, post, becomes } = await queueingGateway(context, temporal, {
    sync: { statuses: [503] },
    route: {
      match: { pathPrefix: '/shop' },
      rewrite: { pathPrefix: '/v2' },
      auth: { url: service.url, copyHeaders: ['x-who'] },
      cache: { strategy: 'cache-first' },
    },
  });
  upstream.answer = ({ method, headers }) => ({
    status: method === 'GET' || headers['x-slipway-redelivery'] ? 200 : 503,
  });
  await upstream.start();
  const read = () => call(`${gw.url}/shop/orders`, { headers: { badge: 'ann' } });
  await read();
  expect((await post('order', '/shop/orders')).status).toBe(403);
  for (const badge of ['ann', 'bob'])
    await becomes(await post('order', '/shop/orders', { badge, 'idempotency-key': '1' }), 'delivered');
  await read();
  const arrived = upstream.seen.filter(({ method, headers }) => method === 'GET' || headers['x-slipway-redelivery']);
  expect(arrived.map(({ method, url, headers }) => `${method} ${url} ${headers['x-who']}`)).toEqual([
    'GET /v2/orders ann',
    'POST /v2/orders ann',
    'POST /v2/orders bob',
    'GET /v2/orders ann',
  ]);
});

test.concurrent('writes of one key keep their order, no new one overtakes them, and other keys do not wait', async (context) => {
  const { upstream, post, becomes } = await queueingGateway(context, temporal, {
    sync: { orderBy: { header: 'X-Cart' } },
  });
  const inCart = (cart, body) => post(body, `/${body}`, { 'x-cart': cart });
  for (const body of ['1', '2', '3']) await inCart('a', body);
  upstream.answer = ({ body }) => ({ status: body === '2' ? 503 : 200 });
  await upstream.start();
  await until('the second is held up', () => bodies(upstream).filter((body) => body === '2').length > 1);
  const fourth = await inCart('a', '4');
  const other = await inCart('b', 'other');
  expect(fourth.status).toBe(202);
  expect(other.status).toBe(200);
  upstream.answer = () => ({});
  await becomes(fourth, 'delivered');
  expect(
    bodies(upstream)
      .filter((body) => body !== 'other')
      .join(''),
  ).toMatch(/^12+34$/);
});

test.concurrent('a write whose reply was lost keeps its key, and a client that sends it again queues nothing more', async (context) => {
  const { upstream, post, becomes, resync } = await queueingGateway(context, temporal);
  upstream.answer = (_, response) => void response.destroy();
  await upstream.start();
  const keyed = () => post('mine', '/orders', { 'idempotency-key': 'k1' });
  const lost = await post('lost');
  const first = await keyed();
  await resync({ key: [{ secret: 'NEXT' }, { secret: 'KEY' }] });
  const again = await keyed();
  expect(lost.status).toBe(202);
  expect(again.json.id).toEqual(first.json.id);
  const another = await post('mine', '/orders', { 'idempotency-key': 'k1', 'x-api-key': 'of another user' });
  upstream.answer = () => ({});
  await becomes(another, 'delivered');
  const keysOf = (wanted) =>
    upstream.seen.flatMap(({ body, headers }) => (body === wanted ? headers['idempotency-key'] : []));
  expect(keysOf('lost').length).toBeGreaterThan(1);
  expect(new Set(keysOf('lost')).size).toBe(1);
  // These are the first attempt, whose reply was lost, and one delivery for each user.
  expect(keysOf('mine')).toEqual(['k1', 'k1', 'k1']);
});

test.concurrent('dead letters leave their ordered queue, and the CLI shows, retries and drops them', async (context) => {
  const { upstream, gw, name, post, becomes, statusOf, cli, handleOf } = await queueingGateway(context, temporal, {
    sync: { attempts: 2 },
  });
  const refused = await post('422');
  const failing = await post('500');
  const unwanted = await post('400');
  const good = await post('200');
  upstream.answer = ({ body }) => ({ status: Number(body) });
  await upstream.start();
  await becomes(good, 'delivered');
  expect(bodies(upstream)).toEqual(['422', '500', '500', '400', '200']);
  await until('they are counted', async () => (await gw.health()).routes[name].sync.dead === 3, { every: 250 });
  const { stdout } = await cli();
  expect(stdout).toContain('0 queued writes and 3 dead letters');
  expect(stdout).toMatch(
    new RegExp(`${failing.json.id} +dead .* POST /orders +the upstream answered 500, after 2 attempts`),
  );

  expect(await cli('--retry', refused.json.id, good.json.id)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('is delivered, not dead'),
  });
  expect((await cli('--drop', unwanted.json.id, '--reason', 'a test order')).stdout).toContain('Dropped 1 write.');
  await becomes(unwanted, 'dropped');
  upstream.answer = () => ({});
  expect((await cli('--retry', '--dead', '--json')).json().retried).toEqual([refused.json.id, failing.json.id]);
  await becomes(failing, 'delivered');
  expect(bodies(upstream).slice(5)).toEqual(['422', '500']);
  expect((await statusOf(refused)).state).toBe('delivered');
  await recordIfAsked('redeliver-retried', handleOf(failing));
  await recordIfAsked('redeliver-dropped', handleOf(unwanted));
});

test.concurrent('a full queue and a large write are refused, and what was accepted waits for a worker and outlives its key', async (context) => {
  const options = { sync: { maxQueued: 3, maxBody: 1000 }, ownWorker: true, config: { workers: 2 } };
  const { upstream, gw, post, becomes, startWorker, resync } = await queueingGateway(context, temporal, options);
  expect(await post('x'.repeat(1001))).toMatchObject({ status: expect.toBeOneOf([502, 503]) });
  const replies = await Promise.all(Array.from({ length: 8 }, (_, i) => post(`${i}`.repeat(1000))));
  const accepted = replies.filter(({ status }) => status === 202);
  expect(accepted).toHaveLength(3);
  expect(await post('more')).toMatchObject({
    status: 503,
    text: expect.stringContaining('queue is full'),
    headers: { 'retry-after': '5' },
  });
  expect(await resync({ key: [{ secret: 'NEXT' }, { secret: 'KEY' }] })).toBe(200);
  gw.configure({ ...options.config, routes: [{ name: 'renamed', upstream: upstream.url }] });
  expect((await call(`${gw.admin}/v1/reload`, { method: 'POST' })).json.error).toContain('holds 3 writes');
  const worker = await startWorker();
  await worker.proc.says(/queued writes are waiting.*ECONNREFUSED/);
  await upstream.start();
  for (const reply of accepted) await becomes(reply, 'delivered');
  expect(upstream.seen).toHaveLength(3);
});

test.concurrent('with Temporal away nothing gets 202, and a healthy upstream still takes writes', async (context) => {
  const { upstream, gw, name, post } = await queueingGateway(context, { address: `127.0.0.1:${await freePort()}` });
  expect(await post('a')).toMatchObject({ status: 503, text: expect.stringContaining('could not be queued') });
  await upstream.start();
  expect((await post('b')).status).toBe(200);
  expect(bodies(upstream)).toEqual(['b']);
  expect((await gw.health()).routes[name].sync.available).toBe(false);
});

test.concurrent("a candidate's failure is counted although the write is queued, and the write goes to stable", async (context) => {
  const {
    upstream: stable,
    gw,
    post,
    becomes,
  } = await queueingGateway(context, temporal, { sync: { statuses: [503] } });
  const candidate = await origin(context, () => ({ status: 503 }));
  await stable.start();
  await gw.write(split({ stable, candidate, weight: 100 }));
  await becomes(await post('a'), 'delivered');
  const counts = await gw.route('/counts');
  expect(counts.candidate.statuses).toEqual({ 503: 1 });
  expect(counts.stable.statuses).toEqual({});
  expect(bodies(stable)).toEqual(['a']);
});

test('an outage uses up no attempts, until the write expires', () => {
  const plan = { attempts: 2, maxWait: 30_000, expireAfter: 3_600_000 };
  const later = { made: 500, failed: 1 };
  for (const answer of [{ problem: 'refused' }, { status: 503 }, { status: 429 }])
    expect(afterAttempt(plan, later, answer, 0)).toMatchObject({ tries: { made: 501, failed: 1 }, waitMs: 30_000 });
  expect(afterAttempt(plan, NO_ATTEMPTS, { status: 429, retryAfterMs: 90_000 }, 0).waitMs).toBe(90_000);
  expect(afterAttempt(plan, later, { problem: 'refused' }, 3_600_000)).toMatchObject({
    state: 'dead',
    reason: 'refused, after 1h',
  });
  expect(afterAttempt(plan, later, { problem: 'no key', unreadable: true }, 0).state).toBe('dead');
});

test.concurrent('after an outage a new POST waits for no queue, but a PUT waits for those of its path', async (context) => {
  const { upstream, gw, post, becomes, startWorker } = await queueingGateway(context, temporal, { ownWorker: true });
  const put = (body) => call(`${gw.url}/orders/7`, { method: 'PUT', body });
  const queued = [await post('post 1'), await post('post 2'), await put('put 1')];
  await upstream.start();
  expect((await post('post 3')).status).toBe(200);
  queued.push(await put('put 2'));
  expect(queued.map(({ status }) => status)).toEqual([202, 202, 202, 202]);

  await startWorker();
  for (const reply of queued) await becomes(reply, 'delivered');
  const arrived = (method) => bodies(upstream).filter((body) => body.startsWith(method));
  expect(arrived('post')).toEqual(['post 3', 'post 1', 'post 2']);
  expect(arrived('put')).toEqual(['put 1', 'put 2']);
});

test.concurrent('writes take a task queue of their own once a worker polls it, and earlier ones are not stranded', async (context) => {
  const { upstream, name, post, becomes, handleOf, startWorker } = await queueingGateway(context, temporal, {
    ownWorker: true,
  });
  const taskQueueOf = async (reply) => (await handleOf(reply).describe()).taskQueue;
  const queued = [await post('0')];
  expect(await taskQueueOf(queued[0])).toBe(name);
  await startWorker();
  async function queuesOnItsOwn() {
    queued.push(await post(`${queued.length}`));
    return (await taskQueueOf(queued.at(-1))) === `${name}-writes`;
  }
  await until('a write takes the other queue', queuesOnItsOwn, { every: 1000 });
  await upstream.start();
  await becomes(queued.at(-1), 'delivered');
  expect(bodies(upstream)).toEqual(queued.map((_, i) => `${i}`));
});

test.concurrent("a user's own worker, which polls only the main task queue, delivers writes too", async (context) => {
  const { upstream, name, post, becomes, handleOf } = await queueingGateway(context, temporal, { ownWorker: true });
  const env = { TEMPORAL_ADDRESS: temporal.address, SLIPWAY_TASK_QUEUE: name };
  await launch(context, process.execPath, [`${root}/examples/own-worker.mjs`], { env }).says(/RUNNING/);
  const reply = await post('tea');
  expect((await handleOf(reply).describe()).taskQueue).toBe(name);
  await upstream.start();
  await becomes(reply, 'delivered');
  expect(bodies(upstream)).toEqual(['tea']);
});

test.concurrent('writes on a task queue that no worker polls are named as a problem', async (context) => {
  const { name, workflow, post, handleOf, cli } = await queueingGateway(context, temporal, { ownWorker: true });
  const { workflowId, type, memo } = await handleOf(await post('tea')).describe();
  const stranded = { workflowId: `${workflowId.slice(0, -4)}AAAA`, taskQueue: `${name}-writes`, memo };
  await workflow.start(type, stranded);
  const problems = await until('it is listed', async () => (await cli('--json')).json().problems.join());
  expect(problems).toBe(`no worker is polling task queue "${name}-writes"`);
});
