import { condition, workflowInfo } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import type { DeliveryOutcome, WritePlan, WriteState } from '../../src/redeliver/write.js';
import { activities } from '../shared/activities.js';

/** How long a write waits before it joins its queue again, the first time and after that. */
const REJOIN_MS = { first: 5 * UNIT_MS.m, later: 3 * UNIT_MS.h };

export interface WriteProgress extends Omit<DeliveryOutcome, 'state'> {
  state: WriteState;
}

/** Owns the state of one queued write. */
export class WriteRun {
  #progress: WriteProgress = { state: 'queued' };
  /** When the write entered its present state, in epoch ms. */
  #since = workflowInfo().startTime.getTime();
  #rejoinAfterMs = REJOIN_MS.first;

  constructor(private readonly plan: WritePlan) {}

  /** Each change replaces this object, so comparing it by identity detects even a return to the same state. */
  get progress(): Readonly<WriteProgress> {
    return this.#progress;
  }

  /** What the queue needs to deliver the write, or null if the write is no longer queued. */
  get waiting(): { plan: WritePlan; since: number } | null {
    return this.#progress.state === 'queued' ? { plan: this.plan, since: this.#since } : null;
  }

  /** Changes the state, if it is one of `from`. A signal that comes late or twice therefore does nothing. */
  move(from: WriteState[], to: WriteProgress): void {
    if (!from.includes(this.#progress.state)) return;
    this.#progress = to;
    this.#since = Date.now();
  }

  joinQueue(): Promise<void> {
    const { route, line, id } = this.plan;
    return activities('Join the line', UNIT_MS.d).joinLine(route, line, id);
  }

  /**
   * Waits until the write has moved on from `queued`. Now and then it joins its queue again, in case the gateway failed
   * to put it there or the queue's workflow was terminated.
   */
  async waitInQueue(queued: WriteProgress): Promise<void> {
    const hasMoved = (): boolean => this.#progress !== queued;
    do {
      if (await condition(hasMoved, this.#rejoinAfterMs, { summary: 'Wait in line' })) return;
      await this.joinQueue();
      this.#rejoinAfterMs = REJOIN_MS.later;
    } while (!hasMoved());
  }
}
