// What a release does to its router.
import { formatSetting, plural } from '../../src/common/format.js';
import { drainMs, patienceMs } from '../../src/release/moves.js';
import { mirrorOrder } from '../../src/release/shadow.js';
import { candidateSlot, nextSplit, promotionSplit, rollbackSplit, weightSplit } from '../../src/release/splits.js';
import type { Claim } from '../../src/release/state.js';
import type { Slot, Split } from '../../src/spec/admin-api/routes.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import type { Run } from './run.js';

async function write(run: Run, split: Split, summary: string): Promise<void> {
  run.throwIfStopped();
  run.state.split = split;
  await activities(summary, patienceMs(run.plan.settings)).shiftTraffic(run.target, split);
}

export async function setWeight(run: Run, claim: Claim, weight: number, { afterLapse = false } = {}): Promise<void> {
  const split = { ...weightSplit(run.plan, run.state, claim, weight), afterLapse };
  await write(
    run,
    split,
    weight > 0 ? `Send ${weight}% of traffic to the candidate` : 'Claim the route, moving nothing',
  );
  run.update({ weight });
}

export async function setMirror(run: Run, claim: Claim, percent: number): Promise<void> {
  const split = { ...weightSplit(run.plan, run.state, claim, 0), mirror: mirrorOrder(run.plan, percent) };
  await write(run, split, `Copy ${percent}% of traffic to the candidate`);
}

export async function letGo(run: Run, claim: Claim): Promise<void> {
  await write(run, nextSplit(run.plan, run.state, claim), 'Stop copying, and let go of the route');
  if (run.plan.workload) await drain(run, 'the candidate', candidateSlot(run.plan, claim));
}

export async function swapSlots(run: Run, claim: Claim): Promise<void> {
  await write(run, promotionSplit(run.plan, run.state, claim), 'Record the candidate as stable');
}

export async function awaitCandidate(run: Run): Promise<void> {
  const { settings } = run.plan;
  const { path, timeout } = settings.readiness;
  const calls = activities('Wait until the candidate is ready', patienceMs(settings), lasting(timeout));
  const problems = await calls.awaitCandidate(run.target, { path, timeoutMs: timeout, renew: run.state.split });
  if (problems.length === 0) return;
  const reason = `the candidate was not ready within ${formatSetting(timeout)}: ${problems.join('; ')}`;
  run.note('not ready', reason);
  run.abort({ outcome: 'rolled-back', reason });
}

/** Waits for the requests that are still open on a side, so that it can be shut down once the release has ended. */
export async function drain(run: Run, side: string, slot: Slot, renew?: Split): Promise<void> {
  const { settings } = run.plan;
  run.update({ detail: `waiting for the open requests on ${side}` });
  const calls = activities(`Drain ${side}`, patienceMs(settings), lasting(drainMs(run.plan)));
  const open = await calls.drainTraffic(run.target, { slot, timeoutMs: drainMs(run.plan), renew });
  if (open > 0)
    run.note('not drained', `${side} still has ${plural(open, 'open request')} after ${formatSetting(settings.drain)}`);
  else if (run.plan.slots?.blind)
    run.note('drained', `${side} has had ${formatSetting(drainMs(run.plan))} to finish its requests`);
  else run.note('drained', `no request is open on ${side}`);
}

export async function restore(run: Run, claim: Claim, keepPromotion: boolean): Promise<'restored' | 'promoted'> {
  const undo = rollbackSplit(run.plan, run.state, claim);
  const attempt = (summary: string, patience: number): Promise<'restored' | 'promoted'> =>
    activities(summary, patience).restoreTraffic(run.target, undo, { keepPromotion });
  try {
    return await attempt('Send all traffic back to stable', 0);
  } catch (error) {
    // The first try stands alone so that people learn of the trouble now, and not when patience runs out.
    run.note('retrying rollback', reasonOf(error));
    run.update({ detail: `the rollback is not confirmed yet: ${reasonOf(error)}` });
    return attempt('Try again to send all traffic back to stable', patienceMs(run.plan.settings));
  }
}
