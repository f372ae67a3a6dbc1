// Adds up what a router's replicas have each served, into the window that the gate judges.
import type { MetricsReading } from '../../src/analysis/gate/reading.js';
import { merge, type Sample } from '../../src/analysis/gate/sample.js';
import { DeclaredEndpoints } from '../../src/common/declared-endpoints.js';
import { patternsOf } from '../../src/common/endpoints.js';
import { sum, sumByName } from '../../src/common/lists.js';
import { addParts, type PartCounts, type SideParts } from '../../src/common/part-counts.js';
import { isErrorStatus } from '../../src/common/statuses.js';
import type { MetricsTarget } from './provider.js';

export type Statuses = Record<string, number>;

/** What one side served on one replica in one window. */
export interface Served {
  statuses: Statuses;
  latency: Sample['latency'];
  /** It is absent if the router cannot tell. */
  stalled?: number;
  parts?: SideParts;
}

export interface ReplicaWindow {
  seconds: number;
  stable: Served;
  candidate: Served;
}

export type CountingRules = Pick<MetricsTarget, 'errorStatuses' | 'endpoints'>;

export function windowOf(
  replicas: ReplicaWindow[],
  rules: CountingRules,
  withStatuses: boolean,
): NonNullable<MetricsReading['window']> {
  const declared = new DeclaredEndpoints(patternsOf(rules.endpoints));
  // Both sides have parts or neither has, so that the gate never compares a part with a whole.
  const hasParts = replicas.every(({ stable, candidate }) => stable.parts && candidate.parts);

  function sampleOf(statuses: Statuses, latency: Sample['latency'], stalled?: number): Sample {
    const failed = Object.entries(statuses).filter(([status]) => isErrorStatus(status, rules.errorStatuses));
    return {
      requests: sum(latency.counts),
      errors: sum(failed.map(([, count]) => count)),
      latency,
      ...(stalled !== undefined && { stalled }),
      ...(withStatuses && { statuses }),
    };
  }

  function sideOf(served: Served[]): Sample {
    const { latency } = served.map((one) => sampleOf(one.statuses, one.latency)).reduce(merge);
    const countsStalled = served.every((one) => one.stalled !== undefined);
    const stalled = countsStalled ? sum(served.map((one) => one.stalled ?? 0)) : undefined;
    const whole = sampleOf(sumByName(served.map(({ statuses }) => statuses)), latency, stalled);
    if (!hasParts) return whole;
    const samplesOf = (parts: Record<string, PartCounts>, noneStalled?: 0): Record<string, Sample> =>
      Object.fromEntries(
        Object.entries(parts).map(([name, part]) => {
          const counts = latency.counts.map((_, i) => part.buckets[i] ?? 0);
          return [name, sampleOf(part.statuses, { le: latency.le, counts }, part.stalled ?? noneStalled)];
        }),
      );
    const { endpoints, instances } = addParts(
      served.flatMap(({ parts }) => parts ?? []),
      declared,
    );
    return {
      ...whole,
      endpoints: samplesOf(endpoints, countsStalled ? 0 : undefined),
      instances: samplesOf(instances),
    };
  }

  return {
    seconds: Math.min(...replicas.map(({ seconds }) => seconds)),
    stable: sideOf(replicas.map(({ stable }) => stable)),
    candidate: sideOf(replicas.map(({ candidate }) => candidate)),
  };
}
