// Every way in which a scaler's state changes. Each function returns the next state, and leaves its argument as it is.
import { type AuditEntry, recordAuditEntry } from '../../runs/audit.js';
import type { AutoscalePlan } from '../../spec/plan/autoscale.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { Decision } from '../engine/decision.js';
import { targetIn } from './snapshot.js';
import { sourcesAfter } from './sources.js';
import type { Override, ScaleResult, ScalerState, ScalingSnapshot, SourceState, TargetView } from './state.js';
import { withTimelineEntry } from './timeline.js';

const KEPT_AUDIT_ENTRIES = 200;
/** An alert fires after this many rounds in a row with a problem. */
const ALERT_AFTER = 3;
/** Resolving takes longer, so that a GitOps tool which reverts the target every few minutes causes one alert. */
const RESOLVE_AFTER = 10;

export function withAuditEntry(state: ScalerState, entry: Omit<AuditEntry, 'n'>): ScalerState {
  const next = { ...state, audit: state.audit.slice(-KEPT_AUDIT_ENTRIES) };
  recordAuditEntry(next, entry);
  return next;
}

export const withPause = (state: ScalerState, by: string): ScalerState => ({
  ...state,
  paused: `paused by ${by}`,
  override: undefined,
});

export const withOverride = (state: ScalerState, override: Override | undefined): ScalerState => ({
  ...state,
  override,
});

/** Ends both a pause and an override. */
export const afterResume = (state: ScalerState): ScalerState => ({ ...state, paused: undefined, override: undefined });

/** Starts from an earlier scaler's state. What that one learned still holds, but its commands and last round do not. */
export const afterRestart = (state: ScalerState): ScalerState => ({
  ...afterResume(state),
  latest: undefined,
  left: undefined,
});

/** Records a plan that has passed its checks. A scaler that only recommends has no use for a pause or an override. */
export const withPlan = (state: ScalerState, plan: AutoscalePlan, warnings: string[]): ScalerState => ({
  ...(plan.mode === 'recommend' ? afterResume(state) : state),
  plan,
  warnings,
});

export const withoutDecision = (state: ScalerState): ScalerState => ({ ...state, latest: undefined });

export const withoutTarget = (state: ScalerState): ScalerState => ({
  ...state,
  target: undefined,
  left: undefined,
  ownFloor: undefined,
});

/** Replaces the sources with those of a new plan, and drops the cursors of the old ones. */
export const withSources = (state: ScalerState, sources: ScalerState['sources']): ScalerState => ({
  ...state,
  sources,
  cursors: {},
});

/** Records how far a metric has been backfilled, or when to try again. */
export const afterBackfill = (
  state: ScalerState,
  metric: string,
  progress: Pick<SourceState, 'upTo'> | Pick<SourceState, 'retryAt'>,
): ScalerState => ({
  ...state,
  sources: { ...state.sources, [metric]: { ...(state.sources[metric] as SourceState), ...progress } },
});

/** Accepts a borrowed floor that someone else has changed as its owner's new floor. */
export const afterDrift = (state: ScalerState, target: TargetView | undefined): ScalerState =>
  state.ownFloor === undefined ? state : { ...state, ownFloor: target?.current };

/**
 * Records the owner's floor, if the scaler borrows one. Raising the floor hides the owner's value, so the one on record
 * wins over the one that was read, unless the platform keeps the owner's value apart, as `floor`.
 */
export const withOwnFloor = (state: ScalerState, target: TargetView | undefined): ScalerState =>
  target?.ownFloor === undefined ? state : { ...state, ownFloor: target.floor ?? state.ownFloor ?? target.ownFloor };

export const afterFloorRestored = (state: ScalerState, floor: number): ScalerState => ({
  ...state,
  ownFloor: undefined,
  target: state.target && { ...state.target, current: floor },
});

/** Records what a round read and decided, before it acts. */
export function afterDecision(
  state: ScalerState,
  policy: ScalingPolicy,
  time: number,
  snapshot: ScalingSnapshot,
  decision: Decision,
): ScalerState {
  const target = targetIn(snapshot);
  const replicas = state.override?.replicas ?? decision.replicas;
  return {
    ...state,
    sources: sourcesAfter(state.sources, policy, snapshot.readings, time),
    timeline: withTimelineEntry(state.timeline, time, decision, replicas, target?.current),
    counts: { ...state.counts, decisions: state.counts.decisions + 1 },
    cursors: snapshot.cursors,
    holder: snapshot.holder,
    target: target ?? state.target,
    left: target && { name: target.name, value: target.current },
  };
}

export const afterScaling = (state: ScalerState, { name, from, to }: ScaleResult): ScalerState => ({
  ...state,
  left: { name, value: to },
  target: state.target && { ...state.target, name, current: to },
  counts: { ...state.counts, changes: state.counts.changes + Number(from !== to) },
});

/** Forgets the target's value, since a write that failed may still have landed. It must not look like drift. */
export const afterFailedScaling = (state: ScalerState): ScalerState => ({ ...state, left: undefined });

/** Records the decision of a round that has ended, for the status to show. */
export const afterRound = (state: ScalerState, latest: ScalerState['latest'], roundAt: string): ScalerState => ({
  ...state,
  latest,
  roundAt,
});

/** Records a round's problems, and opens or resolves the alert. An `urgent` problem opens it at once. */
export function withProblems(state: ScalerState, problems: string[], urgent: boolean): ScalerState {
  const hasProblems = problems.length > 0;
  const hadProblems = state.troubles.length > 0;
  const streak = hasProblems === hadProblems ? state.streak + 1 : 1;
  const counts = { ...state.counts, failures: state.counts.failures + Number(hasProblems) };
  const next = { ...state, troubles: problems, streak, counts };
  if (hasProblems && !state.alert && (urgent || streak >= ALERT_AFTER)) {
    const n = state.alertCount + 1;
    return { ...next, alertCount: n, alert: { n, reason: problems.join('; ') } };
  }
  return !hasProblems && streak >= RESOLVE_AFTER ? { ...next, alert: undefined } : next;
}
