// Judges one window of the step in progress, whether that is a shadow step, a canary step or the bake.

import type { ShadowRequest } from '../../activities/shadow/window.js';
import type { StepWindow, StepWindowResult } from '../../activities/windows/activities.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { waitForTime } from '../../src/analysis/gate/verdict.js';
import { toSignificantFigures } from '../../src/common/format.js';
import { acceptedDifferences } from '../../src/release/acceptance.js';
import { recordShadowWindow, type WindowFigures } from '../../src/release/transitions/evidence.js';
import { activities, withStartToClose } from '../shared/activities.js';
import { keepWindow, metricsTargetOf, noDataVerdict, windowRequest } from './gate.js';
import { compressesAndWatches } from './patches.js';
import { WINDOW_RETRY_BUDGET_MS } from './retry-budgets.js';
import type { ReleaseRun } from './run.js';
import { mirroredTarget, shadowRequest } from './shadow.js';

export function stepWindowOf(run: ReleaseRun): StepWindow {
  if (run.currentStep?.kind === 'shadow')
    return { kind: 'shadow', target: mirroredTarget(run), request: shadowRequest(run) };
  return { kind: 'canary', target: metricsTargetOf(run.plan, run.claim), request: windowRequest(run) };
}

/** Returns a window's point on the report's charts. A shadow step adds its percentage and its share of mismatches. */
export function pointOf(
  { currentStep }: ReleaseRun,
  { point, mismatch }: Pick<StepWindowResult, 'point' | 'mismatch'>,
): WindowFigures['point'] {
  if (!point || currentStep?.kind !== 'shadow') return point;
  const shadow = { percent: currentStep.percent ?? 0, mismatch: mismatch && toSignificantFigures(mismatch, 3) };
  return { ...point, shadow };
}

/** Keeps the result of a window that ended at the time `at`, and returns its verdict. */
export function keepStepWindow(run: ReleaseRun, result: StepWindowResult, at: number): GateResult {
  // A window that was being judged when an `accept` came still counts the accepted differences.
  const isOutdated = (result.acceptedCount ?? Infinity) < acceptedDifferences(run.state).length;
  if (run.currentStep?.kind === 'shadow')
    run.apply(recordShadowWindow, isOutdated ? { ...result, summary: undefined } : result);
  const verdict = keepWindow(run, { ...result, point: pointOf(run, result) }, at);
  return isOutdated && verdict.onlyDifferences ? waitForTime(run.state.detail) : verdict;
}

function callJudge(run: ReleaseRun, window: StepWindow): Promise<StepWindowResult> {
  const { records, replay } = window.kind === 'shadow' ? window.request : ({} as Partial<ShadowRequest>);
  const copyingMs = replay?.file ? replay.file.windowMs + replay.file.settings.timeout : (records?.windowMs ?? 0);
  const calls = activities(`Judge ${run.stepName}`, WINDOW_RETRY_BUDGET_MS, withStartToClose(copyingMs));
  if (compressesAndWatches()) return calls.judgeTraffic(window);
  return window.kind === 'shadow'
    ? calls.judgeShadow(window.target, window.request)
    : calls.judgeWindow(window.target, window.request);
}

/** Judges the window that has just ended. The activity also renews the lease. */
export async function judgeWindow(run: ReleaseRun): Promise<GateResult> {
  try {
    const result = await callJudge(run, stepWindowOf(run));
    return keepStepWindow(run, result, Date.now());
  } catch (error) {
    return noDataVerdict(error);
  }
}
