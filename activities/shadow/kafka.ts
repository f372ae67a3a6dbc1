// Copies a sample of a live Kafka topic to a shadow topic. A consumer group's offsets record how far the copying has
// got.
import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationFailure } from '@temporalio/common';
import type { RecordWindow } from '../../src/analysis/shadow/records.js';
import { sum } from '../../src/common/lists.js';
import type { RecordSettings } from '../../src/spec/service/shadow.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { copiesOf, type RecordCopy } from './kafka-batches.js';
import { errorCodesOf, errorSummary, KafkaCluster } from './kafka-cluster.js';
import type { RecordStream } from './stream.js';

/** The errors by which a topic refuses a record for good. Any other is the cluster's trouble, and loses no record. */
const REFUSALS = [
  'MESSAGE_TOO_LARGE',
  'RECORD_LIST_TOO_LARGE',
  'INVALID_RECORD',
  'CORRUPT_MESSAGE',
  'INVALID_TIMESTAMP',
  'POLICY_VIOLATION',
];
const DENIALS = /AUTHORIZATION_FAILED|SASL/;
/** Rounds that read few records begin at least this far apart, which bounds the commits that a trickle causes. */
const ROUND_MS = 100;
/** How long a commit that was under way may take to arrive after its group is deleted. */
const LATE_COMMIT_MS = 1000;
const MAX_REMOVALS = 5;

/** One window of copying. It commits only what has been delivered, so a crash repeats records and never loses one. */
class Copier {
  readonly counts: Pick<RecordWindow, 'read' | 'copied' | 'failed' | 'refusal'> = { read: 0, copied: 0, failed: 0 };
  /** The next offset to copy in each live partition. */
  #offsets = new Map<number, bigint>();

  constructor(
    private readonly cluster: KafkaCluster,
    private readonly settings: RecordSettings,
    private readonly group: string,
    private readonly isOver: () => boolean,
  ) {}

  /** Copies until the window is over. Returns how many of the records that were there at the start are still unread. */
  async run(percent: number): Promise<number> {
    const { cluster, settings } = this;
    const [firsts, ends, committed, shadows] = await Promise.all([
      cluster.offsets(settings.topic, 'first'),
      cluster.offsets(settings.topic, 'last'),
      cluster.committed(this.group, settings.topic),
      cluster.leaders(settings.shadowTopic),
    ]);
    if (committed.size === 0) throw new Error(`the offsets of the group ${this.group} are gone`);
    // A partition that is new, or whose records expired while nobody copied, starts at its first offset.
    const startOf = (first: bigint, i: number): bigint => {
      const offset = committed.get(i) ?? first;
      return offset < first ? first : offset;
    };
    this.#offsets = new Map(firsts.map((first, i) => [i, startOf(first, i)]));
    do {
      const pause = sleep(ROUND_MS);
      const { read } = this.counts;
      await this.#round(percent, shadows.length, committed);
      if (this.counts.read - read < 100) await pause;
    } while (!this.isOver());
    return sum(ends.map((end, i) => Math.max(0, Number(end - (this.#offsets.get(i) ?? end)))));
  }

  async #round(percent: number, shadowPartitions: number, committed: Map<number, bigint>): Promise<void> {
    const { cluster, settings } = this;
    const fetched = [...(await cluster.fetch(settings.topic, this.#offsets))].filter(
      ([, { records }]) => records?.length,
    );
    if (fetched.length === 0) return;
    await this.#checkOffsetsUnchanged(committed);
    const results = await Promise.allSettled(
      fetched.map(async ([partition, batches]) => {
        const { copies, read, next } = copiesOf(
          batches,
          this.#offsets.get(partition) ?? 0n,
          `${settings.topic}/${partition}`,
          percent,
        );
        this.counts.read += read;
        // A key stays in one live partition, so it stays in one shadow partition, in order.
        if (await this.#deliver(partition, partition % shadowPartitions, copies)) this.#offsets.set(partition, next);
      }),
    );
    await this.#checkOffsetsUnchanged(committed);
    await cluster.commit(this.group, settings.topic, this.#offsets);
    for (const [partition, offset] of this.#offsets) committed.set(partition, offset);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /**
   * Throws if the offsets have been moved or removed, which is how an abandoned attempt of the activity learns to stop.
   */
  async #checkOffsetsUnchanged(expected: Map<number, bigint>): Promise<void> {
    const found = await this.cluster.committed(this.group, this.settings.topic);
    if ([...expected].some(([partition, offset]) => found.get(partition) !== offset)) {
      throw new Error(`something else has changed the offsets of the group ${this.group}`);
    }
  }

  /**
   * Sends copies, halving a refused batch until the refused records stand alone. Returns false if the window ended
   * first.
   */
  async #deliver(from: number, to: number, copies: RecordCopy[]): Promise<boolean> {
    if (copies.length === 0) return true;
    try {
      await this.cluster.send(this.settings.shadowTopic, to, copies);
      this.counts.copied += copies.length;
    } catch (error) {
      const refusal = errorCodesOf(error).find((code) => REFUSALS.includes(code));
      if (!refusal) throw error;
      const half = copies.length >> 1;
      if (half > 0) {
        const isFirstHalfDone = await this.#deliver(from, to, copies.slice(0, half));
        return isFirstHalfDone && !this.isOver() && this.#deliver(from, to, copies.slice(half));
      }
      this.counts.failed++;
      this.counts.refusal = refusal;
    }
    this.#offsets.set(from, (copies.at(-1) as RecordCopy).offset + 1n);
    return true;
  }
}

export function kafkaStream(name: string, settings: RecordSettings, secrets: Http, signal: AbortSignal): RecordStream {
  // The group's name is not a setting: given the live consumers' group, the copying would overwrite their offsets.
  const group = `slipway-shadow.${name}`;
  const { topic, shadowTopic, consumerGroup, brokers } = settings;
  const describeError = (error: unknown): string =>
    error instanceof ApplicationFailure
      ? error.message
      : `Kafka at ${brokers.join(', ')}: ${secrets.redact(errorSummary(error))}`;

  async function withCluster<T>(work: (cluster: KafkaCluster) => Promise<T>): Promise<T> {
    const cluster = await KafkaCluster.open(settings, secrets);
    try {
      return await work(cluster);
    } catch (error) {
      if (error instanceof ApplicationFailure) throw error;
      throw failure(DENIALS.test(errorSummary(error)) ? 'badInput' : 'unavailable', describeError(error));
    } finally {
      await cluster.close();
    }
  }

  return {
    check: () =>
      withCluster(async (cluster) => {
        for (const name of [topic, shadowTopic]) await cluster.offsets(name, 'last');
        await cluster.committed(consumerGroup, shadowTopic);
      }),

    begin: () =>
      withCluster(async (cluster) => {
        const live = await cluster.offsets(topic, 'last');
        const shadow = await cluster.offsets(shadowTopic, 'last');
        await cluster.commit(group, topic, live.entries());
        return shadow.map(Number);
      }),

    copy: (percent, ms, baseline) =>
      withCluster(async (cluster) => {
        const startedAt = Date.now();
        const copier = new Copier(cluster, settings, group, () => signal.aborted || Date.now() >= startedAt + ms);
        const result: Pick<RecordWindow, 'behind' | 'positions' | 'gap' | 'denied'> = { behind: 0 };
        try {
          result.behind = await copier.run(percent);
          const consumed = await cluster.committed(consumerGroup, shadowTopic);
          const ends = (await cluster.offsets(shadowTopic, 'last')).map(Number);
          result.positions = {
            ends,
            consumed: ends.map((_, i) => Math.max(Number(consumed.get(i) ?? 0), baseline[i] ?? 0)),
          };
        } catch (error) {
          result.gap = describeError(error);
          result.denied = errorSummary(error).endsWith('AUTHORIZATION_FAILED');
          await sleep(Math.max(0, startedAt + ms - Date.now()), undefined, { signal });
        }
        return { ...copier.counts, ...result, at: Date.now(), seconds: (Date.now() - startedAt) / 1000 };
      }),

    end: () =>
      withCluster(async (cluster) => {
        // A commit that a copier had under way brings the group back, and the copier then goes on.
        for (let removals = 0; removals < MAX_REMOVALS; removals++) {
          await cluster.deleteGroup(group);
          await sleep(LATE_COMMIT_MS);
          if ((await cluster.committed(group, topic)).size === 0) return;
        }
        throw new Error(`something goes on committing offsets to the group ${group}`);
      }),
  };
}
