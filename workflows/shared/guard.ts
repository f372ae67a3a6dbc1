// Terminating a workflow runs none of its code. A release and a drill therefore each start a guard: a child workflow
// that outlives its parent, and undoes the parent's changes unless the parent has dismissed it.
import {
  CancellationScope,
  condition,
  defineSignal,
  getExternalWorkflowHandle,
  setHandler,
  startChild,
  upsertMemo,
  type Workflow,
} from '@temporalio/workflow';
import { ignoreCancellation } from './cancellation.js';

const DISMISS = 'dismiss';

interface GuardOptions<W extends Workflow> {
  workflowId: string;
  args: Parameters<W>;
  staticSummary: string;
}

/** The parent's side of its guard. */
export class GuardHandle {
  #workflowId: string | undefined;

  /** The guard's workflow id while it is running, and otherwise undefined. */
  get workflowId(): string | undefined {
    return this.#workflowId;
  }

  /**
   * Starts the guard and names it in the memo, where clients look for it. A cancellation interrupts neither that nor
   * `afterStart`, because a cancelled run undoes itself and needs its guard until it has.
   */
  start<W extends Workflow>(workflow: W, options: GuardOptions<W>, afterStart?: () => Promise<void>): Promise<void> {
    const { workflowId, args, staticSummary } = options;
    return CancellationScope.nonCancellable(async () => {
      const child = await startChild<Workflow>(workflow, {
        workflowId,
        args,
        parentClosePolicy: 'REQUEST_CANCEL',
        staticSummary,
      });
      this.#workflowId = workflowId;
      const onClosed = (): void => {
        this.#workflowId = undefined;
      };
      child.result().then(onClosed, onClosed);
      upsertMemo({ guard: workflowId });
      if (afterStart) await afterStart();
    });
  }

  /** Gives a dismissed guard a moment to close. Otherwise the finished parent would show it as running for ever. */
  async awaitClosed(): Promise<void> {
    const isClosed = (): boolean => this.#workflowId === undefined;
    if (!isClosed()) await condition(isClosed, '3s', { summary: 'Let the guard finish' });
  }
}

/** Tells guards that they are no longer needed. It never rejects, since a signal fails only if its guard has ended. */
export async function dismissGuards(workflowIds: readonly string[], ...args: unknown[]): Promise<void> {
  await Promise.allSettled(workflowIds.map((id) => getExternalWorkflowHandle(id).signal(DISMISS, ...args)));
}

/** The guard's side: it receives the signal by which the parent dismisses it. */
export class Dismissal<Payload = undefined> {
  received = false;
  payload: Payload | undefined;

  constructor(description: string) {
    const onDismiss = (payload?: Payload): void => {
      this.received = true;
      this.payload = payload;
    };
    setHandler(defineSignal<[Payload?]>(DISMISS), onDismiss, { description });
  }

  /** Waits until the guard is dismissed or its parent's run has closed, which Temporal tells it by cancelling it. */
  receivedOrParentClosed(): Promise<void> {
    return condition(() => this.received).catch(ignoreCancellation);
  }
}
