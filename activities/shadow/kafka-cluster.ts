// The calls that shadowing makes to a Kafka cluster.
import type * as Kafka from '@platformatic/kafka';
import { codeOf, messageOf } from '../../src/common/errors.js';
import type { RecordSettings } from '../../src/spec/service/shadow.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import type { FetchedPartition, RecordCopy } from './kafka-batches.js';
import { withFramedSnappy, withSafeConnections } from './kafka-client.js';

const CLIENT = '@platformatic/kafka@1.35.0';
const TIMEOUT_MS = 4000;
const FETCH = { waitMs: 200, partitionBytes: 256 * 1024, bytes: 4 * 2 ** 20 };
const READ_COMMITTED = 1;
const ALL_REPLICAS = -1;
const ENDS = { first: -2n, last: -1n };

async function loadClient(): Promise<typeof Kafka> {
  try {
    return withFramedSnappy(await import('@platformatic/kafka'));
  } catch (error) {
    if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw failure('badInput', `shadow.kafka needs a Kafka client beside Slipway on the worker: npm install ${CLIENT}`);
  }
}

/** Returns the innermost errors of one that wraps others. */
function rootCauses(error: unknown): unknown[] {
  const { errors = [], cause } = (error ?? {}) as { errors?: unknown[]; cause?: unknown };
  const inner = [...errors, ...(cause ? [cause] : [])];
  return inner.length > 0 ? inner.flatMap(rootCauses) : [error];
}

/** Returns the protocol's own names for what went wrong, such as `MESSAGE_TOO_LARGE`. */
export const errorCodesOf = (error: unknown): string[] =>
  rootCauses(error).flatMap((leaf) => (leaf as { apiId?: string }).apiId ?? []);

export const errorSummary = (error: unknown): string => errorCodesOf(error)[0] ?? messageOf(rootCauses(error).at(-1));

export class KafkaCluster {
  private constructor(
    private readonly client: typeof Kafka,
    private readonly admin: Kafka.Admin,
    private readonly producer: Kafka.Producer,
  ) {}

  static async open({ brokers, tls, sasl }: RecordSettings, secrets: Pick<Http, 'reveal'>): Promise<KafkaCluster> {
    const client = await loadClient();
    const options = (): Kafka.BaseOptions => ({
      clientId: 'slipway',
      bootstrapBrokers: brokers.map((broker) => ({
        host: broker.slice(0, broker.lastIndexOf(':')).replace(/[[\]]/g, ''),
        port: Number(broker.slice(broker.lastIndexOf(':') + 1)),
      })),
      connectTimeout: TIMEOUT_MS,
      requestTimeout: TIMEOUT_MS,
      timeout: TIMEOUT_MS,
      retries: 0,
      ...(tls && { tls: {}, tlsServerName: true }),
      ...(sasl && {
        sasl: {
          mechanism: sasl.mechanism.toUpperCase() as Kafka.SASLMechanismValue,
          username: secrets.reveal(sasl.username),
          password: secrets.reveal(sasl.password),
        },
      }),
    });
    return new KafkaCluster(
      client,
      withSafeConnections(new client.Admin(options())),
      withSafeConnections(new client.Producer({ ...options(), acks: ALL_REPLICAS })),
    );
  }

  /** Returns the broker that leads each partition. */
  async leaders(topic: string): Promise<number[]> {
    try {
      const { topics } = await this.admin.metadata({ topics: [topic] });
      return topics.get(topic)?.partitions.map(({ leader }) => leader) ?? [];
    } catch (error) {
      const unknown =
        errorCodesOf(error).includes('UNKNOWN_TOPIC_OR_PARTITION') || /Unknown topic/.test(messageOf(error));
      throw unknown ? failure('badInput', `the topic ${topic} does not exist`) : error;
    }
  }

  async offsets(topic: string, end: keyof typeof ENDS): Promise<bigint[]> {
    const partitions = (await this.leaders(topic)).map((_, partitionIndex) => ({
      partitionIndex,
      timestamp: ENDS[end],
    }));
    const listed = await this.admin.listOffsets({
      topics: [{ name: topic, partitions }],
      isolationLevel: READ_COMMITTED,
    });
    const found = listed.flatMap((one) => one.partitions);
    return partitions.map((_, i) => found.find(({ partitionIndex }) => partitionIndex === i)?.offset ?? 0n);
  }

  /** Returns a group's committed offsets by partition. A partition with no commit is left out. */
  async committed(groupId: string, topic: string): Promise<Map<number, bigint>> {
    const [group] = await this.admin.listConsumerGroupOffsets({ groups: [groupId] });
    const partitions = group?.topics.find(({ name }) => name === topic)?.partitions ?? [];
    return new Map(
      partitions.filter((one) => one.committedOffset >= 0n).map((one) => [one.partitionIndex, one.committedOffset]),
    );
  }

  commit(groupId: string, topic: string, offsets: Iterable<[number, bigint]>): Promise<void> {
    const partitionOffsets = [...offsets].map(([partition, offset]) => ({ partition, offset }));
    return this.admin.alterConsumerGroupOffsets({ groupId, topics: [{ name: topic, partitionOffsets }] });
  }

  async deleteGroup(groupId: string): Promise<void> {
    await this.admin.deleteGroups({ groups: [groupId] }).catch((error: unknown) => {
      if (!errorCodesOf(error).includes('GROUP_ID_NOT_FOUND')) throw error;
    });
  }

  /** Fetches from each partition's leader directly, because the client's consumer lets some aborted records through. */
  async fetch(topic: string, from: Map<number, bigint>): Promise<Map<number, FetchedPartition>> {
    const leaders = await this.leaders(topic);
    const connections = await this.admin.connectToBrokers([...new Set(leaders)].filter((leader) => leader >= 0));
    const replies = [...connections].map(([node, connection]) => {
      const partitions = [...from]
        .filter(([partition]) => leaders[partition] === node)
        .map(([partition, fetchOffset]) => ({
          partition,
          fetchOffset,
          currentLeaderEpoch: -1,
          lastFetchedEpoch: -1,
          partitionMaxBytes: FETCH.partitionBytes,
        }));
      // A reply is filled in the order asked, so a fixed order could starve the last partitions.
      partitions.push(...partitions.splice(0, Math.floor(Math.random() * partitions.length)));
      return this.client.fetchV12.api.async(
        connection,
        FETCH.waitMs,
        1,
        FETCH.bytes,
        READ_COMMITTED,
        0,
        -1,
        [{ topicId: topic, partitions }],
        [],
        '',
      );
    });
    const partitions = (await Promise.all(replies)).flatMap(({ responses }) =>
      responses.flatMap((one) => one.partitions),
    );
    return new Map(partitions.map((partition) => [partition.partitionIndex, partition]));
  }

  async send(topic: string, partition: number, copies: RecordCopy[]): Promise<void> {
    const messages = copies.map(({ offset: _, ...copy }) => ({ ...copy, topic, partition }));
    await this.producer.send({ messages }).catch((error: unknown) => {
      // A topic's limit is on the compressed size, so the live topic may have taken this record only because of that.
      if (copies.length > 1 || !errorCodesOf(error).includes('MESSAGE_TOO_LARGE')) throw error;
      return this.producer.send({ messages, compression: 'gzip' });
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.admin.close(), this.producer.close()]);
  }
}
