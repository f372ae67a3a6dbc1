import { isCancellation } from '@temporalio/workflow';
import type { Subject } from '../../activities/metrics/provider.js';
import type { Ruling } from '../../src/gate/judge.js';
import { gateRules } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { StepStatus } from '../../src/release/status.js';
import { withPoint } from '../../src/release/timeline.js';
import type { Split } from '../../src/spec/admin-api.js';
import { activities, failedWith, reasonOf } from '../calls.js';
import type { Run } from './run.js';

export function subjectOf({ target, plan }: Run, { stable }: Claim): Subject {
  const { metrics, version, settings } = plan;
  return { ...target, metrics, version, stableVersion: stable.version, errorStatuses: settings.gate.errorStatuses };
}

/** Judges the window that has just ended, and keeps its figures for the report. */
export async function judgeWindow(run: Run, claim: Claim, step: StepStatus): Promise<Ruling> {
  const { plan, state } = run;
  const { evidence: carried, restart } = state;
  const request = {
    split: state.split as Split,
    rules: gateRules(plan.settings, step),
    evidence: carried,
    restart: restart && { kind: restart.kind, msAgo: Date.now() - restart.at },
  };
  try {
    const calls = activities(`Judge ${run.stepName}`, 1000);
    const { stable, candidate, findings, point, evidence, ...ruling } = await calls.judgeWindow(
      subjectOf(run, claim),
      request,
    );
    Object.assign(step, { stable, candidate });
    Object.assign(state, { evidence, restart: undefined });
    state.findings[state.current] = findings;
    if (point) {
      const at = run.secondsAt(Date.now());
      const since = Math.max(state.timeline.at(-1)?.at ?? 0, state.weights.at(-1)?.at ?? 0);
      state.timeline = withPoint(state.timeline, {
        at,
        seconds: Number((at - since).toFixed(1)),
        weight: state.weight,
        ...point,
      });
    }
    return ruling;
  } catch (error) {
    if (isCancellation(error) || failedWith(error, 'lapsed') || failedWith(error, 'refused')) throw error;
    return { verdict: 'wait', reason: `no data: ${reasonOf(error)}`, undecided: true };
  }
}
