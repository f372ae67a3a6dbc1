import type { GateRules, Verdict } from '../gate/judge.js';
import type { ReleaseSettings } from '../spec/service.js';
import type { ReleaseState } from './state.js';
import type { StepStatus } from './status.js';

export type Move = 'stay' | 'advance' | 'ask-approval' | 'fail' | 'give-up' | 'pause';

function needsApproval({ approval }: ReleaseSettings, { steps, current }: ReleaseState): boolean {
  if (approval === 'none' || steps[current]?.kind !== 'canary') return false;
  return approval === 'steps' || steps[current + 1]?.kind !== 'canary';
}

/** What follows a verdict. A failure comes before every hold and every command but rollback. */
export function nextMove(settings: ReleaseSettings, state: ReleaseState, verdict: Verdict): Move {
  if (verdict === 'fail') return 'fail';
  if (state.forced || isHeld(state)) return 'stay';
  if (verdict === 'pass')
    return state.approval === 'none' && needsApproval(settings, state) ? 'ask-approval' : 'advance';
  if (state.undecidedMs < settings.timeout) return 'stay';
  return settings.onInconclusive === 'pause' ? 'pause' : 'give-up';
}

/** Whether the release is waiting for a person. Its timeout does not run meanwhile. */
export const isHeld = ({ paused, approval }: ReleaseState): boolean => paused || approval === 'waiting';

/** Each window renews the lease, so a short lease shortens the window. */
export const windowMs = ({ window, lease }: ReleaseSettings): number => Math.min(window, Math.round(lease / 3));

/** How long a router that cannot be reached is tried again. */
export const patienceMs = ({ lease }: ReleaseSettings): number => Math.min(Math.max(lease, 30_000), 600_000);

export function gateRules({ canary, bake }: ReleaseSettings, { kind }: StepStatus): GateRules {
  const bakeMs = bake + (canary.steps.includes(100) ? canary.hold : 0);
  return {
    steps: canary.steps,
    holdSeconds: (kind === 'bake' ? bakeMs : canary.hold) / 1000,
    warmupSeconds: canary.warmup / 1000,
  };
}
