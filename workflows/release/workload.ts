// What a release does to the instances behind its router.
import { isCancellation, sleep } from '@temporalio/workflow';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { formatDuration, formatSetting, plural } from '../../src/common/format.js';
import { LATE_MS, patienceMs, windowMs } from '../../src/release/moves.js';
import { comingShare } from '../../src/release/sizing.js';
import type { Claim, Growth } from '../../src/release/state.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import { activities, failedWith, isSetback, reasonOf } from '../shared/activities.js';
import { keepGuarded } from './guard.js';
import { keepHistoryShort } from './housekeeping.js';
import type { Run } from './run.js';

/** While no user is on the candidate, it is looked at this often at the least. */
const STARTING_MS = 3000;

function giveUp(run: Run, reason: string): never {
  if (run.step?.state === 'running') run.step.state = 'failed';
  run.note('not ready', reason);
  return run.abort({ outcome: 'rolled-back', reason });
}

/** Returns what the candidate still lacks. An API that is away is one such thing, and no reason to stop at once. */
async function look(run: Run, growth: Growth, coming: number, renew: boolean): Promise<string | undefined> {
  const { plan, state } = run;
  try {
    const least = { ...growth.sizes, whole: Math.max(growth.sizes.whole, state.need ?? 0) };
    const tending = { split: state.split as Split, image: plan.image ?? '', sizes: least, coming, renew };
    const { sizes, ready, lacking, fault } = await activities('Size both slots', 1000).tendWorkload(
      run.target,
      tending,
    );
    if (fault) giveUp(run, fault);
    if (ready === 0 && state.weight > 0) giveUp(run, `the candidate has no ready instance left: ${lacking}`);
    if (sizes.candidate > growth.sizes.candidate) {
      run.note(
        'growing',
        `the candidate gets ${plural(sizes.candidate, 'instance')}, of the ${sizes.whole} that all traffic needs`,
      );
      growth.readySince = undefined;
    }
    growth.sizes = sizes;
    return lacking;
  } catch (error) {
    if (isCancellation(error) || isSetback(error) || failedWith(error, 'badInput')) throw error;
    return reasonOf(error);
  }
}

/**
 * Grows the candidate for the move that comes next, and rules to wait until it has been ready for as long as the
 * proxies need. The time that it is not ready adds up over the step, so that flapping cannot put off the deadline.
 */
export async function tend(run: Run, claim: Claim, { renew = false } = {}): Promise<Ruling | undefined> {
  const { plan, state } = run;
  if (!plan.workload) return undefined;
  state.growth ??= { sizes: { whole: claim.size ?? 1, candidate: 0 }, shortMs: 0, lookedAt: Date.now(), readyFor: -1 };
  const { growth } = state;
  const coming = comingShare(state);
  const lacking = await look(run, growth, coming, renew);
  const now = Date.now();
  growth.readySince = lacking ? undefined : (growth.readySince ?? now);
  const settling = (plan.slots?.settleMs ?? 0) - (now - (growth.readySince ?? now));
  const steady = !lacking && settling <= 0;
  if (!steady) growth.shortMs += Math.min(now - growth.lookedAt, windowMs(plan.settings) + LATE_MS);
  Object.assign(growth, { lookedAt: now, readyFor: steady ? coming : -1 });
  if (steady) return undefined;

  const reason = lacking ?? `the candidate is ready; the proxies get ${formatDuration(settling)} more to learn of it`;
  if (lacking && growth.shortMs >= plan.workload.timeout) {
    giveUp(run, `the candidate was not steadily ready within ${formatSetting(plan.workload.timeout)}: ${lacking}`);
  }
  return { verdict: 'wait', reason, undecided: false };
}

export const isGrown = ({ plan, state }: Run): boolean =>
  !plan.workload || (state.growth?.readyFor ?? -1) >= comingShare(state);

/** Within a step the candidate grows while it is judged. This waits where there is no step, or it is being skipped. */
export async function growCandidate(run: Run, claim: Claim, { afresh = false } = {}): Promise<void> {
  const { plan, state } = run;
  if (afresh && state.growth) Object.assign(state.growth, { readyFor: -1, lookedAt: Date.now() });
  while (!isGrown(run)) {
    await keepGuarded(run, claim);
    const ruling = await tend(run, claim, { renew: true });
    if (!ruling) continue;
    run.update({ detail: ruling.reason });
    await sleep(Math.min(windowMs(plan.settings), STARTING_MS), { summary: 'Wait for the candidate to grow' });
    await keepHistoryShort(run);
  }
}

/** The outcome stands whether or not this works: a slot that is left running costs money, and drops nothing. */
export async function settleWorkload(run: Run, claim: Claim | undefined): Promise<void> {
  const { plan, state } = run;
  if (!claim || !state.growth) return;
  run.update({ detail: 'shrinking the slot that has no traffic' });
  try {
    const calls = activities('Shrink the slot that has no traffic', patienceMs(plan.settings));
    run.note('resized', await calls.settleWorkload(run.target, { owner: state.id, epoch: claim.epoch }));
  } catch (error) {
    run.note('not resized', `both slots may still be held at their size: ${reasonOf(error)}`);
  }
}
