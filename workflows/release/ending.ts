import { ApplicationFailure, CancellationScope, CancelledFailure, isCancellation } from '@temporalio/workflow';
import { candidateSlot } from '../../src/release/splits.js';
import type { Claim, Ending } from '../../src/release/state.js';
import { closedSteps, type ReleaseReport } from '../../src/release/status.js';
import { sentence } from '../../src/report/headline.js';
import { failedWith, reasonOf } from '../shared/activities.js';
import { dismissGuards } from './guard.js';
import { nameSenders } from './handlers.js';
import { announce } from './notices.js';
import type { Run } from './run.js';
import { endRecords } from './shadow.js';
import { drain, restore } from './traffic.js';
import { settleWorkload } from './workload.js';

export async function close(run: Run, ending: Ending): Promise<ReleaseReport> {
  const entry = run.note(ending.outcome, ending.reason);
  const steps = closedSteps(run.state.steps, entry.at);
  run.update({ steps, ending: { ...ending, at: entry.at }, ...(ending.outcome === 'promoted' && { weight: 100 }) });
  announce(run, ending.outcome, entry);
  await run.flushNotices();
  // A guard that is not dismissed goes on trying to restore the router.
  if (ending.outcome !== 'not-restored') await dismissGuards(run, run.report);
  return run.report;
}

export async function endWell(run: Run, ending: Ending): Promise<ReleaseReport> {
  await endRecords(run);
  await nameSenders(run);
  // The last moment at which a rollback or a cancellation counts. Nobody is told of the promotion before it.
  run.throwIfStopped();
  return CancellationScope.nonCancellable(async () => {
    run.state.final = true;
    await settleWorkload(run, run.state.claim);
    return close(run, ending);
  });
}

async function undo(run: Run, claim: Claim, stop: Ending, keepPromotion: boolean): Promise<Ending> {
  try {
    if ((await restore(run, claim, keepPromotion)) === 'promoted') {
      return { outcome: 'promoted', reason: 'the router had already recorded the promotion' };
    }
  } catch (error) {
    // A release that never got past preflight moved no traffic.
    if (stop.outcome === 'not-started') return stop;
    return {
      outcome: 'not-restored',
      reason: `${stop.reason}; the rollback could not be confirmed: ${reasonOf(error)}`,
    };
  }
  run.note('restored', run.step?.kind === 'shadow' ? 'the copying has stopped' : 'all traffic is on stable');
  run.update({ weight: 0 });
  // Where draining is only a wait, a candidate that was never sent anything needs none.
  const unused = run.plan.slots?.blind && run.state.split?.fence.sequence === 1;
  if (stop.outcome === 'not-started' || !run.plan.traffic || unused) return stop;
  await drain(run, 'the candidate', candidateSlot(run.plan, claim)).catch((error) =>
    run.note('not drained', reasonOf(error)),
  );
  return stop;
}

/** Undoes whatever was done, and ends the run as failed or cancelled, with its report. */
export async function rollBack(run: Run, error: unknown): Promise<ReleaseReport> {
  const { state } = run;
  const cancelled = !state.stop && isCancellation(error);
  const reason = cancelled ? 'the workflow was cancelled' : reasonOf(error);
  if (!state.stop) run.note(cancelled ? 'cancelled' : 'failed', reason);
  const stop = state.stop ?? { outcome: 'rolled-back', reason };
  run.stop(stop);

  const report = await CancellationScope.nonCancellable(async () => {
    let ending = stop;
    if (state.claim && state.split) {
      run.update({ stage: 'rolling-back', detail: stop.reason });
      // A reset of a finished release is refused like this, and must not take back its promotion.
      ending = await undo(run, state.claim, stop, failedWith(error, 'refused'));
      if (ending.outcome !== 'not-restored') await settleWorkload(run, state.claim);
    }
    await endRecords(run);
    await nameSenders(run);
    return close(run, ending);
  });

  if (report.outcome === 'promoted') return report;
  if (cancelled && report.outcome === 'rolled-back') throw new CancelledFailure(reason);
  const failure = ApplicationFailure.nonRetryable(sentence(report), report.outcome, report);
  failure.stack = '';
  throw failure;
}
