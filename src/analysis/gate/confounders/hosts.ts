// Estimates how much hosts differ in speed, and so how much slower a candidate may look through its draw of hosts.
import { MAX_INSTANCES, OTHER_ENDPOINTS } from '../../../common/endpoints.js';
import { toFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { logLatencyOf } from '../stats/log-latency.js';
import type { Sample, Sides } from '../sample.js';

interface Host {
  name: string;
  /** Every request that it has served. A JIT warms by this number. */
  served: number;
  /** Its mean log latency less that of its side in the same windows, and the requests that this rests on. */
  offset: number;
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
const MEMORY = 5000;

/** A source pools the instances past its limit under the same name as it does endpoints. */
const instancesOf = ({ instances = {} }: Sample): [string, Sample][] =>
  Object.entries(instances).filter(([name, { requests }]) => requests > 0 && name !== OTHER_ENDPOINTS);

function addSide(before: Host[], sample: Sample): Host[] {
  const instances = instancesOf(sample);
  const side = logLatencyOf(sample);
  const known = new Map(before.map((host) => [host.name, host]));
  const updated = instances.map(([name, part]): Host => {
    const { served = 0, offset = 0, count = 0 } = known.get(name) ?? {};
    known.delete(name);
    // A host that serves alone has nothing to differ from.
    const now = instances.length > 1 ? logLatencyOf(part) : { count: 0, mean: 0 };
    const total = Math.min(count, MEMORY) + now.count;
    const moved = now.count > 0 ? (now.count / total) * (now.mean - side.mean - offset) : 0;
    return { name, served: served + part.requests, offset: toFigures(offset + moved, 3), count: Math.round(total) };
  });
  return [...updated, ...known.values()].slice(0, MAX_INSTANCES);
}

export function addHosts(before: Hosts, { stable, candidate }: Sides): Hosts {
  if (!stable.instances && !candidate.instances) return before;
  return {
    stable: addSide(before.stable, stable),
    candidate: addSide(before.candidate, candidate),
    noise: toFigures(logLatencyOf(stable).variance, 3) || before.noise,
  };
}

/** The standard deviation of a host's log latency, beyond what its number of requests explains. */
function spreadOf({ stable, candidate, noise }: Hosts): number {
  // The candidate's hosts start at different times, and so differ in warmth. They count only where stable has few.
  const sides = stable.length >= 3 ? [stable] : [stable, candidate];
  let [squares, freedom] = [PRIOR_HOSTS * PRIOR_SPREAD ** 2, PRIOR_HOSTS];
  for (const side of sides) {
    const hosts = side.filter(({ count }) => count >= 10);
    if (hosts.length < 2) continue;
    const chance = (sum(hosts.map(({ count }) => noise / count)) * (hosts.length - 1)) / hosts.length;
    squares += Math.max(0, sum(hosts.map(({ offset }) => offset ** 2)) - chance);
    freedom += hosts.length - 1;
  }
  return Math.min(MAX_SPREAD, Math.sqrt(squares / freedom));
}

/** The sum of the squares of the instances' shares of a side, which is 1/n for n that are equally busy. */
function concentration(sample: Sample): number {
  const served = instancesOf(sample).map(([, { requests }]) => requests);
  return served.length > 0 ? sum(served.map((requests) => requests ** 2)) / sum(served) ** 2 : 0;
}

/** The factor by which a candidate with the worst likely draw of hosts is slower. It is 1 where no hosts are counted. */
export function hostLuck(hosts: Hosts, { stable, candidate }: Sides): number {
  if (!candidate.instances) return 1;
  return Math.exp(3 * spreadOf(hosts) * Math.sqrt(concentration(stable) + concentration(candidate)));
}

/** How many requests the instance of a typical request in this window has served by its end, if hosts are counted. */
export function typicalServed({ candidate: hosts }: Hosts, candidate: Sample): number | undefined {
  const served = new Map(hosts.map((host) => [host.name, host.served]));
  const instances = instancesOf(candidate);
  if (instances.length === 0) return undefined;
  const logs = instances.map(([name, { requests }]) => requests * Math.log(served.get(name) ?? requests));
  return Math.exp(sum(logs) / sum(instances.map(([, { requests }]) => requests)));
}
