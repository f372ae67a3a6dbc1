// Makes the status and the report of a release. A single release and a leader of waves each reduce their state to a
// `ReleaseView` first.
import { causesOf } from '../analysis/causes/causes.js';
import { fromRows, neverServed } from '../analysis/gate/endpoints/coverage.js';
import { failAtOf } from '../analysis/gate/limits.js';
import { sum } from '../common/lists.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import { acceptancesOf, differencesStatusOf } from './acceptance.js';
import { frozenReason, promotionFrozenReason } from './decision.js';
import type { Approval, BaseReleaseState, ReleaseState } from './state.js';
import type { Phase, ReleaseReport, ReleaseStatus, WaveStatus } from './status.js';

/** Where a release stands in its steps. A wave sends this to its leader, so the keys are stored in histories. */
export interface Position extends Pick<ReleaseState, 'stage' | 'weight' | 'steps' | 'current' | 'paused' | 'forced'> {
  readonly approval: Approval;
  /** Why the weight may not rise, if a freeze or the schedule forbids it. */
  readonly frozen?: string;
  /** Why a forced promotion would need an override. It is also set in a step whose next move raises no weight. */
  readonly promotionFrozen?: string;
}

export interface ReleaseView extends BaseReleaseState, Position, Pick<ReleaseState, 'final'> {
  readonly previousVersion?: string;
  readonly waves?: WaveStatus[];
}

export const viewOf = (state: ReleaseState): ReleaseView => ({
  ...state,
  approval: state.step.approval,
  frozen: frozenReason(state),
  promotionFrozen: promotionFrozenReason(state),
  previousVersion: state.claim?.stable.version ?? undefined,
});

function phaseOf(view: ReleaseView): Phase {
  if (view.ending) return view.ending.outcome;
  if (view.stage === 'promoting' || view.stage === 'rolling-back') return view.stage;
  if (view.paused) return 'paused';
  if (view.approval === 'waiting') return 'awaiting-approval';
  if (view.frozen) return 'frozen';
  const step = view.steps[view.current];
  return step?.replay ? 'replay' : (step?.kind ?? 'preflight');
}

/** Returns how much of a release's evidence was replayed, and how much was live. */
export function evidenceOf({ replay, steps }: Pick<ReleaseView, 'replay' | 'steps'>): ReleaseStatus['evidence'] {
  const live = sum(steps.map((step) => (step.replay ? 0 : (step.candidate?.requests ?? 0))));
  return replay && { replayed: replay.replayed, distinct: replay.distinct, live };
}

function reasonOf({ ending, frozen, detail, stage }: ReleaseView): string {
  if (ending) return ending.reason;
  return frozen && stage === 'running' && !detail.includes(frozen) ? `${frozen}; ${detail}` : detail;
}

export function statusOf(plan: ReleasePlan, view: ReleaseView): ReleaseStatus {
  const { service, version, wave, commit, url, labels, oneWay, revert } = plan;
  const { ending } = view;
  const endpoints = view.endpoints && fromRows(view.endpoints);
  const isInStep = !ending && view.stage === 'running';
  return {
    service,
    version,
    wave: wave?.name,
    outcome: ending?.outcome,
    reason: reasonOf(view),
    error: ending?.error,
    phase: phaseOf(view),
    weight: view.weight,
    percent: isInStep ? view.steps[view.current]?.percent : undefined,
    step: view.current + 1,
    id: view.id,
    previousVersion: view.previousVersion,
    startedAt: view.startedAt,
    endedAt: ending?.at,
    waves: view.waves,
    steps: [...view.steps],
    ...(endpoints && { endpoints, neverServed: neverServed(endpoints) }),
    evidence: evidenceOf(view),
    differences: differencesStatusOf(view),
    skipped: view.skipped && [...view.skipped],
    override: view.override,
    hooks: view.hooks && [...view.hooks],
    oneWay,
    revertedFrom: revert?.from,
    commit,
    url,
    labels,
    audit: [...view.audit],
  };
}

export function reportOf(plan: ReleasePlan, view: ReleaseView): ReleaseReport {
  const uncompared = plan.settings.shadow?.http && (plan.waves ?? [plan]).some(({ slots }) => slots?.blind);
  return {
    ...statusOf(plan, view),
    failAt: failAtOf(plan.settings.gate),
    weights: [...view.weights],
    timeline: [...view.timeline],
    findings: [...view.findings],
    shadow: view.shadow,
    causes: view.shadow?.changes && causesOf(view.shadow.changes),
    acceptedCauses:
      view.accepted && acceptancesOf(view).map(({ changes, ...rest }) => ({ ...rest, causes: causesOf(changes) })),
    ...(uncompared && { uncompared }),
  };
}
