// Turns the record batches that a fetch returns into the copies that are sent. This file does no I/O.
import type { MessageToProduce, RecordsBatch } from '@platformatic/kafka';
import { isSampled } from '../../src/analysis/shadow/sampling.js';

const MARKER = 'x-slipway-shadow';
const COPY_ID = 'x-slipway-shadow-id';

// These are bits of a record batch's attributes.
const LOG_APPEND_TIME = 1 << 3;
const TRANSACTIONAL = 1 << 4;
const CONTROL = 1 << 5;

export interface FetchedPartition {
  records?: RecordsBatch[];
  abortedTransactions: { producerId: bigint; firstOffset: bigint }[] | null;
}

export type RecordCopy = Omit<MessageToProduce, 'topic' | 'partition'> & { offset: bigint };

/**
 * Returns the batches that were committed. A broker sends aborted ones too, with a list of where each aborted
 * transaction starts. A control batch ends the transaction.
 */
function committed({ records = [], abortedTransactions }: FetchedPartition): RecordsBatch[] {
  const starts = (abortedTransactions ?? []).toSorted((a, b) => Number(a.firstOffset - b.firstOffset));
  const aborting = new Set<bigint>();
  return records.filter(({ firstOffset, lastOffsetDelta, attributes, producerId }) => {
    while (starts[0] && starts[0].firstOffset <= firstOffset + BigInt(lastOffsetDelta)) {
      aborting.add(starts[0].producerId);
      starts.shift();
    }
    if (attributes & CONTROL) aborting.delete(producerId);
    return !(attributes & CONTROL) && !(attributes & TRANSACTIONAL && aborting.has(producerId));
  });
}

/**
 * Samples and marks the records from offset `from`. `origin` names the topic and partition. `next` is where to go on.
 */
export function copiesOf(
  fetched: FetchedPartition,
  from: bigint,
  origin: string,
  percent: number,
): { copies: RecordCopy[]; read: number; next: bigint } {
  const copies: RecordCopy[] = [];
  let read = 0;
  for (const { firstOffset, firstTimestamp, maxTimestamp, attributes, records } of committed(fetched)) {
    for (const { offsetDelta, timestampDelta, key, value, headers } of records) {
      const offset = firstOffset + BigInt(offsetDelta);
      // A fetch starts at the beginning of a batch.
      if (offset < from) continue;
      read++;
      const id = Buffer.from(`${origin}/${offset}`);
      const isAlreadyCopy = headers.some(([name]) => name?.toString() === MARKER);
      if (isAlreadyCopy || !isSampled(key?.length ? key : id, percent)) continue;
      const marked = [...headers, [Buffer.from(MARKER), Buffer.from('copy')], [Buffer.from(COPY_ID), id]];
      copies.push({
        offset,
        key: key as Buffer,
        value: value as Buffer,
        // The map's keys are buffers, which are never equal, so a repeated header stays repeated.
        headers: new Map(marked as [Buffer, Buffer][]),
        timestamp: attributes & LOG_APPEND_TIME ? maxTimestamp : firstTimestamp + timestampDelta,
      });
    }
  }
  const last = fetched.records?.at(-1);
  const after = last ? last.firstOffset + BigInt(last.lastOffsetDelta) + 1n : from;
  return { copies, read, next: after > from ? after : from };
}
