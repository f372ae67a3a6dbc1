// Terminating a workflow runs none of its code. So each release has a child that outlives it, and undoes it.
import {
  CancellationScope,
  condition,
  defineSignal,
  getExternalWorkflowHandle,
  isCancellation,
  setHandler,
  startChild,
  upsertMemo,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import type { Target } from '../../activities/context.js';
import { UNIT_MS } from '../../src/common/format.js';
import { patienceMs } from '../../src/release/moves.js';
import { rollbackSplit } from '../../src/release/splits.js';
import type { Claim } from '../../src/release/state.js';
import type { GuardResult, ReleaseStatus } from '../../src/release/status.js';
import { escapeMarkdown } from '../../src/report/markdown.js';
import type { Split } from '../../src/spec/admin-api.js';
import { activities, reasonOf } from '../calls.js';
import type { Run } from './run.js';

interface GuardOrders {
  workflowId: string;
  target: Target;
  undo: Split;
  patienceMs: number;
}

const dismiss = defineSignal<[ReleaseStatus?]>('dismiss');

export async function releaseGuard({ workflowId, target, undo, patienceMs }: GuardOrders): Promise<GuardResult> {
  let dismissed: GuardResult | undefined;
  const onDismiss = (report?: ReleaseStatus): void => {
    dismissed = { result: 'dismissed', report };
  };
  setHandler(dismiss, onDismiss, { description: 'Sent by the release itself when it no longer needs this guard' });

  // Temporal cancels the guard when the run that started it closes.
  await condition(() => dismissed !== undefined).catch((error: unknown) => {
    if (!isCancellation(error)) throw error;
  });

  return CancellationScope.nonCancellable(async () => {
    // A run also closes when it continues as new. Then this guard stays until the next run has one of its own.
    const { isStillRunning } = activities('Check whether the release has ended', UNIT_MS.d);
    for (let pause = 500; !dismissed && (await isStillRunning(workflowId, undo.fence.owner)); pause *= 2) {
      await condition(() => dismissed !== undefined, Math.min(pause, 30_000), { summary: 'Wait for the next guard' });
    }
    if (dismissed) return dismissed;

    const restore = (summary: string, patience: number): Promise<'restored' | 'promoted'> =>
      activities(summary, patience).restoreTraffic(target, undo, { keepPromotion: true });
    try {
      return { result: await restore('Send all traffic back to stable', patienceMs) };
    } catch (error) {
      upsertMemo({ notRestored: reasonOf(error) });
      return { result: await restore('Keep trying to send all traffic back to stable', UNIT_MS.d) };
    }
  });
}

/** Makes sure that this run has a live guard, and only then lets any earlier one go. */
export async function keepGuarded(run: Run, claim: Claim): Promise<void> {
  if (run.guarded) return;
  const { plan, state, target } = run;
  const { workflowId } = workflowInfo();
  const guard = `${workflowId}/guard/${uuid4()}`;
  // A cancelled release undoes itself, and needs its guard until it has.
  await CancellationScope.nonCancellable(async () => {
    const child = await startChild(releaseGuard, {
      workflowId: guard,
      args: [{ workflowId, target, undo: rollbackSplit(plan, state, claim), patienceMs: patienceMs(plan.settings) }],
      parentClosePolicy: 'REQUEST_CANCEL',
      staticSummary: `Guard: restores ${escapeMarkdown(plan.service.slice(0, 60))} if this release is terminated`,
    });
    run.guarded = true;
    const lost = (): void => {
      run.guarded = false;
    };
    child.result().then(lost, lost);
    upsertMemo({ guard });
    await dismissEach(state.guards);
    state.guards = [guard];
  });
  run.throwIfStopped();
}

/** A signal fails only when its guard has already ended. */
async function dismissEach(guards: string[], report?: ReleaseStatus): Promise<void> {
  await Promise.allSettled(guards.map((guard) => getExternalWorkflowHandle(guard).signal(dismiss, report)));
}

/** A guard keeps the report that it is handed, because a cancelled workflow cannot have a result of its own. */
export async function dismissGuards(run: Run, report: ReleaseStatus): Promise<void> {
  await dismissEach(run.state.guards, report);
  // Or the finished release would show its guard as running for ever.
  if (run.guarded) await condition(() => !run.guarded, '3s', { summary: 'Let the guard finish' });
}
