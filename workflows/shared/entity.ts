// What the runs that go on for ever have in common: how they are stopped, given a new spec, and kept short.
import {
  CancellationScope,
  CancelledFailure,
  condition,
  defineSignal,
  setHandler,
  upsertMemo,
} from '@temporalio/workflow';
import { parseCommand } from '../../src/release/commands.js';
import { continueAsNewIfNeeded } from './continue-as-new.js';

interface Plan {
  format: number;
  service: string;
  fingerprint: string;
  /** Continue as new once a run's history has this many events. */
  maxEvents?: number;
}

export class Standing<P extends Plan> {
  /** Why it is to stop, once it is. */
  stopped?: string;
  /** A plan that has been sent, and not yet tried. */
  offered?: P;
  woken = false;

  constructor(public plan: P) {
    const onStop = (payload: unknown): void => {
      const { by, reason } = parseCommand(payload);
      this.stopped ??= `stopped${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`;
    };
    const onUpdate = (next: P | undefined): void => {
      if (next?.format === plan.format && next.service === plan.service) this.offered = next;
    };
    setHandler(defineSignal<[unknown]>('stop'), onStop, { description: 'End this run' });
    setHandler(defineSignal<[P]>('update'), onUpdate, { description: 'Sent by the command when the spec has changed' });
  }

  /** Takes the plan that was offered if `check` accepts it, and otherwise says why not. The sender reads the memo. */
  async adopt(check: (plan: P) => Promise<string | undefined>): Promise<boolean> {
    const next = this.offered;
    if (!next) return false;
    this.offered = undefined;
    const reason = await check(next);
    if (!reason) this.plan = next;
    upsertMemo({
      fingerprint: this.plan.fingerprint,
      refused: reason ? { fingerprint: next.fingerprint, reason, at: Date.now() } : null,
    });
    return !reason;
  }

  /** False if a signal ended the wait first. */
  async waitUntil(time: number, summary: string): Promise<boolean> {
    const interrupted = (): boolean => this.stopped !== undefined || this.offered !== undefined || this.woken;
    const early =
      time > Date.now() ? await condition(interrupted, Math.ceil(time - Date.now()), { summary }) : interrupted();
    this.woken = false;
    return !early;
  }

  /** Hands `state` to a new run once the history is long. A signal that is still to be acted on would be lost. */
  async keepHistoryShort(state: () => unknown, now = false): Promise<void> {
    // A cancellation does not pass to the next run.
    if (CancellationScope.current().consideredCancelled) throw new CancelledFailure('the workflow was cancelled');
    await continueAsNewIfNeeded({
      args: () => [this.plan, state()],
      maxEvents: this.plan.maxEvents,
      force: now,
      postpone: this.stopped !== undefined || this.offered !== undefined,
    });
  }
}
