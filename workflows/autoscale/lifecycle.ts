// How a scaler starts, takes a new spec, and ends. Each of these may have to restore a floor that it has borrowed.
import { ApplicationFailure } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import { FAILURES } from '../../src/runs/names.js';
import type { ScalerReport } from '../../src/scaling/run/status.js';
import {
  afterFloorRestored,
  afterRestart,
  withoutDecision,
  withoutTarget,
  withPlan,
} from '../../src/scaling/run/transitions.js';
import type { AutoscalePlan } from '../../src/spec/plan/autoscale.js';
import { activities, failedWith, reasonOf } from '../shared/activities.js';
import { rethrowCancellation, unlessCancelled } from '../shared/cancellation.js';
import type { ScalerRun } from './run.js';

const RETRY_BUDGET_MS = 4000;
const FINAL_RETRY_BUDGET_MS = UNIT_MS.m / 2;

/** Identifies the floor that a plan borrows. It includes the mode, since a scaler that only recommends borrows none. */
const borrowedFrom = ({ mode, subject: { target, workload, traffic } }: AutoscalePlan): string =>
  JSON.stringify([mode, target ?? [{ ...workload, timeout: undefined }, traffic]]);

async function restoreFloor(run: ScalerRun, retryBudgetMs: number): Promise<void> {
  const { plan, ownFloor } = run.state;
  if (!plan || ownFloor === undefined) return;
  await activities('Give the floor back', retryBudgetMs).giveFloorBack(plan.subject, ownFloor);
  run.apply(afterFloorRestored, ownFloor);
}

/** Checks a plan, lets go of the earlier plan's target if it has another, and records it. Throws if it cannot run. */
async function acceptPlan(run: ScalerRun, next: AutoscalePlan): Promise<void> {
  const checks = activities('Check the metrics, the target and the secrets', RETRY_BUDGET_MS);
  const warnings = await checks.checkScaling(next.subject, next.mode === 'scale');
  if (next.notify.length > 0) await checks.checkEndpoints([], next.notify);

  const { plan: earlier, target, ownFloor } = run.state;
  if (earlier && borrowedFrom(earlier) !== borrowedFrom(next)) {
    try {
      await restoreFloor(run, RETRY_BUDGET_MS);
    } catch (error) {
      rethrowCancellation(error);
      // If the old floor cannot be restored, a spec update is rejected. A start only warns, or it could never succeed.
      const isUpdate = next !== run.plan;
      if (isUpdate) throw error;
      warnings.push(`${target?.name} could not be put back to ${ownFloor}: ${reasonOf(error)}`);
    }
    run.apply(withoutTarget);
  }
  run.apply(withPlan, next, warnings);
}

/** Starts a scaler that a user asked for. The workflow fails if its plan cannot run. */
export async function startScaler(run: ScalerRun): Promise<void> {
  run.apply(afterRestart);
  try {
    await acceptPlan(run, run.plan);
  } catch (error) {
    rethrowCancellation(error);
    const type = failedWith(error, 'badInput') ? FAILURES.badInput : FAILURES.unavailable;
    throw ApplicationFailure.nonRetryable(reasonOf(error), type);
  }
  await run.rebuildEngine();
  run.note('started', run.plan.mode === 'scale' ? '' : 'to recommend only');
}

/** Switches to the plan that an `update` signal sent, if there is one and it passes its checks. */
export async function applySpecUpdate(run: ScalerRun): Promise<void> {
  const rejectionReason = (next: AutoscalePlan): Promise<string | undefined> =>
    unlessCancelled(() => acceptPlan(run, next).then(() => undefined), reasonOf);
  if (!(await run.applyPendingPlan(rejectionReason))) return;
  run.apply(withoutDecision);
  run.note('updated', 'it has a new spec');
  run.show();
  await run.rebuildEngine();
}

/** Restores a borrowed floor and returns the final report. Replicas stay, since shrinking them could drop requests. */
export async function finishScaler(run: ScalerRun): Promise<ScalerReport> {
  const { ownFloor, target } = run.state;
  let reason = run.stopReason ?? 'the workflow was cancelled';
  const failure = await restoreFloor(run, FINAL_RETRY_BUDGET_MS).then(() => undefined, reasonOf);
  if (failure) reason += `; ${target?.name} could not be put back to ${ownFloor}: ${failure}`;
  else if (ownFloor !== undefined) reason += `; ${target?.name} is given back`;

  const entry = run.end(failure ? 'not-restored' : 'stopped', reason);
  if (failure) {
    await run.notify(`not-restored-${entry.n}`, {
      event: 'not-restored',
      title: 'the scaler has left a floor raised',
      tone: 'bad',
      reason: entry.reason,
    });
  }
  return run.report;
}
