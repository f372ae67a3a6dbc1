// Calls the activities that compare the candidate's metrics with stable's. The statistics run in those activities, so
// that they can change without breaking the replay of a release.
import type { WindowRequest } from '../../activities/metrics/activities.js';
import type { MetricsTarget } from '../../activities/metrics/provider.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { gateRules } from '../../src/release/gate-rules.js';
import type { Claim } from '../../src/release/state.js';
import { keepEvidence, recordWindow, type WindowFigures } from '../../src/release/transitions/evidence.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { activities, isSetback, reasonOf, targetOf } from '../shared/activities.js';
import { rethrowCancellation } from '../shared/cancellation.js';
import { compressesAndWatches } from './patches.js';
import { WINDOW_RETRY_BUDGET_MS } from './retry-budgets.js';
import type { ReleaseRun } from './run.js';

/** Tells a metrics provider which service, versions and backends to read. */
export function metricsTargetOf(plan: ReleasePlan, { stable, candidate }: Claim): MetricsTarget {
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

export function windowRequest({ plan, state }: ReleaseRun): WindowRequest {
  const { evidence, restart } = state;
  return {
    split: state.split as Split,
    rules: gateRules(plan.settings, state),
    evidence,
    restart: restart && { kind: restart.kind, msAgo: Date.now() - restart.at, discard: restart.discard },
  };
}

/** Keeps a window's figures and evidence in the state, and returns its verdict. */
export function keepWindow(run: ReleaseRun, result: GateResult & WindowFigures, at = Date.now()): GateResult {
  run.apply(recordWindow, result, at);
  const { verdict, reason, undecided, onlyDifferences } = result;
  return { verdict, reason, undecided, onlyDifferences };
}

/** Turns a failure to judge a window into a gap in the evidence. A cancellation or a setback is rethrown. */
export function noDataVerdict(error: unknown): GateResult {
  rethrowCancellation(error);
  if (isSetback(error)) throw error;
  return { verdict: 'wait', reason: `no data: ${reasonOf(error)}`, undecided: true };
}

/**
 * Judges what users got under `split` while the release was busy with other work. It can fail the step, and never
 * passes it. Its figures count as the step's only if it fails.
 */
export async function checkMetricsForHarm(run: ReleaseRun, split: Split): Promise<GateResult> {
  try {
    const request = { ...windowRequest(run), split };
    const isForced = run.state.forced !== undefined;
    const calls = activities('Look for harm', WINDOW_RETRY_BUDGET_MS);
    const check = compressesAndWatches() ? calls.checkTrafficForHarm : calls.lookForHarm;
    const result = await check(metricsTargetOf(run.plan, run.claim), request, isForced);
    if (result.verdict === 'fail') return keepWindow(run, result);
    run.apply(keepEvidence, result);
    return { verdict: 'wait', reason: result.reason, undecided: true };
  } catch (error) {
    return noDataVerdict(error);
  }
}
