// Judges the candidate while the release is busy with something else, such as a shift that is being retried or a drain.
import { CancellationScope, isCancellation, patched, sleep } from '@temporalio/workflow';
import { combine } from '../../src/gate/combine.js';
import type { Ruling } from '../../src/gate/judge.js';
import { watchEveryMs, windowMs } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { Split } from '../../src/spec/admin-api.js';
import { judgeAlerts } from './alerts.js';
import { lookForHarm } from './judging.js';
import { judgeProbes } from './objectives.js';
import type { Run } from './run.js';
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

async function watch(run: Run, claim: Claim, before: Split | undefined, during: string): Promise<void> {
  const startedAt = Date.now();
  for (let probedAt = startedAt; ; ) {
    await sleep(watchEveryMs(run.plan, Date.now() - startedAt), { summary: 'Collect evidence meanwhile' });
    // Probes fail a release by the number of windows in which they are down.
    const withProbes = Date.now() - probedAt >= windowMs(run.plan.settings);
    if (withProbes) probedAt = Date.now();
    await look(run, claim, splitWithUsers(run.state.split, before), during, withProbes);
  }
}

/** Does the work, and meanwhile judges what users get from the candidate. `during` ends the reason of a failure. */
export async function whileJudged(run: Run, claim: Claim, during: string, work: () => Promise<void>): Promise<void> {
  if (!isWatched(run)) return work();
  const scope = new CancellationScope();
  const before = run.state.split;
  const watching = scope
    .run(() => watch(run, claim, before, during))
    .catch((error: unknown) => {
      if (!isCancellation(error)) throw error;
    });
  try {
    await work();
  } finally {
    scope.cancel();
    await watching;
  }
  run.throwIfStopped();
}

/** Judges what the candidate has served since the last look, before a move that ends the way back. */
export async function lastLook(run: Run, claim: Claim): Promise<void> {
  if (isWatched(run)) await look(run, claim, splitWithUsers(run.state.split), 'during the promotion');
}
