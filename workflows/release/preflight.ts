import { ContinueAsNew, isCancellation } from '@temporalio/workflow';
import type { Claim } from '../../src/release/state.js';
import { failedWith, reasonOf } from '../shared/activities.js';
import { waitedForAlerts } from './alerts.js';
import { keepGuarded } from './guard.js';
import { announce } from './notices.js';
import { type Survey, survey } from './preflight-checks.js';
import type { Run } from './run.js';
import { beginRecords } from './shadow.js';
import { setWeight, swapSlots } from './traffic.js';

/** What was found before a wait for alerts may no longer hold after it. */
async function surveyWhenQuiet(run: Run): Promise<Survey> {
  const found = await survey(run.plan);
  let waited = false;
  while (!found.alreadyStable && (await waitedForAlerts(run))) waited = true;
  return waited ? survey(run.plan) : found;
}

/** Returns nothing if this very version is stable already. */
async function claimRoute(run: Run): Promise<Claim | undefined> {
  const { by, reason, traffic } = run.plan;
  const { claim, alreadyStable, warnings } = await surveyWhenQuiet(run);
  if (alreadyStable) {
    if (claim.uneven) await swapSlots(run, { ...claim, candidate: claim.stable.upstream });
    return undefined;
  }

  for (const warning of warnings) run.note('warning', warning);
  run.state.claim = claim;
  await keepGuarded(run, claim);
  await beginRecords(run);
  await setWeight(run, claim, 0);
  const { version, upstream } = claim.stable;
  const found = traffic
    ? `stable is ${version ? `${version} at ` : ''}${upstream.join(', ')}`
    : 'both topics can be read';
  announce(run, 'started', {
    ...run.note('preflight', found),
    reason: `Started by ${by}${reason ? `: ${reason}` : ''}`,
  });
  run.update({ detail: 'waiting until the candidate is ready' });
  return claim;
}

export function refuseToStart(run: Run, error: unknown): never {
  if (isCancellation(error) || error instanceof ContinueAsNew) throw error;
  const code = failedWith(error, 'badInput') ? 'bad-input' : 'unavailable';
  return run.abort({ outcome: 'not-started', error: code, reason: reasonOf(error) });
}

export async function preflight(run: Run): Promise<Claim | undefined> {
  try {
    return await claimRoute(run);
  } catch (error) {
    // The claim landed, and its worker then stayed away. The next write finds the lapse, and mends it.
    return failedWith(error, 'lapsed') ? run.state.claim : refuseToStart(run, error);
  }
}
