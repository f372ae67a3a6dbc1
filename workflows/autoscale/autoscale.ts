import { ApplicationFailure, CancellationScope, isCancellation, workflowInfo } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import { FAILURES } from '../../src/runs/names.js';
import type { ScalerState } from '../../src/scaling/run/state.js';
import type { ScalerReport } from '../../src/scaling/run/status.js';
import type { AutoscalePlan } from '../../src/spec/plan/autoscale.js';
import { shieldTidying } from '../sdk-workarounds/cancellation-flag.js';
import { activities, failedWith, reasonOf, requirePlan } from '../shared/activities.js';
import { listen } from './handlers.js';
import { catchUp } from './learning.js';
import { playRound, tell } from './round.js';
import { ScalerRun } from './run.js';

const PATIENCE_MS = 4000;

/** Scales a service ahead of its load, for ever. */
export async function autoscale(plan: AutoscalePlan, carried?: ScalerState): Promise<ScalerReport> {
  shieldTidying();
  const run = requirePlan(plan, 'autoscale', () => new ScalerRun(plan, carried));
  listen(run);
  if (!workflowInfo().continuedFromExecutionRunId) await begin(run);
  try {
    while (!run.stopped) {
      if (await run.adopt((next) => changeOver(run, next).then(() => undefined, explained))) await takeUp(run);
      await catchUp(run);
      const { every } = run.plan.policy;
      const time = every * Math.floor(Date.now() / every);
      if (!run.stopped) await playRound(run, time);
      run.show();
      await run.waitUntil(Math.min(time + every, run.state.override?.until ?? Infinity), 'Wait for the next round');
      await run.keepHistoryShort(() => run.saved);
    }
  } catch (error) {
    if (!isCancellation(error)) throw error;
  }
  return CancellationScope.nonCancellable(() => end(run));
}

function explained(error: unknown): string {
  if (isCancellation(error)) throw error;
  return reasonOf(error);
}

/** Only a scaler that writes borrows a floor. */
const borrowedFrom = ({ mode, subject: { target, workload, traffic } }: AutoscalePlan): string =>
  JSON.stringify([mode, target ?? [workload?.kubernetes, workload?.asg, traffic]]);

/** Throws if the plan cannot be run. Otherwise it lets go of what only the plan before it needed. */
async function changeOver({ state, plan }: ScalerRun, next: AutoscalePlan): Promise<void> {
  const calls = activities('Check the metrics, the target and the secrets', PATIENCE_MS);
  const warnings = await calls.checkScaling(next.subject, next.mode === 'scale');
  if (next.notify.length > 0) await calls.checkEndpoints([], next.notify);
  if (state.plan && borrowedFrom(state.plan) !== borrowedFrom(next)) {
    await giveFloorBack(state, PATIENCE_MS).catch((error: unknown) => {
      // An update can be refused. A new scaler that was, for what an old one left, could never start.
      if (next !== plan) throw error;
      warnings.push(`${state.target?.name} could not be put back to ${state.ownFloor}: ${explained(error)}`);
    });
    Object.assign(state, { target: undefined, left: undefined, ownFloor: undefined });
  }
  if (next.mode === 'recommend') Object.assign(state, { paused: undefined, override: undefined });
  Object.assign(state, { plan: next, warnings });
}

async function begin(run: ScalerRun): Promise<void> {
  // What an earlier scaler learned still holds. What it was told, and last saw, does not.
  Object.assign(run.state, { latest: undefined, paused: undefined, override: undefined, left: undefined });
  await changeOver(run, run.plan).catch((error: unknown) => {
    throw ApplicationFailure.nonRetryable(
      explained(error),
      failedWith(error, 'badInput') ? FAILURES.badInput : FAILURES.unavailable,
    );
  });
  await run.renewEngine();
  run.note('started', run.plan.mode === 'scale' ? '' : 'to recommend only');
}

async function takeUp(run: ScalerRun): Promise<void> {
  run.state.latest = undefined;
  run.note('updated', 'it has a new spec');
  run.show();
  await run.renewEngine();
}

async function giveFloorBack(state: ScalerState, patienceMs: number): Promise<void> {
  const { plan, ownFloor, target } = state;
  if (!plan || ownFloor === undefined) return;
  await activities('Give the floor back', patienceMs).giveFloorBack(plan.subject, ownFloor);
  Object.assign(state, { ownFloor: undefined, target: target && { ...target, current: ownFloor } });
}

/** Replicas stay as they are, since shrinking them could drop requests. Only a floor was borrowed. */
async function end(run: ScalerRun): Promise<ScalerReport> {
  const { state, stopped = 'the workflow was cancelled' } = run;
  const { ownFloor, target } = state;
  const trouble = await giveFloorBack(state, UNIT_MS.m / 2).then(() => undefined, reasonOf);
  const floor =
    ownFloor === undefined
      ? ''
      : `; ${target?.name} ${trouble ? `could not be put back to ${ownFloor}: ${trouble}` : 'is given back'}`;
  run.ending = { phase: trouble ? 'not-restored' : 'stopped', reason: stopped + floor };
  const { n, reason } = run.note(run.ending.phase, run.ending.reason);
  run.show();
  if (trouble)
    await tell(run, `not-restored-${n}`, {
      event: 'not-restored',
      title: 'the scaler has left a floor raised',
      tone: 'bad',
      reason,
    });
  return run.report;
}
