import { isCancellation } from '@temporalio/workflow';
import type { WindowRequest } from '../../activities/metrics/activities.js';
import type { Subject } from '../../activities/metrics/provider.js';
import type { WindowResult } from '../../src/analysis/gate/assess.js';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { withPoint } from '../../src/analysis/gate/timeline.js';
import { gateRules } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { StepStatus } from '../../src/release/status.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { activities, isSetback, reasonOf, targetOf } from '../shared/activities.js';
import type { Run } from './run.js';

type Judged = Ruling &
  Pick<WindowResult, 'findings' | 'point'> &
  Partial<Pick<WindowResult, 'stable' | 'candidate' | 'endpoints'>> & { evidence: unknown };

export function subjectOf(plan: ReleasePlan, { stable, candidate }: Claim): Subject {
  const { metrics, version, settings } = plan;
  const backends = candidate && { stable: stable.upstream[0] ?? '', candidate: candidate[0] ?? '' };
  return {
    ...targetOf(plan),
    metrics,
    version,
    stableVersion: stable.version,
    errorStatuses: settings.gate.errorStatuses,
    endpoints: settings.gate.endpoints,
    backends,
    upstreams: { stable: stable.upstream, candidate: candidate ?? plan.candidate },
  };
}

export function windowRequest({ plan, state }: Run): WindowRequest {
  const { evidence, restart } = state;
  return {
    split: state.split as Split,
    rules: gateRules(plan.settings, state),
    evidence,
    restart: restart && { kind: restart.kind, msAgo: Date.now() - restart.at, discard: restart.discard },
  };
}

function carry({ state }: Run, { evidence, endpoints }: Pick<Judged, 'evidence' | 'endpoints'>): void {
  Object.assign(state, { evidence, restart: undefined, endpoints: endpoints ?? state.endpoints });
}

/** Keeps a window's figures for the report, and its evidence for the next window. */
export function keep(
  run: Run,
  step: StepStatus,
  { stable, candidate, findings, point, endpoints, evidence, ...ruling }: Judged,
): Ruling {
  const { state } = run;
  Object.assign(step, { stable, candidate });
  carry(run, { evidence, endpoints });
  state.findings[state.current] = findings;
  if (point) {
    const at = run.secondsAt(Date.now());
    const shiftedAt =
      step.kind === 'shadow' ? run.secondsAt(Date.parse(step.startedAt ?? '')) : state.weights.at(-1)?.at;
    const since = Math.max(state.timeline.at(-1)?.at ?? 0, shiftedAt ?? 0);
    state.timeline = withPoint(state.timeline, {
      at,
      seconds: Number((at - since).toFixed(1)),
      weight: state.weight,
      ...point,
    });
  }
  return ruling;
}

/** A window that could not be judged is a gap in the evidence, unless the route itself was lost. */
export function noData(error: unknown): Ruling {
  if (isCancellation(error) || isSetback(error)) throw error;
  return { verdict: 'wait', reason: `no data: ${reasonOf(error)}`, undecided: true };
}

/** Judges the window that has just ended. */
export async function judgeWindow(run: Run, claim: Claim, step: StepStatus): Promise<Ruling> {
  try {
    const calls = activities(`Judge ${run.stepName}`, 1000);
    return keep(run, step, await calls.judgeWindow(subjectOf(run.plan, claim), windowRequest(run)));
  } catch (error) {
    return noData(error);
  }
}

/** Judges what was served beside other work. That is no part of a step's figures, unless it fails the release. */
export async function lookForHarm(run: Run, claim: Claim, split: Split): Promise<Ruling> {
  const { plan, state, step } = run;
  try {
    const request = { ...windowRequest(run), split };
    const calls = activities('Look for harm', 1000);
    const result = await calls.lookForHarm(subjectOf(plan, claim), request, state.forced !== undefined);
    if (step && result.verdict === 'fail') return keep(run, step, result);
    carry(run, result);
    return { verdict: 'wait', reason: result.reason, undecided: true };
  } catch (error) {
    return noData(error);
  }
}
