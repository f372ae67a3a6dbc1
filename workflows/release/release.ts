import { ContinueAsNew } from '@temporalio/workflow';
import { whyItPassed } from '../../src/release/moves.js';
import type { Claim, Ending, ReleaseState } from '../../src/release/state.js';
import type { ReleaseReport } from '../../src/release/status.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { shieldTidying } from '../sdk-workarounds/cancellation-flag.js';
import { failedWith, reasonOf, requirePlan } from '../shared/activities.js';
import { waitedForAlerts } from './alerts.js';
import { judgesToTheEnd, lastLook, whileJudged } from './background-judging.js';
import { endWell, rollBack } from './ending.js';
import { listen } from './handlers.js';
import { preflight } from './preflight.js';
import { Run } from './run.js';
import { discardWindow, enterStep, holdStep, leaveStep, redoStep } from './step-loop.js';
import { awaitCandidate, drain, letGo, setWeight, swapSlots } from './traffic.js';
import { releaseInWaves } from './waves/leader.js';
import { joinWaves } from './waves/wave.js';
import { growCandidate, isGrown } from './workload.js';

/** Moves a service's traffic to a new version, step by step, and promotes it or rolls it back. */
export async function release(plan: ReleasePlan, carried?: ReleaseState): Promise<ReleaseReport> {
  shieldTidying();
  const run = openRun(plan, carried);
  if (plan.waves) return releaseInWaves(run);
  joinWaves(run);
  listen(run);
  run.update();
  try {
    const ending = await run.untilStopped(async (): Promise<Ending> => {
      const claim = run.state.claim ?? (await preflight(run));
      if (!claim) return { outcome: 'promoted', reason: 'this version is already stable' };
      await despiteSetbacks(run, claim, async () => {
        do {
          if (run.state.stage !== 'promoting') await climb(run, claim);
          leaveStep(run);
          await (plan.shadowOnly ? letGo(run, claim) : promote(run, claim));
        } while (!plan.shadowOnly && run.state.stage !== 'promoting');
      });
      return { outcome: plan.shadowOnly ? 'passed' : 'promoted', reason: whyItPassed(run.state) };
    });
    return await endWell(run, ending);
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    return rollBack(run, error);
  }
}

/** Takes the candidate through the shadow steps, the canary steps and the bake. */
async function climb(run: Run, claim: Claim): Promise<void> {
  const { state } = run;
  for (;;) {
    if (state.current < 0) await growCandidate(run, claim);
    await holdStep(run, claim);
    const next = state.steps[state.current + 1];
    await whileJudged(run, claim, 'while it was not ready for more traffic', async () => {
      await growCandidate(run, claim);
      await awaitCandidate(run);
    });
    // An alert may have begun to fire while the candidate was starting.
    if (await waitedForAlerts(run)) continue;
    // A command may have come in meanwhile.
    if (state.paused || mustWait(run) || !isGrown(run) || (state.wantedPercent !== undefined && !state.forced))
      continue;
    if (!next || state.forced) return;
    await enterStep(run, claim, next);
  }
}

/** A failure that a person must decide on, or an earlier wave that has lost its pass, takes the release back to its step. */
const mustWait = ({ state }: Run): boolean =>
  (state.failed || state.heldUp === true) && !state.forced && judgesToTheEnd();

/** Stable is there to go back to until the very end, so the candidate is judged until then. */
async function promote(run: Run, claim: Claim): Promise<void> {
  run.update({ stage: 'promoting', detail: 'moving all traffic to the candidate' });
  await whileJudged(run, claim, 'during the promotion', async () => {
    if (run.state.weight < 100) await setWeight(run, claim, 100);
    await drain(run, 'the old version', claim.stable, run.state.split);
    // The drain may have been the candidate's first time under the whole load.
    await growCandidate(run, claim, { afresh: true });
    if (judgesToTheEnd()) await awaitCandidate(run);
  });
  await lastLook(run, claim);
  if (mustWait(run)) return run.update({ stage: 'running' });
  // Part of the router may have recorded the promotion, so from here on only a rollback can heed a failure.
  const swap = (): Promise<void> => swapSlots(run, claim);
  await (run.plan.settings.gate.autoRollback ? whileJudged(run, claim, 'during the promotion', swap) : swap());
}

/** A lease that lapsed, or a route that something else changed, sets the work back without ending it. */
async function despiteSetbacks(run: Run, claim: Claim, work: () => Promise<void>): Promise<void> {
  for (let lapsed = false; ; ) {
    try {
      if (lapsed) await redoStep(run, claim);
      return await work();
    } catch (error) {
      lapsed = failedWith(error, 'lapsed');
      if (failedWith(error, 'drifted')) discardWindow(run, reasonOf(error));
      else if (!lapsed) throw error;
    }
  }
}

const openRun = (plan: ReleasePlan, carried?: ReleaseState): Run =>
  requirePlan(plan, 'release', () => new Run(plan, carried), [1, 2, 3]);
