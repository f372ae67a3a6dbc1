// Checks the candidate for harm while the release is busy with something else, such as a drain or a shift that is being
// retried. Users are therefore never on the candidate while nothing judges it.
import { CancellationScope, isCancellation, sleep } from '@temporalio/workflow';
import { combineResults } from '../../src/analysis/gate/verdict.js';
import { harmCheckIntervalMs, windowMs } from '../../src/release/timing.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import { ignoreCancellation } from '../shared/cancellation.js';
import { judgeAlerts } from './alerts.js';
import { checkMetricsForHarm } from './gate.js';
import { judgeProbes } from './objectives.js';
import { judgesToTheEnd } from './patches.js';
import type { ReleaseRun } from './run.js';
import { setWeight } from './traffic.js';
import { actOnVerdict } from './verdicts.js';

const isJudgedInBackground = ({ currentStep }: ReleaseRun): boolean =>
  currentStep !== undefined && currentStep.kind !== 'shadow' && judgesToTheEnd();

const candidateWeightOf = (split: Split | undefined): number => split?.candidate?.weight ?? 0;

/** Returns the first of these writes that sends users to the candidate. */
const splitWithUsers = (...splits: (Split | undefined)[]): Split | undefined =>
  splits.find((split) => candidateWeightOf(split) > 0);

/** A failure changes nothing if one already awaits a person's decision, or if it could only pause a forced promotion. */
const wouldActOnFailure = ({ plan, state }: ReleaseRun): boolean =>
  !state.step.failed && (plan.settings.gate.autoRollback || !state.forced);

/** Checks once for harm. A check can fail the step, and never passes it. */
async function checkForHarm(
  run: ReleaseRun,
  split: Split | undefined,
  during: string,
  withProbes = false,
): Promise<void> {
  if (!split || !wouldActOnFailure(run)) return;
  let result = await checkMetricsForHarm(run, split);
  if (result.verdict !== 'fail' && !run.state.forced) {
    const alerts = await judgeAlerts(run);
    const probes = withProbes ? await judgeProbes(run) : undefined;
    result = combineResults(result, alerts, probes);
  }
  if (result.verdict === 'fail') actOnVerdict(run, { ...result, reason: `${result.reason}, ${during}` });
}

/** Checks for harm until it is cancelled. It returns only after a new failure that a person must decide on. */
async function keepCheckingForHarm(run: ReleaseRun, during: string): Promise<void> {
  const { plan } = run;
  const splitAtStart = run.state.split;
  const hadFailed = run.state.step.failed;
  const startedAt = Date.now();
  let probedAt = startedAt;
  while (hadFailed || !run.state.step.failed) {
    await sleep(harmCheckIntervalMs(plan, Date.now() - startedAt), { summary: 'Collect evidence meanwhile' });
    // Probes fail a release by the number of windows in which they are down, so they run only once a window.
    const withProbes = Date.now() - probedAt >= windowMs(plan.settings);
    if (withProbes) probedAt = Date.now();
    // The write that records a promotion has no candidate, so the write before it says where the users are.
    await checkForHarm(run, splitWithUsers(run.state.split, splitAtStart), during, withProbes);
  }
}

/**
 * Does `work`, and meanwhile judges what users get from the candidate. `during` is appended to the reason of a failure.
 * With automatic rollback off, a failure interrupts the work, and the result is false.
 */
export async function whileJudged(run: ReleaseRun, during: string, work: () => Promise<void>): Promise<boolean> {
  if (!isJudgedInBackground(run)) {
    await work();
    return true;
  }
  const judgingScope = new CancellationScope();
  const workScope = new CancellationScope();
  let isInterrupted = false;
  const interruptWork = (): void => {
    isInterrupted = true;
    workScope.cancel();
  };
  const judging = judgingScope.run(() => keepCheckingForHarm(run, during)).then(interruptWork, ignoreCancellation);
  try {
    await workScope.run(work);
  } catch (error) {
    if (!isInterrupted || !isCancellation(error)) throw error;
  } finally {
    judgingScope.cancel();
    await judging;
  }
  run.throwIfStopped();

  // An interrupted raise of the weight is taken back. Otherwise the next renewal of the lease would put it into effect.
  const { split, weight } = run.state;
  if (isInterrupted && candidateWeightOf(split) > weight) await setWeight(run, weight);
  return !isInterrupted;
}

/** Judges what the candidate has served since the last check. Call it before a move that cannot be undone. */
export async function finalHarmCheck(run: ReleaseRun, during: string): Promise<void> {
  if (isJudgedInBackground(run)) await checkForHarm(run, splitWithUsers(run.state.split), during);
}
