// Adds up and bounds the gateway's counts by endpoint and by instance, across reads, processes and replicas.
import type { DeclaredEndpoints } from './declared-endpoints.js';
import { isProbeEndpoint, MAX_ENDPOINTS, MAX_INSTANCES, OTHER_ENDPOINTS, probeEndpoint } from './endpoints.js';
import { sum, sumByName } from './lists.js';

const OTHER_INSTANCES = '(other)';

/** One endpoint's or one instance's requests. Counts of zero are left out. */
export interface PartCounts {
  statuses: Record<string, number>;
  /** The number of requests in each latency bucket, by the bucket's index. */
  buckets: Record<string, number>;
  stalled?: number;
}

type CountsByName = Record<string, PartCounts>;

export interface SideParts {
  endpoints: CountsByName;
  instances: CountsByName;
}

export const requestsIn = ({ statuses }: PartCounts): number => sum(Object.values(statuses));

function addCounts(a: PartCounts | undefined, b: PartCounts): PartCounts {
  if (!a) return b;
  const stalled = (a.stalled ?? 0) + (b.stalled ?? 0);
  return {
    statuses: sumByName([a.statuses, b.statuses]),
    buckets: sumByName([a.buckets, b.buckets]),
    ...(stalled > 0 && { stalled }),
  };
}

export function addByName(entries: [string, PartCounts][]): CountsByName {
  const total = new Map<string, PartCounts>();
  for (const [name, counts] of entries) total.set(name, addCounts(total.get(name), counts));
  return Object.fromEntries(total);
}

function failuresIn({ statuses, stalled = 0 }: PartCounts): number {
  return stalled + sum(Object.entries(statuses).map(([status, count]) => (Number(status) < 400 ? 0 : count)));
}

/** Ranks how much a part is worth keeping under its own name: probes least, and parts with failures most. */
function priorityOf(name: string, counts: PartCounts): number {
  if (isProbeEndpoint(name)) return 0;
  return failuresIn(counts) > 0 ? 2 : 1;
}

/** Merges parts into their overflow names until at most `limit` are left. Within a priority, the quietest go first. */
function limitNames(parts: CountsByName, limit: number, overflowOf: (name: string) => string): CountsByName {
  const kept = new Map(Object.entries(parts));
  if (kept.size <= limit) return parts;
  const ranked = [...kept]
    .map(([name, counts]) => ({
      name,
      priority: priorityOf(name, counts),
      requests: requestsIn(counts),
    }))
    .sort((a, b) => a.priority - b.priority || a.requests - b.requests);
  for (const { name } of ranked) {
    if (kept.size <= limit) break;
    const target = overflowOf(name);
    const counts = kept.get(name) as PartCounts;
    kept.delete(name);
    kept.set(target, addCounts(kept.get(target), counts));
  }
  return Object.fromEntries(kept);
}

const otherOf = (name: string): string => (isProbeEndpoint(name) ? probeEndpoint(OTHER_ENDPOINTS) : OTHER_ENDPOINTS);

/**
 * Adds up the counts by name, and keeps at most MAX_ENDPOINTS and MAX_INSTANCES names. No request is lost to that
 * limit.
 */
export function addParts(all: SideParts[], declared: DeclaredEndpoints): SideParts {
  const total = (kind: keyof SideParts): CountsByName => addByName(all.flatMap((parts) => Object.entries(parts[kind])));
  const endpoints = limitNames(total('endpoints'), MAX_ENDPOINTS, (name) => declared.overflowOf(name));
  return {
    // A second pass is needed, because the overflow names alone can be too many when probes request every pattern.
    endpoints: limitNames(endpoints, MAX_ENDPOINTS, otherOf),
    instances: limitNames(total('instances'), MAX_INSTANCES, () => OTHER_INSTANCES),
  };
}
