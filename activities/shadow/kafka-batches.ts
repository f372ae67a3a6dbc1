// From what a fetch returns to the copies that are sent. No I/O.
import type { MessageToProduce, RecordsBatch } from '@platformatic/kafka';
import { isSampled } from '../../src/analysis/shadow/sampling.js';

const MARKER = 'x-slipway-shadow';
const COPY_ID = 'x-slipway-shadow-id';
const [LOG_APPEND_TIME, TRANSACTIONAL, CONTROL] = [1 << 3, 1 << 4, 1 << 5];

export interface Fetched {
  records?: RecordsBatch[];
  abortedTransactions: { producerId: bigint; firstOffset: bigint }[] | null;
}

export type Copy = Omit<MessageToProduce, 'topic' | 'partition'> & { offset: bigint };

/** A broker sends aborted records too, with a list of where each aborted transaction starts. Its marker ends it. */
function committed({ records = [], abortedTransactions }: Fetched): RecordsBatch[] {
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

/** `origin` names the topic and partition. `next` is the offset to fetch after these. */
export function copiesOf(
  fetched: Fetched,
  from: bigint,
  origin: string,
  percent: number,
): { copies: Copy[]; read: number; next: bigint } {
  const copies: Copy[] = [];
  let read = 0;
  for (const { firstOffset, firstTimestamp, maxTimestamp, attributes, records } of committed(fetched)) {
    for (const { offsetDelta, timestampDelta, key, value, headers } of records) {
      const offset = firstOffset + BigInt(offsetDelta);
      // A fetch starts at the beginning of a batch.
      if (offset < from) continue;
      read++;
      const id = Buffer.from(`${origin}/${offset}`);
      if (!isSampled(key?.length ? key : id, percent) || headers.some(([name]) => name?.toString() === MARKER))
        continue;
      const marked = [...headers, [Buffer.from(MARKER), Buffer.from('copy')], [Buffer.from(COPY_ID), id]];
      copies.push({
        offset,
        key: key as Buffer,
        value: value as Buffer,
        // Its keys are buffers, so a header that is repeated stays so.
        headers: new Map(marked as [Buffer, Buffer][]),
        timestamp: attributes & LOG_APPEND_TIME ? maxTimestamp : firstTimestamp + timestampDelta,
      });
    }
  }
  const last = fetched.records?.at(-1);
  const after = last ? last.firstOffset + BigInt(last.lastOffsetDelta) + 1n : from;
  return { copies, read, next: after > from ? after : from };
}
