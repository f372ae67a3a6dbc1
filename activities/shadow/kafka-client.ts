// Works around three bugs of the Kafka client. Two of them would end the worker.
import type * as Kafka from '@platformatic/kafka';

const JAVA_FRAMING = Buffer.from('\x82SNAPPY\0', 'latin1');
const HEADER_BYTES = 16;
let isPatched = false;

/** Lets the client read snappy as Java's producer writes it: a header, then blocks that each follow their length. */
export function withFramedSnappy(client: typeof Kafka): typeof Kafka {
  if (isPatched) return client;
  isPatched = true;
  const { snappy } = client.compressionsAlgorithms;
  const bare = snappy.decompressSync.bind(snappy);
  const decompressSync = (data: Buffer): Buffer => {
    if (!Buffer.isBuffer(data) || !data.subarray(0, JAVA_FRAMING.length).equals(JAVA_FRAMING)) return bare(data);
    const blocks: Buffer[] = [];
    for (let at = HEADER_BYTES; at < data.length; at += 4 + data.readUInt32BE(at)) {
      blocks.push(bare(data.subarray(at + 4, at + 4 + data.readUInt32BE(at))));
    }
    return Buffer.concat(blocks);
  };
  Object.assign(snappy, { decompressSync });
  return client;
}

/** Keeps two errors of the client's connection pool from becoming uncaught exceptions. */
export function withSafeConnections<Client extends { connections: Kafka.ConnectionPool }>(client: Client): Client {
  const { connections } = client;
  // A connection that is reset during its login reports that twice, and is listened to only once.
  connections.on('connecting', ({ connection }) => connection.on('error', () => undefined));
  // A group may have moved to a broker that is not yet in the metadata, and the client would throw from a callback.
  const get = connections.get.bind(connections);
  const getKnown = (broker: Kafka.Broker | undefined, done: Kafka.CallbackWithPromise<Kafka.Connection>): void =>
    broker ? get(broker, done) : done(new Error('a broker is not known yet'), undefined as never);
  Object.assign(connections, { get: getKnown });
  return client;
}
