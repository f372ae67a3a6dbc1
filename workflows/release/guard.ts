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
import { drainMs, patienceMs } from '../../src/release/moves.js';
import { copierName, recordsOf } from '../../src/release/shadow.js';
import { rollbackSplit } from '../../src/release/splits.js';
import type { Claim } from '../../src/release/state.js';
import type { GuardResult, Outcome, ReleaseReport } from '../../src/release/status.js';
import { escapeMarkdown } from '../../src/report/markdown.js';
import { eventOf } from '../../src/runs/events.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import type { RecordSettings } from '../../src/spec/service/shadow.js';
import type { Notifier } from '../../src/spec/service/webhooks.js';
import { shieldTidying } from '../sdk-workarounds/cancellation-flag.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import { dispatch } from '../shared/notifications.js';
import { now } from '../shared/visibility.js';
import type { Run } from './run.js';

interface GuardOrders {
  workflowId: string;
  runId: string;
  version: string;
  candidate: string[];
  notify: Notifier[];
  target: Target;
  undo: Split;
  patienceMs: number;
  records?: RecordSettings;
  wave?: string;
  /** Set with a workload, whose idle slot may be shrunk only after this. */
  drainMs?: number;
}

const dismiss = defineSignal<[ReleaseReport?]>('dismiss');

/** A promotion is recorded only after its drain. */
async function shrink(
  { target, undo, candidate, patienceMs: patience }: GuardOrders,
  result: string,
  timeoutMs: number,
): Promise<void> {
  const slot = { version: null, upstream: candidate };
  if (result === 'restored')
    await activities('Drain the candidate', patience, lasting(timeoutMs)).drainTraffic(target, { slot, timeoutMs });
  await activities('Shrink the slot that has no traffic', patience).settleWorkload(target, undo.fence);
}

/** Does what the release could not: restores the router, tells people, and keeps the report. */
async function takeOver(orders: GuardOrders): Promise<GuardResult> {
  const { workflowId, runId, target, undo, version, candidate, notify } = orders;
  const restore = (summary: string, patience: number): Promise<'restored' | 'promoted'> =>
    activities(summary, patience).restoreTraffic(target, undo, { keepPromotion: true });
  const tell = (outcome: Outcome, reason: string): Promise<void> => {
    const subject = {
      id: undo.fence.owner,
      service: target.service,
      version,
      wave: orders.wave,
      step: 0,
      phase: outcome,
      outcome,
      reason,
    };
    const event = eventOf(
      { ...subject, weight: outcome === 'promoted' ? 100 : 0 },
      candidate,
      outcome,
      `guard_${outcome}`,
      now(),
    );
    return dispatch(notify, event);
  };

  const result = await restore('Send all traffic back to stable', orders.patienceMs).catch(async (error: unknown) => {
    upsertMemo({ notRestored: reasonOf(error) });
    await tell('not-restored', `the rollback could not be confirmed: ${reasonOf(error)}`);
    return restore('Keep trying to send all traffic back to stable', UNIT_MS.d);
  });
  if (orders.records) {
    // The copying ends with the release's activity in any case.
    const calls = activities('Stop copying records', 0);
    await calls.endRecords(copierName(target.service, undo.fence.owner), orders.records).catch(() => undefined);
  }
  await tell(
    result === 'promoted' ? result : 'rolled-back',
    "the release's workflow had ended, so its guard settled the router",
  );
  if (orders.drainMs !== undefined)
    await shrink(orders, result, orders.drainMs).catch((error: unknown) => upsertMemo({ notResized: reasonOf(error) }));
  // The report is a courtesy. Without it, the outcome is still known.
  const report = await activities('Keep the report', 2000)
    .readReport(workflowId, runId)
    .catch(() => undefined);
  return { result, report };
}

export async function releaseGuard(orders: GuardOrders): Promise<GuardResult> {
  shieldTidying();
  const { workflowId, undo } = orders;
  let dismissed: GuardResult | undefined;
  const onDismiss = (report?: ReleaseReport): void => {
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
    return dismissed ?? takeOver(orders);
  });
}

/** Makes sure that this run has a live guard, and only then lets any earlier one go. */
export async function keepGuarded(run: Run, claim: Claim): Promise<void> {
  if (run.guarded) return;
  const { plan, state, target } = run;
  const { workflowId, runId } = workflowInfo();
  const { version, notify } = plan;
  const guard = `${workflowId}/guard/${uuid4()}`;
  // A cancelled release undoes itself, and needs its guard until it has.
  await CancellationScope.nonCancellable(async () => {
    const child = await startChild(releaseGuard, {
      workflowId: guard,
      args: [
        {
          workflowId,
          runId,
          version,
          candidate: run.candidate,
          notify,
          target,
          undo: rollbackSplit(plan, state, claim),
          patienceMs: patienceMs(plan.settings),
          records: recordsOf(plan),
          wave: plan.wave?.name,
          drainMs: plan.workload && drainMs(plan),
        },
      ],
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
async function dismissEach(guards: string[], report?: ReleaseReport): Promise<void> {
  await Promise.allSettled(guards.map((guard) => getExternalWorkflowHandle(guard).signal(dismiss, report)));
}

/** A guard keeps the report that it is handed, because a cancelled workflow cannot have a result of its own. */
export async function dismissGuards(run: Run, report: ReleaseReport): Promise<void> {
  await dismissEach(run.state.guards, report);
  // Or the finished release would show its guard as running for ever.
  if (run.guarded) await condition(() => !run.guarded, '3s', { summary: 'Let the guard finish' });
}
