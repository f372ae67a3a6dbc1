// Estimates how much hosts differ in speed, and so how much slower a candidate may look only because of where it runs.

import { MAX_INSTANCES, OTHER_ENDPOINTS } from '../../../common/endpoints.js';
import { toSignificantFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import type { Sample, Sides } from '../sample.js';
import { logLatencyOf } from '../stats/log-latency.js';

interface Host {
  name: string;
  /** How many requests the host has served in all. A JIT warms by this number. */
  served: number;
  /** The host's mean log latency less that of its side in the same windows. */
  offset: number;
  /** How many requests `offset` rests on. */
  count: number;
}

export interface Hosts {
  stable: Host[];
  candidate: Host[];
  /** The variance of one request's log latency. */
  noise: number;
}

export const noHosts = (): Hosts => ({ stable: [], candidate: [], noise: 0 });

/** Hosts are taken to differ by 4% until their requests show otherwise. That belief counts as much as two hosts. */
const PRIOR_SPREAD = 0.04;
const PRIOR_HOSTS = 2;
const MAX_SPREAD = 0.2;
/** Earlier requests count toward a host's offset as at most this many, so that it follows a change. */
const MEMORY_REQUESTS = 5000;

/**
 * Returns the instances that served requests, without the remainder, which a source names as it does that of endpoints.
 */
const instancesOf = ({ instances = {} }: Sample): [string, Sample][] =>
  Object.entries(instances).filter(([name, { requests }]) => requests > 0 && name !== OTHER_ENDPOINTS);

function updateHosts(before: Host[], sample: Sample): Host[] {
  const instances = instancesOf(sample);
  const side = logLatencyOf(sample);
  const known = new Map(before.map((host) => [host.name, host]));
  const updated = instances.map(([name, part]): Host => {
    const { served = 0, offset = 0, count = 0 } = known.get(name) ?? {};
    known.delete(name);
    // A host that serves alone has nothing to differ from.
    const now = instances.length > 1 ? logLatencyOf(part) : { count: 0, mean: 0 };
    const total = Math.min(count, MEMORY_REQUESTS) + now.count;
    const moved = now.count > 0 ? (now.count / total) * (now.mean - side.mean - offset) : 0;
    return {
      name,
      served: served + part.requests,
      offset: toSignificantFigures(offset + moved, 3),
      count: Math.round(total),
    };
  });
  return [...updated, ...known.values()].slice(0, MAX_INSTANCES);
}

export function addHosts(before: Hosts, { stable, candidate }: Sides): Hosts {
  if (!stable.instances && !candidate.instances) return before;
  return {
    stable: updateHosts(before.stable, stable),
    candidate: updateHosts(before.candidate, candidate),
    noise: toSignificantFigures(logLatencyOf(stable).variance, 3) || before.noise,
  };
}

/** Returns the standard deviation of log latency between hosts, beyond what sampling explains. */
function spreadOf({ stable, candidate, noise }: Hosts): number {
  // The candidate's hosts start at different times, and so differ in warmth. They count only where stable has few.
  const sides = stable.length >= 3 ? [stable] : [stable, candidate];
  let squares = PRIOR_HOSTS * PRIOR_SPREAD ** 2;
  let freedom = PRIOR_HOSTS;
  for (const side of sides) {
    const hosts = side.filter(({ count }) => count >= 10);
    if (hosts.length < 2) continue;
    const samplingVariance = (sum(hosts.map(({ count }) => noise / count)) * (hosts.length - 1)) / hosts.length;
    squares += Math.max(0, sum(hosts.map(({ offset }) => offset ** 2)) - samplingVariance);
    freedom += hosts.length - 1;
  }
  return Math.min(MAX_SPREAD, Math.sqrt(squares / freedom));
}

/** Returns the sum of the squares of the instances' shares of a side, which is 1/n for n that are equally busy. */
function concentration(sample: Sample): number {
  const served = instancesOf(sample).map(([, { requests }]) => requests);
  return served.length > 0 ? sum(served.map((requests) => requests ** 2)) / sum(served) ** 2 : 0;
}

/** Returns how many times slower the worst likely set of hosts makes the candidate, or 1 if no hosts are counted. */
export function hostSlowdownBound(hosts: Hosts, { stable, candidate }: Sides): number {
  if (!candidate.instances) return 1;
  return Math.exp(3 * spreadOf(hosts) * Math.sqrt(concentration(stable) + concentration(candidate)));
}

/**
 * Returns how many requests a typical candidate instance has served: a geometric mean, weighted by this window's
 * traffic.
 */
export function typicalRequestsServed({ candidate: hosts }: Hosts, candidate: Sample): number | undefined {
  const served = new Map(hosts.map((host) => [host.name, host.served]));
  const instances = instancesOf(candidate);
  if (instances.length === 0) return undefined;
  const logs = instances.map(([name, { requests }]) => requests * Math.log(served.get(name) ?? requests));
  return Math.exp(sum(logs) / sum(instances.map(([, { requests }]) => requests)));
}
