// Waits out a pause, or an earlier wave's hold, that comes before the first step. There is nothing to judge yet, but the
// release already holds the route, and the service's scaler relies on it to scale stable up.
import { condition } from '@temporalio/workflow';
import type { ReleaseState } from '../../src/release/state.js';
import { windowMs } from '../../src/release/timing.js';
import { ensureGuard } from './guard.js';
import { housekeeping } from './housekeeping.js';
import { renewsLeaseBeforeFirstStep } from './patches.js';
import type { ReleaseRun } from './run.js';
import { renewLease } from './traffic.js';
import { reconcileWorkload } from './workload.js';

const isHeld = ({ paused, wave, forced }: ReleaseState): boolean =>
  paused || (wave.heldUp === true && forced === undefined);

const needsMoreInstances = ({ neededInstances = 0, scaleUp }: ReleaseState): boolean =>
  scaleUp !== undefined && neededInstances > scaleUp.sizes.whole;

export async function waitWhileHeldAtStart(run: ReleaseRun): Promise<void> {
  while (isHeld(run.state)) await (renewsLeaseBeforeFirstStep() ? waitOneWindow(run) : waitWithoutRenewing(run));
}

async function waitOneWindow(run: ReleaseRun): Promise<void> {
  const { neededInstances } = run.state;
  await ensureGuard(run);
  await renewLease(run);
  if (needsMoreInstances(run.state)) await reconcileWorkload(run);

  const hasNews = (): boolean => !isHeld(run.state) || run.state.neededInstances !== neededInstances;
  await condition(hasNews, windowMs(run.plan.settings), { summary: 'Wait before the first step' });
  await housekeeping(run);
}

/** Replays the histories that version 0.4.0 and earlier recorded. */
async function waitWithoutRenewing(run: ReleaseRun): Promise<void> {
  await condition(() => !isHeld(run.state) || needsMoreInstances(run.state));
  if (!isHeld(run.state)) return;
  await reconcileWorkload(run);
  await condition(() => !isHeld(run.state), windowMs(run.plan.settings));
}
