import { fromRows, listEndpoints, neverServed } from '../analysis/gate/endpoints/coverage.js';
import type { Verdict } from '../analysis/gate/judge.js';
import type { GateRules } from '../analysis/gate/limits.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import type { ReleaseSettings } from '../spec/service/spec.js';
import type { Webhook } from '../spec/service/webhooks.js';
import type { ReleaseState } from './state.js';

/** A window that took longer than planned by more than this was mostly an outage of ours, and is not held against the candidate. */
export const LATE_MS = 30_000;

export type Move = 'stay' | 'advance' | 'ask-approval' | 'fail' | 'give-up' | 'pause-failed' | 'pause-undecided';
type Moment = Webhook['when'][number];

/** What leaving the present step amounts to. The whole shadow phase counts as one step, and the bake as none. */
function momentsOf({ steps, current }: ReleaseState): Moment[] {
  if (current < 0) return ['start'];
  if (steps[current]?.kind === 'shadow') return steps[current + 1]?.kind === 'shadow' ? [] : ['step'];
  if (steps[current]?.kind !== 'canary') return [];
  return steps[current + 1]?.kind === 'canary' ? ['step'] : ['step', 'promotion'];
}

export const isShadowOnly = ({ steps }: ReleaseState): boolean => steps.at(-1)?.kind === 'shadow';

function needsApproval({ approval }: ReleaseSettings, state: ReleaseState): boolean {
  return (
    approval !== 'none' &&
    !isShadowOnly(state) &&
    momentsOf(state).includes(approval === 'steps' ? 'step' : 'promotion')
  );
}

export function webhooksDue(settings: ReleaseSettings, state: ReleaseState): { when: Moment; webhooks: Webhook[] }[] {
  return momentsOf(state)
    .map((when) => ({ when, webhooks: settings.webhooks.filter((webhook) => webhook.when.includes(when)) }))
    .filter(({ webhooks }) => webhooks.length > 0);
}

/** What follows a verdict. A failure comes before every hold and every command but rollback. */
export function nextMove(settings: ReleaseSettings, state: ReleaseState, verdict: Verdict): Move {
  const { autoRollback } = settings.gate;
  if (verdict === 'fail' && autoRollback) return 'fail';
  if (state.forced || state.failed) return 'stay';
  if (verdict === 'fail') return 'pause-failed';
  if (isHeld(state)) return 'stay';
  if (verdict === 'pass')
    return state.approval === 'none' && needsApproval(settings, state) ? 'ask-approval' : 'advance';
  if (state.undecidedMs < settings.timeout) return 'stay';
  return settings.onInconclusive === 'pause' || !autoRollback ? 'pause-undecided' : 'give-up';
}

/** Whether the release is waiting for a person, or for other waves. Its timeout does not run meanwhile. */
export const isHeld = ({ paused, approval, soaked = false, heldUp = false }: ReleaseState): boolean =>
  paused || approval === 'waiting' || soaked || heldUp;

/** Each window renews the lease, so a short lease shortens the window. */
export const windowMs = ({ window, lease }: ReleaseSettings): number => Math.min(window, Math.round(lease / 3));

/**
 * How long to wait between looks at a candidate while the release has been busy for `busyMs`. The looks thin out, so
 * that a drain of an hour fits into one history. Only the gateway's own counts are fresher than a window.
 */
export function watchEveryMs({ settings, metrics }: ReleasePlan, busyMs: number): number {
  const window = windowMs(settings);
  const shortest = metrics?.prometheus || metrics?.cloudwatch ? window : Math.min(window, 2000);
  return Math.round(Math.min(Math.max(shortest, busyMs / 15), Math.max(window, 12_000)));
}

/** How long a router that cannot be reached is tried again. */
export const patienceMs = ({ lease }: ReleaseSettings): number => Math.min(Math.max(lease, 30_000), 600_000);

/** The rules for the step in progress. */
export function gateRules(
  { shadow, canary, bake, gate }: ReleaseSettings,
  { steps, current, claim }: ReleaseState,
): GateRules {
  const kind = steps[current]?.kind;
  const { tolerance, falseAlarmRate, minRequests, limits, endpoints } = gate;
  const rules = {
    tolerance,
    falseAlarmRate,
    minRequests,
    endpoints,
    limits: claim?.budgets ? { ...limits, budgets: claim.budgets } : limits,
    steps: canary.steps,
    warmupSeconds: canary.warmup / 1000,
  };
  if (shadow && kind === 'shadow') {
    // As planned, so that the last step is strict whatever percentage a person has set.
    const smallerBy = Math.max(...shadow.steps) / (shadow.steps[current] as number);
    return { ...rules, holdSeconds: shadow.hold / 1000, smallerBy };
  }
  const bakeMs = bake + (canary.steps.includes(100) ? canary.hold : 0);
  return { ...rules, holdSeconds: (kind === 'bake' ? bakeMs : canary.hold) / 1000 };
}

function howItPassed(state: ReleaseState): string {
  const passed = isShadowOnly(state) ? 'the candidate passed its shadow phase' : 'the candidate passed';
  if (state.overruled) return state.forced ?? `${passed}, after a failure was overruled`;
  return state.forced ?? (isShadowOnly(state) ? `${passed}: ${state.detail}` : `${passed} every gate`);
}

export function whyItPassed(state: ReleaseState): string {
  const unserved = neverServed(fromRows(state.endpoints ?? []));
  return howItPassed(state) + (unserved.length > 0 ? `; it never served ${listEndpoints(unserved)}` : '');
}

/** A router that cannot count open requests is given the whole time, after its proxies have had theirs. */
export const drainMs = ({ settings, slots }: ReleasePlan): number => settings.drain + (slots?.settleMs ?? 0);
