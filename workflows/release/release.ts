import { ContinueAsNew } from '@temporalio/workflow';
import type { CarriedState } from '../../src/release/carried-state.js';
import type { ReleaseReport } from '../../src/release/status.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { pinCancellationFlag } from '../sdk-workarounds/cancellation-flag.js';
import { requirePlan } from '../shared/activities.js';
import { finish, rollBack } from './ending.js';
import { registerHandlers } from './handlers.js';
import { awaitApproval, bake, canary, endAfterShadow, prepareCandidate, preview, promote, shadow } from './phases.js';
import { ALREADY_STABLE, preflight } from './preflight.js';
import { revert } from './revert.js';
import { ReleaseRun } from './run.js';
import { resumeAfterSetbacks } from './setbacks.js';
import { leadWaves } from './waves/leader.js';
import { LeaderRun } from './waves/leader-run.js';
import { revertWaves } from './waves/revert.js';
import { connectToLeader } from './waves/wave.js';
import { onNeed } from './workload.js';

export const PLAN_FORMATS = [1, 2, 3, 4, 5, 6, 7];

/**
 * Moves a service's traffic to a new version, step by step, and promotes it or rolls it back. A phase that the release
 * has already passed returns at once, so the same lines resume it after a continue-as-new or a setback. step-loop.ts
 * shows how each step is judged.
 */
export async function release(plan: ReleasePlan, carried?: CarriedState): Promise<ReleaseReport> {
  pinCancellationFlag();
  const run = requirePlan(plan, 'release', () => openRun(plan, carried), PLAN_FORMATS);
  if (run instanceof LeaderRun) return plan.revert ? revertWaves(run) : leadWaves(run);
  if (!plan.revert) connectToLeader(run);
  registerHandlers(run, (need) => onNeed(run, need));
  run.show();
  if (plan.revert) return revert(run);

  try {
    const ending = await run.untilStopped(async () => {
      if ((await preflight(run)) === 'already-stable') return ALREADY_STABLE;
      return resumeAfterSetbacks(run, async () => {
        await prepareCandidate(run);
        await shadow(run);
        if (plan.shadowOnly) return endAfterShadow(run);
        await preview(run);
        await canary(run);
        await awaitApproval(run);
        await bake(run);
        return promote(run);
      });
    });
    return await finish(run, ending);
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    return rollBack(run, error);
  }
}

function openRun(plan: ReleasePlan, carried?: CarriedState): ReleaseRun | LeaderRun {
  return plan.waves ? new LeaderRun(plan) : new ReleaseRun(plan, carried);
}
