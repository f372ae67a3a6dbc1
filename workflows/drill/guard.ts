// The drill's side of its guard. guard-workflow.ts has the guard itself.
import { getExternalWorkflowHandle, workflowInfo } from '@temporalio/workflow';
import { dismissGuards } from '../shared/guard.js';
import { drillGuard, faultsSignal } from './guard-workflow.js';
import { type DrillRun, mayBeInEffect } from './run.js';

/** Starts the guard. No fault may be injected before Temporal holds it. */
export function startGuard(run: DrillRun): Promise<void> {
  return run.guard.start(drillGuard, {
    workflowId: `${workflowInfo().workflowId}/guard/${run.id}`,
    args: [run.plan, run.id],
    staticSummary: 'Guard: undoes the fault if this drill is terminated',
  });
}

/** Tells the guard which faults it would have to undo. It throws if the guard has ended. */
export async function updateGuard(run: DrillRun, faults = run.faults): Promise<void> {
  const { workflowId } = run.guard;
  if (!workflowId) throw new Error('its guard has ended');
  await getExternalWorkflowHandle(workflowId).signal(faultsSignal, faults);
}

export async function dismissGuard(run: DrillRun): Promise<void> {
  const { workflowId } = run.guard;
  if (!workflowId) return;
  // The update fails only if the guard has already ended.
  await updateGuard(run)
    .then(() => dismissGuards([workflowId]))
    .catch(() => undefined);
  // If a fault could not be undone, the guard stays to keep trying.
  if (!run.faults.some(mayBeInEffect)) await run.guard.awaitClosed();
}
