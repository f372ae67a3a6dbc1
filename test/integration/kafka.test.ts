import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { compressionsAlgorithms } from '@platformatic/kafka';
import { afterAll, beforeAll, expect, inject, test, vi } from 'vitest';
import { Http } from '../../activities/clients/http.js';
import { kafkaStream } from '../../activities/shadow/kafka.js';
import { KafkaCluster } from '../../activities/shadow/kafka-cluster.js';
import { parseSpec } from '../../src/index.js';
import { cleanups, until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { consume, createTopic, kafkaBroker, LOGIN, liveRecords, producerOf } from '../support/kafka.mjs';
import { shop } from '../support/mirroring.mjs';
import { createWorld, ONE_STEP } from '../support/world.mjs';

const shared = cleanups();
let broker: Awaited<ReturnType<typeof kafkaBroker>>;
beforeAll(async () => {
  broker = await kafkaBroker(shared);
});
afterAll(shared.run);

let count = 0;
async function topics(shadowConfig = {}) {
  const topic = `orders-${++count}`;
  await Promise.all([createTopic(broker, topic, 3), createTopic(broker, `${topic}-shadow`, 2, shadowConfig)]);
  return { brokers: broker.address, topic, shadowTopic: `${topic}-shadow`, consumerGroup: `${topic}-v2` };
}

/** Returns the Kafka adapter by itself, with no workflow around it. */
async function streamOf(kafka, env = {}) {
  const { signal } = new AbortController();
  const settings = parseSpec({ service: 'a', release: { shadow: { kafka } } }).release.shadow.kafka;
  const stream = kafkaStream(kafka.topic, settings, new Http({ env, signal }), signal);
  const baseline = await until('the cluster can keep offsets', () => stream.begin(), { timeout: 10_000 }).catch(
    (error) => Promise.reject(error.cause),
  );
  return { ...stream, copy: (percent) => stream.copy(percent, 500, baseline) };
}

/** Sets up a service that consumes records and takes no requests. */
async function recordsOnly(context, shadow, { release, ...options } = {}) {
  const w = await createWorld(context, inject('temporal'), {
    rate: 0,
    release: { ...ONE_STEP, shadow, ...release },
    spec: { traffic: undefined },
    ...options,
  });
  return Object.assign(w, { run: () => w.cli(['release', w.specFile, 'v2', '--shadow-only', '--json']) });
}

const groupsOf = async ({ service }) =>
  [...(await broker.admin((admin) => admin.listGroups())).keys()].filter((name) => name.includes(service));
const text = (bytes) => bytes?.toString() ?? null;

function byKey(records) {
  const values = new Map();
  for (const { key, value } of records) values.set(text(key), [...(values.get(text(key)) ?? []), Number(text(value))]);
  return values;
}

test('a copy keeps its key, value, time and headers, and what is old, aborted or itself a copy is left', async (context) => {
  const kafka = await topics();
  const { topic } = kafka;
  const record = (value, more) => ({
    topic,
    partition: 0,
    key: Buffer.from('k'),
    value: value && Buffer.from(value),
    ...more,
  });
  const producer = producerOf(context, broker);
  await producer.send({ messages: [record('old')] });
  const stream = await streamOf(kafka);

  const headers = new Map(
    [
      ['a', '1'],
      ['a', '2'],
      ['none', null],
    ].map((pair) => pair.map((part) => part && Buffer.from(part))),
  );
  await producer.send({
    messages: [record('first', { headers, timestamp: 1_700_000_000_000n }), record(null)],
    compression: 'gzip',
  });
  for (const compression of ['snappy', 'lz4'])
    await producer.send({ messages: [record(compression, { key: undefined })], compression });
  await producer.send({
    messages: [record('copy', { headers: new Map([[Buffer.from('x-slipway-shadow'), Buffer.from('copy')]]) })],
  });
  const transactional = producerOf(context, broker, { idempotent: true, transactionalId: topic });
  for (const end of ['abort', 'commit', 'abort', 'commit']) {
    const transaction = await transactional.beginTransaction();
    await transaction.send({ messages: [record(end)] });
    await transaction[end]();
  }

  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  await until('all is copied', async () => (await stream.copy(100)) && copies.length >= 6);
  expect(copies.map(({ key, value }) => [text(key), text(value)])).toEqual([
    ['k', 'first'],
    ['k', null],
    [null, 'snappy'],
    [null, 'lz4'],
    ['k', 'commit'],
    ['k', 'commit'],
  ]);
  expect(copies[0].timestamp).toEqual(1_700_000_000_000n);
  expect([...copies[0].headers].map((pair) => pair.map(text))).toEqual([
    ['a', '1'],
    ['a', '2'],
    ['none', null],
    ['x-slipway-shadow', 'copy'],
    ['x-slipway-shadow-id', `${topic}/0/1`],
  ]);
  expect(await stream.copy(100)).toMatchObject({ read: 0, copied: 0, behind: 0 });
});

test("snappy as Java's producer frames it is read, and a record that fits only when compressed is delivered", async (context) => {
  const kafka = await topics({ 'max.message.bytes': 4000 });
  const stream = await streamOf(kafka);
  const { snappy } = compressionsAlgorithms;
  const bare = snappy.compressSync;
  const block = (bytes) => [Buffer.from(bytes.length.toString(16).padStart(8, '0'), 'hex'), bytes];
  context.onTestFinished(() => Object.assign(snappy, { compressSync: bare }));
  snappy.compressSync = (data) =>
    Buffer.concat([
      Buffer.from('82534e41505059000000000100000001', 'hex'),
      ...block(bare(data.subarray(0, 99))),
      ...block(bare(data.subarray(99))),
    ]);
  const value = Buffer.alloc(9000, 'ab');
  await producerOf(context, broker).send({ messages: [{ topic: kafka.topic, value }], compression: 'snappy' });
  expect(await stream.copy(100)).toMatchObject({ copied: 1, failed: 0 });
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  expect((await until('it is read', () => copies[0])).value).toEqual(value);
});

test('a connection that is reset during the login is a gap, and not a crash', async (context) => {
  const server = createServer((socket) => socket.once('data', () => socket.resetAndDestroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => server.close());
  const kafka = {
    brokers: [`127.0.0.1:${server.address().port}`],
    topic: 'a',
    sasl: { mechanism: 'plain', username: 'u', password: 'p' },
  };
  const { signal } = new AbortController();
  expect((await kafkaStream('a', kafka, new Http({ env: {}, signal }), signal).copy(100, 500, [])).gap).toMatch(
    /^Kafka at/,
  );
});

test('a sample is of whole keys, and a larger one keeps those of a smaller', async (context) => {
  const kafka = await topics();
  const stream = await streamOf(kafka);
  const producer = producerOf(context, broker);
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  let total = 0;
  for (const [round, percent] of [10, 10, 50].entries()) {
    const messages = Array.from({ length: 2000 }, (_, i) => ({
      topic: kafka.topic,
      key: Buffer.from(`user-${i}`),
      value: Buffer.from(`${round}`),
    }));
    await producer.send({ messages });
    const { read, copied } = await stream.copy(percent);
    expect(read).toBe(2000);
    expect(Math.abs(copied / 20 - percent)).toBeLessThan(3);
    total += copied;
  }
  await until('the copies are read', () => copies.length === total);
  expect(new Set([...byKey(copies).values()].map(String))).toEqual(new Set(['0,1,2', '2']));
});

test('a login is read from secrets, and a wrong one or a missing topic is named', async () => {
  const sasl = { mechanism: 'plain', username: LOGIN.username, password: { secret: 'KAFKA' } };
  const kafka = { ...(await topics()), brokers: broker.saslAddress, sasl };
  const env = { SLIPWAY_SECRET_KAFKA: LOGIN.password };
  expect(await (await streamOf(kafka, env)).copy(100)).toMatchObject({ positions: { ends: [0, 0] } });
  await Promise.all([
    expect(streamOf(kafka, { SLIPWAY_SECRET_KAFKA: 'wrong' })).rejects.toMatchObject({
      type: 'BadInput',
      message: expect.stringMatching(/SASL_AUTHENTICATION_FAILED/),
    }),
    expect(streamOf({ ...kafka, shadowTopic: 'absent' }, env)).rejects.toThrow('the topic absent does not exist'),
  ]);
  expect(await broker.admin((admin) => admin.listTopics())).not.toContain('absent');
});

test('after kill -9 of the worker the copying resumes: no record is lost, and each key stays in order', async (context) => {
  const kafka = await topics();
  const w = await recordsOnly(context, { steps: [100], hold: '8s', kafka }, { ownWorker: true });
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  const command = w.run();
  await command.says(/shifted/);
  const live = liveRecords(context, broker, kafka.topic);
  await until('records are being copied', () => copies.length > 300);
  await w.worker.kill();
  const sentWhileAlive = live.sent;
  await until('more are sent meanwhile', () => live.sent > sentWhileAlive + 500);
  await w.worker.start();
  const { code, json } = await command.exited;
  expect(code).toBe(0);
  expect(json().outcome).toBe('passed');

  const values = [...byKey(copies).values()].map((seen) => [...new Set(seen)]);
  expect(values).toHaveLength(50);
  for (const seen of values) expect(seen).toEqual(seen.map((_, i) => i));
  expect(values.flat().length).toBeGreaterThan(sentWhileAlive + 500);
  // At most the round in progress is repeated.
  expect(copies.length - values.flat().length).toBeLessThan(300);
  expect(await groupsOf(w)).toEqual([]);
});

test.concurrent.for([
  ['3s', /^consumer lag of orders-\d+-v2 is \ds \([\d,]+ records\); the limit is 3s$/],
  [100, /^consumer lag of orders-\d+-v2 is [\d,]+ records; the limit is 100 records$/],
])('a candidate that does not consume fails a lag limit of %s', async ([maxLag, reason], context) => {
  const kafka = { ...(await topics()), maxLag };
  liveRecords(context, broker, kafka.topic);
  const { code, json } = await (await recordsOnly(context, { steps: [50, 100], hold: '1s', kafka })).run().exited;
  context.expect(code).toBe(1);
  context.expect(json().reason).toEqual(expect.stringMatching(reason));
  context.expect(json().step).toBe(1);
});

test('copies that the shadow topic refuses fail the release, and the others still arrive', async (context) => {
  const kafka = await topics({ 'max.message.bytes': 4000 });
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  liveRecords(context, broker, kafka.topic, (value, n) => (n % 10 ? String(value) : randomBytes(5000)));
  const { code, json } = await (await recordsOnly(context, { steps: [100], hold: '1h', kafka })).run().exited;
  expect(code).toBe(1);
  expect(json().reason).toMatch(/^delivery failure rate is .* the limit is 1%; .* said: MESSAGE_TOO_LARGE/);
  await until('what was delivered is read', () => copies.length === json().steps[0].records.copied);
  expect(copies.length).toBeGreaterThan(json().steps[0].records.failed);
});

test('requests and records ramp together, and the copying stops when the canary begins', async (context) => {
  const kafka = await topics();
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  liveRecords(context, broker, kafka.topic);
  const release = { ...ONE_STEP, shadow: { steps: [50, 100], hold: '1s', maxMismatch: 3, kafka } };
  const w = await createWorld(context, inject('temporal'), {
    stableAt: await shop(context),
    candidateAt: await shop(context),
    release,
  });
  await w.start();
  const { outcome, steps } = await w.outcome();
  expect(outcome).toBe('promoted');
  await recordIfAsked('shadow-records', w.handle);
  expect(copies.length).toBe(steps[0].records.copied + steps[1].records.copied);
  expect((await w.client.report(w.service)).findings[1].map(({ metric }) => metric)).toEqual(
    expect.arrayContaining(['mismatch rate', 'delivery failure rate', 'consumer lag']),
  );
  expect(await groupsOf(w)).toEqual([]);
});

test('terminating the workflow stops the copying, and removes its group', async (context) => {
  const kafka = await topics();
  const copies = await consume(context, broker, kafka.shadowTopic, kafka.consumerGroup);
  const live = liveRecords(context, broker, kafka.topic);
  const w = await recordsOnly(context, { steps: [100], hold: '1h', kafka }, { release: { window: '40s' } });
  await w.start({ candidate: [], shadowOnly: true });
  await until('records are being copied', () => copies.length > 0);
  expect(await groupsOf(w)).toEqual([expect.stringMatching(/^slipway-shadow\./)]);
  await w.handle.terminate();
  expect((await w.outcome()).outcome).toBe('rolled-back');
  const sent = live.sent;
  await until('many more are sent', () => live.sent > sent + 900);
  expect(50 * Number(text(copies.at(-1).value))).toBeLessThan(sent + 100);
  expect(await groupsOf(w)).toEqual([]);
});

test('a commit that lands just after the group is removed does not keep it', async (context) => {
  const kafka = await topics();
  const stream = await streamOf(kafka);
  const groups = async () => (await groupsOf({ service: kafka.topic })).filter((name) => name.endsWith(kafka.topic));
  expect(await groups()).toEqual([`slipway-shadow.${kafka.topic}`]);
  const { deleteGroup } = KafkaCluster.prototype;
  const removal = vi.spyOn(KafkaCluster.prototype, 'deleteGroup').mockImplementationOnce(async function (group) {
    await deleteGroup.call(this, group);
    await stream.begin();
  });
  context.onTestFinished(() => removal.mockRestore());
  await stream.end();
  expect(removal).toHaveBeenCalledTimes(2);
  expect(await groups()).toEqual([]);
});

test('while the broker is down nothing passes and nothing fails, and then the copying goes on', async (context) => {
  const kafka = await topics();
  const w = await recordsOnly(context, { steps: [100], hold: '1h', kafka });
  await w.start({ candidate: [], shadowOnly: true });
  await w.reaches('shadow');
  await broker.proc.kill();
  await w.reaches(({ reason }) => /no data: Kafka at 127.*ECONNREFUSED/.test(reason));
  await broker.start();
  liveRecords(context, broker, kafka.topic);
  expect((await w.reaches(({ steps }) => steps[0].records?.copied > 100)).steps[0].records.failed).toBe(0);
});
