// Adds up and bounds the gateway's counts by endpoint and by instance, across reads, processes and replicas.
import type { DeclaredEndpoints } from './declared-endpoints.js';
import { isProbeEndpoint, MAX_ENDPOINTS, MAX_INSTANCES, OTHER_ENDPOINTS, probeEndpoint } from './endpoints.js';
import { sum, totals } from './lists.js';

const OTHER_INSTANCES = '(other)';

/** One endpoint's or one instance's requests. Counts of zero are left out. */
export interface PartCounts {
  statuses: Record<string, number>;
  /** By the index of the latency bucket. */
  buckets: Record<string, number>;
  stalled?: number;
}

type Named = Record<string, PartCounts>;

export interface SideParts {
  endpoints: Named;
  instances: Named;
}

export const requestsIn = ({ statuses }: PartCounts): number => sum(Object.values(statuses));

function addCounts(a: PartCounts | undefined, b: PartCounts): PartCounts {
  if (!a) return b;
  const stalled = (a.stalled ?? 0) + (b.stalled ?? 0);
  return {
    statuses: totals([a.statuses, b.statuses]),
    buckets: totals([a.buckets, b.buckets]),
    ...(stalled > 0 && { stalled }),
  };
}

export function addByName(entries: [string, PartCounts][]): Named {
  const total = new Map<string, PartCounts>();
  for (const [name, counts] of entries) total.set(name, addCounts(total.get(name), counts));
  return Object.fromEntries(total);
}

function troubleIn({ statuses, stalled = 0 }: PartCounts): number {
  return stalled + sum(Object.entries(statuses).map(([status, count]) => (Number(status) >= 400 ? count : 0)));
}

/** Moves parts to the name that `into` gives until at most `most` are left. Quiet ones with no failure go first. */
function bounded(parts: Named, most: number, into: (name: string) => string): Named {
  const kept = new Map(Object.entries(parts));
  if (kept.size <= most) return parts;
  const ranked = [...kept]
    .map(([name, counts]) => ({
      name,
      tier: isProbeEndpoint(name) ? 0 : troubleIn(counts) > 0 ? 2 : 1,
      requests: requestsIn(counts),
    }))
    .sort((a, b) => a.tier - b.tier || a.requests - b.requests);
  for (const { name } of ranked) {
    if (kept.size <= most) break;
    const [target, counts] = [into(name), kept.get(name) as PartCounts];
    kept.delete(name);
    kept.set(target, addCounts(kept.get(target), counts));
  }
  return Object.fromEntries(kept);
}

const otherOf = (name: string): string => (isProbeEndpoint(name) ? probeEndpoint(OTHER_ENDPOINTS) : OTHER_ENDPOINTS);

/** The total by name, with at most MAX_ENDPOINTS and MAX_INSTANCES of them. No request is lost to the bound. */
export function addParts(all: SideParts[], declared: DeclaredEndpoints): SideParts {
  const total = (kind: keyof SideParts): Named => addByName(all.flatMap((parts) => Object.entries(parts[kind])));
  const endpoints = bounded(total('endpoints'), MAX_ENDPOINTS, (name) => declared.overflowOf(name));
  return {
    // The patterns alone can be too many, when probes ask for each of them.
    endpoints: bounded(endpoints, MAX_ENDPOINTS, otherOf),
    instances: bounded(total('instances'), MAX_INSTANCES, () => OTHER_INSTANCES),
  };
}
