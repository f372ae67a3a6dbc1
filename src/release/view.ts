// Makes the status and the report of a release. A single release and a leader of waves each reduce their state to a
// `ReleaseView` first.
import { fromRows, neverServed } from '../analysis/gate/endpoints/coverage.js';
import { failAtOf } from '../analysis/gate/limits.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import type { Approval, BaseReleaseState, ReleaseState } from './state.js';
import type { Phase, ReleaseReport, ReleaseStatus, WaveStatus } from './status.js';

/** Where a release stands in its steps. A wave sends this to its leader, so the keys are stored in histories. */
export interface Position extends Pick<ReleaseState, 'stage' | 'weight' | 'steps' | 'current' | 'paused' | 'forced'> {
  readonly approval: Approval;
}

export interface ReleaseView extends BaseReleaseState, Position, Pick<ReleaseState, 'final'> {
  readonly previousVersion?: string;
  readonly waves?: WaveStatus[];
}

export const viewOf = (state: ReleaseState): ReleaseView => ({
  ...state,
  approval: state.step.approval,
  previousVersion: state.claim?.stable.version ?? undefined,
});

function phaseOf(view: ReleaseView): Phase {
  if (view.ending) return view.ending.outcome;
  if (view.stage === 'promoting' || view.stage === 'rolling-back') return view.stage;
  if (view.paused) return 'paused';
  if (view.approval === 'waiting') return 'awaiting-approval';
  return view.steps[view.current]?.kind ?? 'preflight';
}

export function statusOf({ service, version, wave }: ReleasePlan, view: ReleaseView): ReleaseStatus {
  const { ending } = view;
  const endpoints = view.endpoints && fromRows(view.endpoints);
  const isInStep = !ending && view.stage === 'running';
  return {
    service,
    version,
    wave: wave?.name,
    outcome: ending?.outcome,
    reason: ending?.reason ?? view.detail,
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
    ...(uncompared && { uncompared }),
  };
}
