import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationFailure } from '@temporalio/common';
import type { RecordWindow } from '../../src/analysis/shadow/records.js';
import { sum } from '../../src/common/lists.js';
import type { RecordSettings } from '../../src/spec/service/shadow.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { type Copy, copiesOf } from './kafka-batches.js';
import { Cluster, explain, faultsOf } from './kafka-cluster.js';
import type { Stream } from './stream.js';

/** What a topic says of a record that it will never take. Anything else is the cluster's trouble, and loses no record. */
const REFUSALS = [
  'MESSAGE_TOO_LARGE',
  'RECORD_LIST_TOO_LARGE',
  'INVALID_RECORD',
  'CORRUPT_MESSAGE',
  'INVALID_TIMESTAMP',
  'POLICY_VIOLATION',
];
const DENIALS = /AUTHORIZATION_FAILED|SASL/;
/** Rounds begin no oftener than this, which bounds the commits that a trickle of records causes. */
const ROUND_MS = 100;
const LATE_COMMIT_MS = 1000;
const MAX_REMOVALS = 5;

/** One window of copying. It commits only what has been delivered, so a crash repeats records and never loses one. */
class Copier {
  readonly counts: Pick<RecordWindow, 'read' | 'copied' | 'failed' | 'refusal'> = { read: 0, copied: 0, failed: 0 };
  #at = new Map<number, bigint>();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: RecordSettings,
    private readonly group: string,
    private readonly isOver: () => boolean,
  ) {}

  /** Returns how many of the records that were there at the start it did not get to. */
  async run(percent: number): Promise<number> {
    const { cluster, settings } = this;
    const [firsts, ends, committed, shadows] = await Promise.all([
      cluster.offsets(settings.topic, 'first'),
      cluster.offsets(settings.topic, 'last'),
      cluster.committed(this.group, settings.topic),
      cluster.leaders(settings.shadowTopic),
    ]);
    if (committed.size === 0) throw new Error(`the offsets of the group ${this.group} are gone`);
    // A partition that is new, or whose records expired while nobody copied, starts at its first.
    const startOf = (first: bigint, i: number): bigint => {
      const offset = committed.get(i) ?? first;
      return offset < first ? first : offset;
    };
    this.#at = new Map(firsts.map((first, i) => [i, startOf(first, i)]));
    do {
      const pause = sleep(ROUND_MS);
      const { read } = this.counts;
      await this.#round(percent, shadows.length, committed);
      if (this.counts.read - read < 100) await pause;
    } while (!this.isOver());
    return sum(ends.map((end, i) => Math.max(0, Number(end - (this.#at.get(i) ?? end)))));
  }

  async #round(percent: number, shadowPartitions: number, committed: Map<number, bigint>): Promise<void> {
    const { cluster, settings } = this;
    const fetched = [...(await cluster.fetch(settings.topic, this.#at))].filter(([, { records }]) => records?.length);
    if (fetched.length === 0) return;
    await this.#checkTurn(committed);
    const results = await Promise.allSettled(
      fetched.map(async ([partition, batches]) => {
        const { copies, read, next } = copiesOf(
          batches,
          this.#at.get(partition) ?? 0n,
          `${settings.topic}/${partition}`,
          percent,
        );
        this.counts.read += read;
        // A key stays in one live partition, so it stays in one shadow partition, in order.
        if (await this.#deliver(partition, partition % shadowPartitions, copies)) this.#at.set(partition, next);
      }),
    );
    await this.#checkTurn(committed);
    await cluster.commit(this.group, settings.topic, this.#at);
    for (const [partition, offset] of this.#at) committed.set(partition, offset);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** An attempt that has been given up on finds that another has moved the offsets, or removed them, and stops. */
  async #checkTurn(expected: Map<number, bigint>): Promise<void> {
    const found = await this.cluster.committed(this.group, this.settings.topic);
    if ([...expected].some(([partition, offset]) => found.get(partition) !== offset)) {
      throw new Error(`something else has changed the offsets of the group ${this.group}`);
    }
  }

  /** A refused batch is halved until the records at fault stand alone. False if the window ended before that was done. */
  async #deliver(from: number, to: number, copies: Copy[]): Promise<boolean> {
    if (copies.length === 0) return true;
    try {
      await this.cluster.send(this.settings.shadowTopic, to, copies);
      this.counts.copied += copies.length;
    } catch (error) {
      const refusal = faultsOf(error).find((fault) => REFUSALS.includes(fault));
      if (!refusal) throw error;
      const half = copies.length >> 1;
      if (half > 0)
        return (
          (await this.#deliver(from, to, copies.slice(0, half))) &&
          !this.isOver() &&
          this.#deliver(from, to, copies.slice(half))
        );
      this.counts.failed++;
      this.counts.refusal = refusal;
    }
    this.#at.set(from, (copies.at(-1) as Copy).offset + 1n);
    return true;
  }
}

export function kafkaStream(name: string, settings: RecordSettings, secrets: Http, signal: AbortSignal): Stream {
  // Not a setting: given the live consumers' group, this would overwrite their offsets.
  const group = `slipway-shadow.${name}`;
  const { topic, shadowTopic, consumerGroup, brokers } = settings;
  const said = (error: unknown): string =>
    error instanceof ApplicationFailure
      ? error.message
      : `Kafka at ${brokers.join(', ')}: ${secrets.redact(explain(error))}`;

  async function using<T>(work: (cluster: Cluster) => Promise<T>): Promise<T> {
    const cluster = await Cluster.open(settings, secrets);
    try {
      return await work(cluster);
    } catch (error) {
      if (error instanceof ApplicationFailure) throw error;
      throw failure(DENIALS.test(explain(error)) ? 'badInput' : 'unavailable', said(error));
    } finally {
      await cluster.close();
    }
  }

  return {
    check: () =>
      using(async (cluster) => {
        for (const name of [topic, shadowTopic]) await cluster.offsets(name, 'last');
        await cluster.committed(consumerGroup, shadowTopic);
      }),

    begin: () =>
      using(async (cluster) => {
        const [live, shadow] = [await cluster.offsets(topic, 'last'), await cluster.offsets(shadowTopic, 'last')];
        await cluster.commit(group, topic, live.entries());
        return shadow.map(Number);
      }),

    copy: (percent, ms, baseline) =>
      using(async (cluster) => {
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
          result.gap = said(error);
          result.denied = explain(error).endsWith('AUTHORIZATION_FAILED');
          await sleep(Math.max(0, startedAt + ms - Date.now()), undefined, { signal });
        }
        return { ...copier.counts, ...result, at: Date.now(), seconds: (Date.now() - startedAt) / 1000 };
      }),

    end: () =>
      using(async (cluster) => {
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
