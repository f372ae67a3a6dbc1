import { setTimeout as sleep } from 'node:timers/promises';
import { cancellationSignal } from '@temporalio/activity';
import type { FaultState, FaultTargets } from '../../src/availability/drill/status.js';
import { messageOf } from '../../src/common/errors.js';
import type { FaultTarget, Injector } from './injector.js';

const POLL_MS = 250;
const SLOWEST_POLL_MS = 5000;

export type { FaultTarget };

export interface FaultAdapters {
  injectorFor(target: FaultTarget): Injector;
}

/** Times are on the worker's clock, as those of the probes are. */
export interface FaultActivities {
  aimFault(target: FaultTarget): Promise<FaultTargets>;
  injectFault(target: FaultTarget, selection: FaultTargets): Promise<{ from: number; to: number }>;
  tendFault(target: FaultTarget, selection: FaultTargets): Promise<FaultState>;
  undoFault(target: FaultTarget, selection: FaultTargets): Promise<{ from: number; state?: FaultState }>;
  /**
   * Waits for the target to recover. Returns when it did, if it had to be waited for, or what was still wrong when the
   * time ran out.
   */
  awaitRecovery(
    target: FaultTarget,
    selection: FaultTargets,
    timeoutMs: number,
  ): Promise<{ at?: number; problem?: string }>;
}

export function faultActivities({ injectorFor }: FaultAdapters): FaultActivities {
  return {
    aimFault: (target) => injectorFor(target).selectTargets(),

    async injectFault(target, selection) {
      const from = Date.now();
      await injectorFor(target).inject(selection);
      return { from, to: Date.now() };
    },

    tendFault: (target, selection) => injectorFor(target).observe(selection),

    async undoFault(target, selection) {
      const from = Date.now();
      return { from, state: await injectorFor(target).undo(selection) };
    },

    async awaitRecovery(target, selection, timeoutMs) {
      const startedAt = Date.now();
      for (let waited = false; ; waited = true) {
        const problem = await injectorFor(target).whyNotRecovered(selection).catch(messageOf);
        const elapsed = Date.now() - startedAt;
        if (!problem) return waited ? { at: Date.now() } : {};
        if (elapsed >= timeoutMs) return { problem };
        await sleep(Math.min(SLOWEST_POLL_MS, Math.max(POLL_MS, elapsed / 20)), undefined, {
          signal: cancellationSignal(),
        });
      }
    },
  };
}
