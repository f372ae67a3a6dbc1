import { messageOf } from '../../src/common/errors.js';
import { isReadAt } from '../../src/gate/custom.js';
import type { Restart } from '../../src/gate/judge.js';
import type { GateRules } from '../../src/gate/limits.js';
import { isWarming } from '../../src/gate/warm-up.js';
import type { Split } from '../../src/spec/admin-api.js';
import type { CustomMetric } from '../../src/spec/metrics.js';
import type { Target } from '../context.js';
import { isFailure } from '../failures.js';
import type { Router } from '../traffic/router.js';
import { assess, type Evidence, resume, type WindowResult } from './assess.js';
import { type CustomRead, checkCustom, readCustom } from './custom.js';
import type { MetricsProvider, QuerySource, Subject } from './provider.js';

export interface WindowRequest {
  split: Split;
  rules: GateRules;
  evidence?: unknown;
  /** Set when the step has begun, or begun again, since the last judgement. With `discard`, nothing before that is read. */
  restart?: { kind: Restart; msAgo: number; discard?: boolean };
}

export interface MetricsActivities {
  /** Runs every query once. Returns what a person should know, and throws if a query cannot work. */
  checkMetrics(subject: Subject): Promise<string[]>;
  /** The same, without errors and latency, which a shadow phase takes from the mirror. */
  checkSignals(subject: Subject): Promise<string[]>;
  /**
   * Renews the lease, reads one window and judges it. The arithmetic runs here and not in the workflow, so that a
   * better gate cannot change the replay of a release in flight.
   */
  judgeWindow(subject: Subject, request: WindowRequest): Promise<WindowResult>;
}

export interface MetricsAdapters {
  routerFor(target: Target): Router;
  providerFor(subject: Subject): MetricsProvider;
  sourceFor(subject: Subject): QuerySource;
}

/** A weight that cannot be confirmed is a gap in the evidence. One that was lost is for the workflow to handle. */
export async function renew(router: Router, split: Split): Promise<string[]> {
  try {
    await router.apply(split, true);
    return [];
  } catch (error) {
    if ((['lapsed', 'refused', 'drifted'] as const).some((kind) => isFailure(error, kind))) throw error;
    return [messageOf(error)];
  }
}

export function metricsActivities({ routerFor, providerFor, sourceFor }: MetricsAdapters): MetricsActivities {
  async function checkSignals(subject: Subject): Promise<string[]> {
    const custom = (subject.metrics?.custom ?? []).map((metric) => checkCustom(sourceFor(subject), metric, subject));
    return (await Promise.all(custom)).flat();
  }

  return {
    checkSignals,
    async checkMetrics(subject) {
      return (await Promise.all([providerFor(subject).check(), checkSignals(subject)])).flat();
    },

    async judgeWindow(subject, { split, rules, evidence, restart }) {
      const metrics = subject.metrics?.custom ?? [];
      const weight = split.candidate?.weight ?? 0;
      const before = resume(evidence as Evidence | undefined, metrics, restart?.kind);
      const warm = !isWarming(rules, before.gate.warmUp);
      const readOne = async (metric: CustomMetric): Promise<[CustomMetric, CustomRead]> => [
        metric,
        warm && isReadAt(metric, weight)
          ? await readCustom(sourceFor(subject), metric, subject, weight, before.custom[metric.name]?.upTo)
          : {},
      ];

      const unconfirmed = await renew(routerFor(subject), split);
      const [reading, custom] = await Promise.all([
        providerFor(subject).read(restart?.discard ? undefined : before.cursor, restart?.msAgo),
        Promise.all(metrics.map(readOne)),
      ]);
      return assess(rules, before, weight, { ...reading, gaps: [...unconfirmed, ...reading.gaps] }, custom);
    },
  };
}
