// Judges the candidate while the release is busy with something else, such as a shift that is being retried or a drain.
import { CancellationScope, isCancellation, patched, sleep } from '@temporalio/workflow';
import { combine } from '../../src/analysis/gate/combine.js';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { watchEveryMs, windowMs } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import { judgeAlerts } from './alerts.js';
import { lookForHarm } from './gate.js';
import { judgeProbes } from './objectives.js';
import type { Run } from './run.js';
import { setWeight } from './traffic.js';
import { act } from './verdicts.js';

/** A run that began on an earlier version replays without this, and has it from its next move on. */
export const judgesToTheEnd = (): boolean => patched('judged-to-the-end');

const isWatched = ({ step }: Run): boolean => step !== undefined && step.kind !== 'shadow' && judgesToTheEnd();

/** The write that has users on the candidate. While a promotion is being recorded, that is the one before it. */
const splitWithUsers = (...splits: (Split | undefined)[]): Split | undefined =>
  splits.find((split) => (split?.candidate?.weight ?? 0) > 0);

/** A person who has a failure before them, or who may overrule any, needs no further one. */
const heedsFailure = ({ plan, state }: Run): boolean =>
  !state.failed && (plan.settings.gate.autoRollback || !state.forced);

/** Takes one look, which can fail the release and earns it nothing. */
async function look(
  run: Run,
  claim: Claim,
  split: Split | undefined,
  during: string,
  withProbes = false,
): Promise<void> {
  if (!split || !heedsFailure(run)) return;
  let ruling: Ruling = await lookForHarm(run, claim, split);
  if (ruling.verdict !== 'fail' && !run.state.forced) {
    ruling = combine(ruling, await judgeAlerts(run), withProbes ? await judgeProbes(run) : undefined);
  }
  if (ruling.verdict === 'fail') act(run, { ...ruling, reason: `${ruling.reason}, ${during}` });
}

/** Looks again and again. It returns only for a failure that a person must decide on. */
async function watch(run: Run, claim: Claim, during: string): Promise<void> {
  const { plan, state } = run;
  const { split: before, failed: hadFailed } = state;
  const startedAt = Date.now();
  let probedAt = startedAt;
  while (hadFailed || !state.failed) {
    await sleep(watchEveryMs(plan, Date.now() - startedAt), { summary: 'Collect evidence meanwhile' });
    // Probes fail a release by the number of windows in which they are down.
    const withProbes = Date.now() - probedAt >= windowMs(plan.settings);
    if (withProbes) probedAt = Date.now();
    await look(run, claim, splitWithUsers(state.split, before), during, withProbes);
  }
}

function ignoreCancellation(error: unknown): void {
  if (!isCancellation(error)) throw error;
}

/**
 * Does the work, and meanwhile judges what users get from the candidate. `during` ends the reason of a failure. With
 * automatic rollback off, a failure cuts the work short, and the result is false.
 */
export async function whileJudged(run: Run, claim: Claim, during: string, work: () => Promise<void>): Promise<boolean> {
  if (!isWatched(run)) {
    await work();
    return true;
  }
  const [watchScope, workScope] = [new CancellationScope(), new CancellationScope()];
  let isCutShort = false;
  const cutShort = (): void => {
    isCutShort = true;
    workScope.cancel();
  };
  const watching = watchScope.run(() => watch(run, claim, during)).then(cutShort, ignoreCancellation);
  try {
    await workScope.run(work);
  } catch (error) {
    if (!isCutShort || !isCancellation(error)) throw error;
  } finally {
    watchScope.cancel();
    await watching;
  }
  run.throwIfStopped();
  // A raise that was never confirmed would otherwise land with the next renewal.
  const { split, weight } = run.state;
  if (isCutShort && (split?.candidate?.weight ?? 0) > weight) await setWeight(run, claim, weight);
  return !isCutShort;
}

/** Judges what the candidate has served since the last look, before a move that ends the way back. */
export async function lastLook(run: Run, claim: Claim): Promise<void> {
  if (isWatched(run)) await look(run, claim, splitWithUsers(run.state.split), 'during the promotion');
}
