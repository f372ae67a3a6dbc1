// Undoes one fault. Both a drill and its guard use this.
import { sleep } from '@temporalio/workflow';
import type { FaultTarget } from '../../activities/faults/activities.js';
import { refusesLateInjection } from '../../src/availability/drill/fault-kinds.js';
import type { FaultState } from '../../src/availability/drill/status.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import type { Fault } from '../../src/spec/service/drills.js';
import { activities, failedWith, reasonOf, targetOf, withStartToClose } from '../shared/activities.js';
import { type FaultInjection, mayBeInEffect } from './run.js';

const MIN_RETRY_BUDGET_MS = 30_000;
/** Extra time for a target that is still busy with the fault: a load balancer may drain an instance for an hour. */
const BUSY_TARGET_MS = 3_600_000;
const MIN_ATTEMPTS = 4;
const MAX_RETRY_INTERVAL_MS = 10_000;
/** How long after it was made a call to a platform's API may still take effect, even if it was cut off. */
const API_CALL_MS = 10_000;

/** `from` is the time at which the undo began. */
type UndoResult = { from: number; state?: FaultState } | { problem: string };

export const faultTarget = (plan: DrillPlan, id: string, index: number): FaultTarget => ({
  ...targetOf(plan),
  fault: plan.settings.fault[index] as Fault,
  name: `${id}-${index + 1}`,
  holder: `drill ${plan.name} of ${plan.service}`,
  leaseMs: plan.settings.lease,
});

/** Returns how long a call that injects or undoes this fault may take. */
export const callTimeoutMs = ({ fault }: FaultTarget): number =>
  (fault.webhook ?? fault.command)?.timeout ?? API_CALL_MS;

/** Undoes a fault, with retries. It returns undefined if there is nothing to undo. `onRetry` hears of each failure. */
export async function undoFault(
  plan: DrillPlan,
  id: string,
  injection: FaultInjection,
  index: number,
  onRetry?: (why: string, attempt: number) => void,
): Promise<UndoResult | undefined> {
  if (!mayBeInEffect(injection)) return undefined;
  const { aim, state, firedAt = 0 } = injection;
  const target = faultTarget(plan, id, index);

  async function undoWithRetries(): Promise<UndoResult> {
    const giveUpAt = Date.now() + Math.max(MIN_RETRY_BUDGET_MS, plan.settings.expect.recoverWithin);
    for (let attempt = 1; ; attempt++) {
      try {
        return await activities('Undo the fault', 0, withStartToClose(callTimeoutMs(target))).undoFault(target, aim);
      } catch (error) {
        const deadline = giveUpAt + (failedWith(error, 'conflict') ? BUSY_TARGET_MS : 0);
        if (attempt >= MIN_ATTEMPTS && Date.now() >= deadline) {
          return { problem: `the undo could not be confirmed: ${reasonOf(error)}` };
        }
        onRetry?.(reasonOf(error), attempt);
        await sleep(Math.min(MAX_RETRY_INTERVAL_MS, 250 * 2 ** attempt), { summary: 'Wait to try the undo again' });
      }
    }
  }

  const first = await undoWithRetries();
  // Some kinds of fault refuse an injection that arrives after its undo. With the others, an injection that got no
  // answer may still land, so the undo is repeated once it no longer can.
  if (state === 'injected' || 'problem' in first || refusesLateInjection(target.fault)) return first;
  await sleep(Math.max(1, firedAt + callTimeoutMs(target) - Date.now()), { summary: 'Outwait the injection' });
  const second = await undoWithRetries();
  return 'problem' in second ? second : first;
}
