// Starts a real Kafka broker, and producers and consumers for it.
import { join } from 'node:path';
import { Admin, Consumer, Producer } from '@platformatic/kafka';
import { kafkaJars } from '../../scripts/tools.mjs';
import { freePort, scratch, until } from './helpers.mjs';
import { launch } from './processes.mjs';
import { programPath } from './third-party.mjs';

export const LOGIN = { username: 'slipway', password: 'broker-password' };

/** Starts a single broker, which can be killed and started again. The listener at `saslAddress` requires `LOGIN`. */
export async function kafkaBroker(context) {
  const { dir, write } = scratch(context);
  const address = `127.0.0.1:${await freePort()}`;
  const saslAddress = `127.0.0.1:${await freePort()}`;
  const controller = `127.0.0.1:${await freePort()}`;
  const listeners = `PLAINTEXT://${address},SASL_PLAINTEXT://${saslAddress}`;
  const settings = {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'controller.quorum.voters': `1@${controller}`,
    'controller.listener.names': 'CONTROLLER',
    listeners: `${listeners},CONTROLLER://${controller}`,
    'advertised.listeners': listeners,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT',
    'sasl.enabled.mechanisms': 'PLAIN',
    'listener.name.sasl_plaintext.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_${LOGIN.username}="${LOGIN.password}";`,
    'log.dirs': join(dir, 'data'),
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'broker.session.timeout.ms': 4000,
  };
  const config = write(
    'kafka.properties',
    Object.entries(settings)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(''),
  );
  const java = (...args) =>
    launch(context, programPath('java'), ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-cp', `${kafkaJars}/*`, ...args], {
      cwd: dir,
    });
  const formatted = await java('kafka.tools.StorageTool', 'format', '-t', 'c2xpcHdheS10ZXN0LWlkMA', '-c', config)
    .exited;
  if (formatted.code !== 0)
    throw new Error(`Kafka could not format its storage:\n${formatted.stdout}${formatted.stderr}`);

  const options = { clientId: 'test', bootstrapBrokers: [address], retries: 20, retryDelay: 300 };
  const self = {
    address,
    saslAddress,
    options,
    async admin(work) {
      const admin = new Admin({ ...options });
      return work(admin).finally(() => admin.close());
    },
    async start() {
      self.proc = java('kafka.Kafka', config);
      await until('Kafka answers', () =>
        self.admin(async (admin) => (await admin.metadata({ topics: [] })).brokers.size),
      );
      return self;
    },
  };
  return self.start();
}

export async function createTopic(broker, topic, partitions, configs = {}) {
  const entries = Object.entries(configs).map(([name, value]) => ({ name, value: String(value) }));
  await broker.admin(async (admin) => {
    await admin.createTopics({ topics: [topic], partitions, replicas: 1, configs: entries });
    const all = Array.from({ length: partitions }, (_, partitionIndex) => ({ partitionIndex, timestamp: -1n }));
    await until('the topic has leaders', () => admin.listOffsets({ topics: [{ name: topic, partitions: all }] }));
  });
}

export function producerOf(context, broker, more = {}) {
  const producer = new Producer({ ...broker.options, acks: -1, ...more });
  context.onTestFinished(() => producer.close());
  return producer;
}

/** Sends about 300 records a second for 50 keys, each numbered within its key, for three minutes at most. */
export function liveRecords(context, broker, topic, payload = String) {
  const producer = producerOf(context, broker, { idempotent: true });
  const self = { sent: 0 };
  let deadline = Date.now() + 180_000;
  const done = (async () => {
    while (Date.now() < deadline) {
      const messages = Array.from({ length: 30 }, (_, i) => self.sent + i).map((n) => ({
        topic,
        key: Buffer.from(`key-${n % 50}`),
        value: Buffer.from(payload(Math.floor(n / 50), n)),
      }));
      await Promise.all([producer.send({ messages }), new Promise((resolve) => setTimeout(resolve, 100))]);
      self.sent += messages.length;
    }
  })();
  self.stop = () => {
    deadline = 0;
    return done;
  };
  context.onTestFinished(self.stop);
  return self;
}

/** Consumes a topic in a group, as a candidate would. Returns an array that grows as records arrive. */
export async function consume(context, broker, topic, groupId) {
  const consumer = new Consumer({ ...broker.options, groupId, maxWaitTime: 200 });
  const stream = await consumer.consume({ topics: [topic], mode: 'earliest', autocommit: 300 });
  const records = [];
  stream.on('data', (record) => records.push(record));
  context.onTestFinished(() => consumer.close(true));
  return records;
}
