// Shared by a drill and its guard.
import { sleep } from '@temporalio/workflow';
import type { FaultTarget } from '../../activities/faults/activities.js';
import type { FaultState } from '../../src/availability/drill/status.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import type { Fault } from '../../src/spec/service/drills.js';
import { activities, failedWith, lasting, reasonOf, targetOf } from '../shared/activities.js';
import type { Shot } from './run.js';

const MIN_PATIENCE_MS = 30_000;
/** More, for a target that is busy with the fault itself: a load balancer may drain an instance for an hour. */
const BUSY_MS = 3_600_000;
const MIN_ATTEMPTS = 4;
const LONGEST_PAUSE_MS = 10_000;
/** How long a call to Kubernetes or AWS that was cut off may yet take effect. */
const API_CALL_MS = 10_000;

type Undone = { from: number; state?: FaultState } | { trouble: string };

export const faultTarget = (plan: DrillPlan, id: string, index: number): FaultTarget => ({
  ...targetOf(plan),
  fault: plan.settings.fault[index] as Fault,
  name: `${id}-${index + 1}`,
  holder: `drill ${plan.name} of ${plan.service}`,
  leaseMs: plan.settings.lease,
});

export const hookTimeout = ({ fault }: FaultTarget): number => (fault.webhook ?? fault.command)?.timeout ?? API_CALL_MS;

/** Gives nothing for a fault that was never injected. `onRetry` is told why an attempt failed. */
export async function undo(
  plan: DrillPlan,
  id: string,
  { aim, state, firedAt = 0 }: Shot,
  index: number,
  onRetry: (why: string, attempt: number) => void,
): Promise<Undone | undefined> {
  if (state !== 'injecting' && state !== 'injected') return undefined;
  const target = faultTarget(plan, id, index);

  async function insist(): Promise<Undone> {
    const giveUpAt = Date.now() + Math.max(MIN_PATIENCE_MS, plan.settings.expect.recoverWithin);
    for (let attempt = 1; ; attempt++) {
      try {
        return await activities('Undo the fault', 0, lasting(hookTimeout(target))).undoFault(target, aim);
      } catch (error) {
        if (attempt >= MIN_ATTEMPTS && Date.now() >= giveUpAt + (failedWith(error, 'conflict') ? BUSY_MS : 0))
          return { trouble: `the undo could not be confirmed: ${reasonOf(error)}` };
        onRetry(reasonOf(error), attempt);
        await sleep(Math.min(LONGEST_PAUSE_MS, 250 * 2 ** attempt), { summary: 'Wait to try the undo again' });
      }
    }
  }

  const first = await insist();
  const { gateway, kubernetes } = target.fault;
  // These refuse a write that comes after their undo. Elsewhere a call that got no answer may still land.
  if (state === 'injected' || 'trouble' in first || gateway || kubernetes) return first;
  await sleep(Math.max(1, firedAt + hookTimeout(target) - Date.now()), { summary: 'Outwait the injection' });
  const second = await insist();
  return 'trouble' in second ? second : first;
}
