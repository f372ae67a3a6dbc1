import { assess, standingOf, type WindowResult } from '../../src/analysis/gate/assess.js';
import type { Restart } from '../../src/analysis/gate/judge.js';
import type { GateRules } from '../../src/analysis/gate/limits.js';
import { ERRORS } from '../../src/analysis/gate/metrics.js';
import type { Evidence } from '../../src/analysis/gate/reading.js';
import { messageOf } from '../../src/common/errors.js';
import type { Split } from '../../src/spec/admin-api/routes.js';
import type { Target } from '../context.js';
import { isFailure } from '../failures.js';
import { momentAt, servedIn } from '../signals/moment.js';
import { checkSignals, readSignals, type SignalEvidence, withSignals } from '../signals/signals.js';
import type { SignalAdapters } from '../signals/source.js';
import type { Router } from '../traffic/router.js';
import { pack, resume } from './evidence.js';
import type { MetricsProvider, Subject } from './provider.js';

export interface WindowRequest {
  split: Split;
  rules: GateRules;
  evidence?: unknown;
  /** Set when the step has begun, or begun again, since the last judgement. With `discard`, nothing before that is read. */
  restart?: { kind: Restart; msAgo: number; discard?: boolean };
}

export interface MetricsActivities {
  /** Runs every query once. Returns warnings, and throws if a query cannot work. */
  checkMetrics(subject: Subject): Promise<string[]>;
  /** Like `checkMetrics`, without errors and latency, which a shadow phase takes from the mirror. */
  checkSignals(subject: Subject): Promise<string[]>;
  /**
   * Renews the lease, reads one window and judges it. The arithmetic runs here and not in the workflow, so that a
   * better gate cannot change the replay of a release in flight.
   */
  judgeWindow(subject: Subject, request: WindowRequest): Promise<WindowResult>;
  /**
   * Reads what has been served while the release was busy with the router, and so renews nothing. It can fail the
   * release, and cannot pass it. With `outageOnly`, nothing but gross errors fails it.
   */
  lookForHarm(subject: Subject, request: WindowRequest, outageOnly: boolean): Promise<WindowResult>;
}

export interface MetricsAdapters extends SignalAdapters {
  routerFor(target: Target): Router;
  providerFor(subject: Subject): MetricsProvider;
}

/**
 * Renews the lease. Returns a gap in the evidence if the weight cannot be confirmed, and throws if it was lost, for the
 * workflow to handle.
 */
export async function renew(router: Router, split: Split): Promise<string[]> {
  try {
    await router.apply(split, true);
    return [];
  } catch (error) {
    if ((['lapsed', 'refused', 'drifted'] as const).some((kind) => isFailure(error, kind))) throw error;
    return [messageOf(error)];
  }
}

export function metricsActivities(adapters: MetricsAdapters): MetricsActivities {
  const { routerFor, providerFor } = adapters;

  /** Reads a window and judges it. A window with gaps can fail the candidate, but is no evidence for it. */
  async function readAndJudge(subject: Subject, request: WindowRequest, gaps: string[]): Promise<WindowResult> {
    const { split, rules, evidence, restart } = request;
    const weight = split.candidate?.weight ?? 0;
    const carried = evidence as (Evidence & SignalEvidence) | undefined;
    const before = resume(carried, restart?.kind);
    const [read, judgeSignals] = await Promise.all([
      providerFor(subject).read(restart?.discard ? undefined : before.cursor, restart?.msAgo),
      readSignals(adapters, subject, carried, momentAt(weight, rules, before.gate.warmUp), restart),
    ]);
    const result = assess(rules, before, weight, { ...read, gaps: [...gaps, ...read.gaps] });
    const { gate } = result.evidence;
    const signals = judgeSignals(momentAt(weight, rules, gate.warmUp), servedIn(read));
    return {
      ...withSignals(result, signals, standingOf(rules, gate, result.findings)),
      evidence: { ...pack(result.evidence), ...signals.evidence },
    };
  }

  return {
    checkSignals: (subject) => checkSignals(adapters, subject),

    async checkMetrics(subject) {
      return (await Promise.all([providerFor(subject).check(), checkSignals(adapters, subject)])).flat();
    },

    async judgeWindow(subject, request) {
      return readAndJudge(subject, request, await renew(routerFor(subject), request.split));
    },

    async lookForHarm(subject, request, outageOnly) {
      const result = await readAndJudge(subject, request, ['the release was busy with the router']);
      const { failure, ...gate } = result.evidence.gate;
      if (!outageOnly) return result;
      if (failure?.gross && failure.metric === ERRORS.name) return { ...result, reason: failure.reason };
      // The gate's failure is dropped from the evidence. It is final there, so a lesser one would hide an outage that
      // follows it.
      return { ...result, verdict: 'wait', evidence: { ...result.evidence, gate } };
    },
  };
}
