import { ApplicationFailure, CancellationScope, isCancellation } from '@temporalio/workflow';
import type { Aim, DrillEnding, DrillReport } from '../../src/availability/drill/status.js';
import { verdictOf } from '../../src/availability/drill/verdict.js';
import { drillSentence } from '../../src/report/drill.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { shieldTidying } from '../sdk-workarounds/cancellation-flag.js';
import { failedWith, lostItsWorker, reasonOf, requirePlan } from '../shared/activities.js';
import { aim, holdFaults, inject, undoFaults } from './faults.js';
import { dismissGuard, postGuard } from './guard.js';
import { listen } from './handlers.js';
import { tell } from './notices.js';
import { proveRecovery, proveSteadyState, watch } from './probes.js';
import { DrillRun } from './run.js';

/** Breaks a part of a service on purpose, measures what that does to its users, and mends it. */
export async function drill(plan: DrillPlan): Promise<DrillReport> {
  shieldTidying();
  const run = requirePlan(plan, 'drill', () => new DrillRun(plan));
  listen(run);
  let stopWatching = (): void => undefined;
  try {
    await run.untilStopped(async () => {
      run.shots = (await aim(plan)).map((one) => ({ aim: one, state: 'planned' }));
      stopWatching = watch(run);
      await proveSteadyState(run);
      await postGuard(run);
      await inject(run);
      await holdFaults(run);
    });
  } catch (error) {
    run.stop(endingFor(run, error));
  }
  return CancellationScope.nonCancellable(async () => {
    const ending = run.touched ? await mend(run) : (run.stopped as DrillEnding);
    stopWatching();
    return close(run, ending);
  });
}

async function mend(run: DrillRun): Promise<DrillEnding> {
  const trouble = (await undoFaults(run)) ?? (await proveRecovery(run));
  if (!trouble) return verdictOf(run.plan, run.evidence, run.stopped);
  return { outcome: 'not-restored', reason: [trouble, run.stopped?.reason].filter(Boolean).join('; before that, ') };
}

function endingFor({ phase }: DrillRun, error: unknown): DrillEnding {
  const reason = reasonOf(error);
  if (isCancellation(error)) return { outcome: 'inconclusive', reason: 'the workflow was cancelled' };
  if (phase === 'fault') return { outcome: 'inconclusive', reason: `the drill was interrupted: ${reason}` };
  if (phase === 'injecting' && lostItsWorker(error))
    return { outcome: 'inconclusive', reason: 'the drill was interrupted: its worker went away during the injection' };
  if (phase === 'injecting') return { outcome: 'inconclusive', reason: `a fault could not be injected: ${reason}` };
  return { outcome: 'not-started', error: failedWith(error, 'badInput') ? 'bad-input' : 'unavailable', reason };
}

async function close(run: DrillRun, ending: DrillEnding): Promise<DrillReport> {
  const { at } = run.note(ending.outcome, ending.reason);
  run.ending = { ...ending, at };
  run.show(ending.reason, ending.outcome);
  await Promise.all([...run.notices, tell(run.plan, run.id, ending.outcome, ending.reason)]);
  await dismissGuard(run);
  if (ending.outcome === 'passed') return run.report;
  const failure = ApplicationFailure.nonRetryable(drillSentence(run.status), ending.outcome, run.report);
  failure.stack = '';
  throw failure;
}

/** A dry run. It is a workflow so that it is the worker's access which is checked, and not the caller's. */
export const drillCheck = (plan: DrillPlan): Promise<Aim[]> => aim(plan);
