// Decides what a release does about a window's verdict, and what must agree before it leaves a step.
import type { Verdict } from '../analysis/gate/judge.js';
import type { ReleaseSettings } from '../spec/service/spec.js';
import type { Webhook } from '../spec/service/webhooks.js';
import { isShadowOnly, type ReleaseState } from './state.js';

export type StepDecision =
  'stay' | 'advance' | 'ask-approval' | 'fail' | 'give-up' | 'pause-failed' | 'pause-undecided';

/** A point in a release at which webhooks are asked, and at which an approval may be needed. */
export type WebhookMoment = Webhook['when'][number];

/** Returns the moments that leaving the present step amounts to. The shadow phase counts as one step, the bake as none. */
export function momentsOnLeaving({ steps, current }: Pick<ReleaseState, 'steps' | 'current'>): WebhookMoment[] {
  if (current < 0) return ['start'];
  const kind = steps[current]?.kind;
  const nextKind = steps[current + 1]?.kind;
  if (kind === 'shadow') return nextKind === 'shadow' ? [] : ['step'];
  if (kind === 'canary' || kind === 'preview') return nextKind === 'canary' ? ['step'] : ['step', 'promotion'];
  return [];
}

/** Identifies a webhook's answer at one moment of the step at `index`. */
export const webhookKey = (when: WebhookMoment, index: number, name: string): string => `${when}_${index + 1}_${name}`;

function needsApproval({ approval }: ReleaseSettings, state: ReleaseState): boolean {
  if (approval === 'none' || isShadowOnly(state) || state.step.approval !== 'none') return false;
  return momentsOnLeaving(state).includes(approval === 'steps' ? 'step' : 'promotion');
}

/** Returns the webhooks that must pass before the release leaves the present step, in the order of their moments. */
export function webhooksDue(
  settings: ReleaseSettings,
  state: ReleaseState,
): { when: WebhookMoment; webhooks: Webhook[] }[] {
  return momentsOnLeaving(state)
    .map((when) => ({ when, webhooks: settings.webhooks.filter((webhook) => webhook.when.includes(when)) }))
    .filter(({ webhooks }) => webhooks.length > 0);
}

/** Whether the release's next move sends more users to the candidate. */
export function raisesWeightNext({ steps, current, forced, weight }: ReleaseState): boolean {
  if (isShadowOnly({ steps })) return false;
  return (forced ? 100 : (steps[current + 1]?.weight ?? 100)) > weight;
}

/** Returns why the release may not make its next move, if a freeze or its schedule forbids that. */
export function frozenReason(state: ReleaseState): string | undefined {
  const applies = !state.override && state.stage === 'running' && (raisesWeightNext(state) || !state.claim);
  return applies ? state.freeze?.blocker?.reason : undefined;
}

/** Like `frozenReason`, for a promotion that is forced now. */
export const promotionFrozenReason = (state: ReleaseState): string | undefined =>
  frozenReason({ ...state, forced: 'now' });

/** Whether the release is waiting for a person, for other waves or for a freeze. The step's timeout does not run meanwhile. */
export function isOnHold(state: ReleaseState): boolean {
  const { paused, step, wave } = state;
  return (
    paused ||
    step.approval === 'waiting' ||
    step.soaked === true ||
    wave.heldUp === true ||
    frozenReason(state) !== undefined
  );
}

/** Whether a failure ends the release, and does not wait for a person. */
export const rollsBackByItself = ({ gate, onMismatch }: ReleaseSettings, onlyDifferences?: boolean): boolean =>
  gate.autoRollback && !(onlyDifferences && onMismatch === 'pause');

/** Decides what follows a verdict. With automatic rollback, a failure outranks every hold and a forced promotion. */
export function decide(
  settings: ReleaseSettings,
  state: ReleaseState,
  verdict: Verdict,
  onlyDifferences?: boolean,
): StepDecision {
  const { autoRollback } = settings.gate;
  if (verdict === 'fail' && rollsBackByItself(settings, onlyDifferences)) return 'fail';
  if (state.forced || state.step.failed) return 'stay';
  if (verdict === 'fail') return 'pause-failed';
  if (isOnHold(state)) return 'stay';
  if (verdict === 'pass') return needsApproval(settings, state) ? 'ask-approval' : 'advance';
  if (state.step.undecidedMs < settings.timeout) return 'stay';
  return settings.onInconclusive === 'pause' || !autoRollback ? 'pause-undecided' : 'give-up';
}

/** Returns the percentage of traffic, copied or served, that the candidate must be ready for before the next shift. */
export function upcomingPercent({ steps, current, forced, wantedPercent = 0 }: ReleaseState): number {
  const step = steps[current];
  const next = steps[current + 1];
  const isPromotionNext = forced || (!next && step?.kind !== 'shadow');
  if (isPromotionNext) return 100;
  // A preview is of the whole new version, and one switch follows it.
  if (next?.kind === 'preview') return 100;
  return Math.max(wantedPercent, step?.percent ?? 0, next?.percent ?? next?.weight ?? 0);
}
