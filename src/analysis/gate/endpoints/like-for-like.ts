// Builds the comparison of a whole service from its endpoints, so that each request is compared with others like it.

import { isProbeEndpoint } from '../../../common/endpoints.js';
import { sum } from '../../../common/lists.js';
import type { ComparedSides, Stratum } from '../metrics/metric.js';
import { emptySides, merge, mergeSides, type Sides, subtract, type TrackedSample } from '../sample.js';
import { logLatencyOf, typicalMs } from '../stats/log-latency.js';
import { balancesOf, type Surplus, trimSurplus } from './balance.js';
import { type EndpointRecord, isFixedByCandidate, usualLatency } from './record.js';
import type { EndpointSides } from './split.js';

/** An endpoint's window, in which `stable` and `candidate` have the surplus of either side taken out. */
export interface BalancedEndpoint extends EndpointSides {
  /** The samples as they were served, before the balancing. */
  served: Sides;
  surplus?: Surplus;
}

export type RecordsByName = ReadonlyMap<string, EndpointRecord>;

/**
 * Gives both sides the same mix of endpoints. In the bake, the candidate's mix is matched to all that stable served.
 */
export function balanceEndpoints(
  endpoints: EndpointSides[],
  records: RecordsByName,
  isBake: boolean,
): BalancedEndpoint[] {
  const ofUsers = endpoints.filter(({ name }) => !isProbeEndpoint(name));
  const balances = balancesOf(
    ofUsers.map(({ name, stable, candidate }) => ({
      stable: isBake ? (records.get(name)?.stable ?? 0) : stable.requests,
      candidate: candidate.requests,
      earlier: isBake ? undefined : records.get(name)?.surplus,
    })),
  );
  const balanceOf = new Map(ofUsers.map(({ name }, i) => [name, balances[i]]));
  return endpoints.map(({ name, ...served }) => {
    const balance = balanceOf.get(name);
    return { name, served, surplus: balance?.surplus, ...(balance ? trimSurplus(served, balance) : served) };
  });
}

const timedRequests = ({ latency }: TrackedSample): number => sum(latency.counts);

/** Returns a side's total, with each endpoint that was trimmed in place of what was served. */
function balancedWhole(whole: TrackedSample, endpoints: BalancedEndpoint[], side: keyof Sides): TrackedSample {
  return endpoints.reduce((total, endpoint) => {
    const served = endpoint.served[side];
    const kept = endpoint[side];
    if (served === kept) return total;
    const balanced = merge(kept, subtract(total, served));
    // An endpoint that only the candidate serves has nothing to be compared with, but its errors are errors.
    const errors = side === 'candidate' && kept.requests === 0 ? served.errors : 0;
    const requests = errors > 0 ? served.requests : 0;
    return { ...balanced, errors: balanced.errors + errors, requests: balanced.requests + requests };
  }, whole);
}

/** Each endpoint whose usual latency is known is a stratum, and the others are one together. */
function strataOf(endpoints: BalancedEndpoint[], records: RecordsByName): Stratum[] {
  const strata: Stratum[] = [];
  let rest = emptySides();
  for (const { name, stable, candidate } of endpoints) {
    const record = records.get(name);
    if (isFixedByCandidate(record, { stable, candidate })) continue;
    const usual = usualLatency(record);
    if (usual) strata.push({ stable, candidate, typicalMs: typicalMs(usual) });
    else rest = mergeSides(rest, { stable, candidate });
  }
  const pooled = logLatencyOf(merge(rest.stable, rest.candidate));
  if (pooled.count > 0) strata.push({ ...rest, typicalMs: typicalMs(pooled) });
  // Nothing can be told about requests that usually outlast the last bucket.
  return strata.filter(({ candidate, typicalMs: ms }) => ms <= (candidate.latency.le.at(-1) ?? Infinity));
}

/** Returns the whole service's samples with an equal mix of endpoints, and with strata to compare latency by. */
export function likeForLike(users: Sides, all: BalancedEndpoint[], records: RecordsByName): ComparedSides {
  const endpoints = all.filter(({ name }) => !isProbeEndpoint(name));
  const stable = balancedWhole(users.stable, endpoints, 'stable');
  const candidate = balancedWhole(users.candidate, endpoints, 'candidate');
  const strata = strataOf(endpoints, records);
  // Strata stand for the whole only if they hold most of it. A source may give endpoints no histogram.
  const covered = sum(strata.map((stratum) => timedRequests(stratum.candidate)));
  return {
    stable,
    candidate,
    strata: strata.length > 1 && covered > timedRequests(candidate) / 2 ? strata : undefined,
  };
}
