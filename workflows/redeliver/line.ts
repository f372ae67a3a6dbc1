import { continueAsNew, defineSignal, log, setHandler, sleep, upsertMemo, workflowInfo } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import { NO_TRIES, type Tries } from '../../src/redeliver/attempts.js';
import { WRITE_ID } from '../../src/redeliver/write.js';
import { activities } from '../shared/activities.js';

const BATCH = 50;
const MAX_EVENTS = 2000;

/** Delivers the writes of one key, one after the other, and ends when none is left. It holds only their ids. */
export async function redeliverLine(
  route: string,
  carried: string[] = [],
  firstTries: Tries = NO_TRIES,
): Promise<void> {
  let [waiting, tries] = [new Set(carried), firstTries];
  let shown: string | undefined;
  const onJoin = (id: unknown): void => {
    if (typeof id === 'string' && WRITE_ID.test(id)) waiting.add(id);
  };
  setHandler(defineSignal<[unknown]>('join'), onJoin, { description: 'Sent for each write that is queued' });
  // It never gives up: the ids here are the only record of the order.
  const { deliverWrites } = activities('Deliver', 0, {
    startToCloseTimeout: 2 * UNIT_MS.d,
    retry: { maximumInterval: '10s' },
  });

  while (waiting.size > 0) {
    const { historyLength, continueAsNewSuggested } = workflowInfo();
    if (continueAsNewSuggested || historyLength >= MAX_EVENTS) await continueAsNew(route, [...waiting], tries);
    // Out of the set meanwhile, so that a dead letter which is retried at once can join again.
    const batch = [...waiting].slice(0, BATCH);
    for (const id of batch) waiting.delete(id);
    const { done, setback } = await deliverWrites(route, batch, tries);
    waiting = new Set([...batch.slice(done), ...waiting]);
    tries = setback?.tries ?? NO_TRIES;
    if (setback?.problem !== shown) upsertMemo({ problem: setback?.problem ?? null });
    if (setback && setback.problem !== shown) log.warn('queued writes are waiting', { error: setback.problem });
    shown = setback?.problem;
    // Lines that began together would otherwise come back together.
    if (setback) await sleep(Math.ceil(setback.waitMs * (1 + Math.random() / 5)), { summary: 'Wait for the upstream' });
  }
}
