import {
  ApplicationFailure,
  condition,
  defineQuery,
  defineSignal,
  log,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import type { Settlement, WritePlan, WriteState } from '../../src/redeliver/write.js';
import { parseCommand } from '../../src/release/commands.js';
import { activities, requirePlan } from '../shared/activities.js';
import { publish } from '../shared/visibility.js';

/** The gateway puts a write in its line. If that failed, or the line was terminated, the write does so itself. */
const REJOIN_MS = { first: 5 * UNIT_MS.m, later: 3 * UNIT_MS.h };

interface Progress extends Omit<Settlement, 'state'> {
  state: WriteState;
  /** When it was last queued. */
  since: number;
}

/** Holds one write until its line has delivered it. A dead letter stays until a person retries or drops it. */
export async function redeliver(plan: WritePlan): Promise<Omit<Progress, 'since'>> {
  requirePlan(plan, 'redeliver', () => plan.sealed.length);
  let now: Progress = { state: 'queued', since: workflowInfo().startTime.getTime() };
  const move = (from: WriteState[], to: Omit<Progress, 'since'>): void => {
    if (from.includes(now.state)) now = { ...to, since: Date.now() };
  };
  const onSettled = (settlement: Settlement | undefined): void => {
    const { state, status, reason } = settlement ?? {};
    if (state === 'delivered' || state === 'dead') move(['queued'], { state, status, reason });
  };
  const onDrop = (payload: unknown): void => {
    const { by, reason } = parseCommand(payload);
    move(['queued', 'dead'], {
      state: 'dropped',
      reason: `dropped${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`,
    });
  };
  setHandler(defineSignal<[Settlement]>('settled'), onSettled, { description: 'Sent by its line' });
  setHandler(defineSignal('retry'), () => move(['dead'], { state: 'queued' }), {
    description: 'Queue a dead letter again',
  });
  setHandler(defineSignal<[unknown]>('drop'), onDrop, { description: 'Give this write up for good' });
  setHandler(defineQuery('waiting'), () => (now.state === 'queued' ? { plan, since: now.since } : null));

  const join = (): Promise<void> => activities('Join the line', UNIT_MS.d).joinLine(plan.route, plan.line, plan.id);
  for (let [shown, patience] = [undefined as Progress | undefined, REJOIN_MS.first]; ; ) {
    const { since: _, ...progress } = now;
    const isRetry = shown !== undefined && shown !== now && now.state === 'queued';
    if (isRetry || now.state !== 'queued')
      publish({ phase: now.state, status: now.status ?? null, reason: now.reason ?? null });
    shown = now;
    if (progress.state === 'dead') log.warn('a write is a dead letter', { error: progress.reason });
    if (progress.state === 'delivered') return progress;
    if (progress.state === 'dropped') throw ApplicationFailure.nonRetryable(progress.reason, 'Dropped');
    if (isRetry) await join();
    if (progress.state === 'dead') await condition(() => now !== shown);
    else if (!(await condition(() => now !== shown, patience, { summary: 'Wait in line' }))) {
      await join();
      patience = REJOIN_MS.later;
    }
  }
}
