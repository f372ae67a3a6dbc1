// Gives both sides the same mix of endpoints, so that a heavy user who sticks to one side is not taken for harm.
import { toSignificantFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { type Sides, scaled, type TrackedSample } from '../sample.js';

/**
 * The candidate's requests to an endpoint beyond its share of all requests, and the variance that chance gives that.
 */
export type Surplus = [requests: number, variance: number];

/** How many requests each side got on one endpoint. */
export interface Demand {
  stable: number;
  candidate: number;
  /** The surplus of the windows before this one. */
  earlier?: Surplus;
}

export interface Balance {
  surplus: Surplus;
  /** The candidate's requests as a multiple of those that its share explains. It is 1 where chance explains them. */
  excess: number;
  /** Whether a heavy client, such as a crawler, sticks to the candidate. */
  hasOwnClient?: boolean;
}

/** A surplus of this many standard deviations is not chance. */
const IMBALANCED_AT = 2.5;
/** Each window multiplies the earlier surplus by this. */
const SURPLUS_DECAY = 0.8;
const MAX_HEAVY_ENDPOINTS = 10;

function surplusOf({ stable, candidate }: Demand, share: number): Surplus {
  const requests = stable + candidate;
  return [candidate - share * requests, requests * share * (1 - share)];
}

function withEarlier(demand: Demand, share: number): Surplus {
  const [requests, variance] = surplusOf(demand, share);
  const [earlierRequests, earlierVariance] = demand.earlier ?? [0, 0];
  return [
    toSignificantFigures(requests + SURPLUS_DECAY * earlierRequests, 3),
    toSignificantFigures(variance + SURPLUS_DECAY ** 2 * earlierVariance, 3),
  ];
}

/** Returns an endpoint's surplus in standard deviations: in this window, or over the recent ones if that is more. */
function imbalanceOf(demand: Demand, share: number): number {
  const deviations = ([requests, variance]: Surplus): number => Math.abs(requests) / Math.sqrt(variance + 1);
  return Math.max(deviations(surplusOf(demand, share)), deviations(withEarlier(demand, share)));
}

const shareOf = (demands: Demand[]): number =>
  sum(demands.map(({ candidate }) => candidate)) / sum(demands.map(({ stable, candidate }) => stable + candidate));

/** Returns the candidate's share of the requests, once the endpoints that distort it are left out. */
function usualShare(demands: Demand[]): number {
  let even = demands;
  for (let i = 0; i < MAX_HEAVY_ENDPOINTS; i++) {
    const share = shareOf(even);
    // Of two endpoints, each looks as uneven as the other. A heavy user adds requests, so the busier one goes first.
    const rank = (demand: Demand): number => imbalanceOf(demand, share) * (surplusOf(demand, share)[0] > 0 ? 1 : 0.5);
    const worst = even.reduce((a, b) => (rank(b) > rank(a) ? b : a));
    const rest = even.filter((demand) => demand !== worst);
    const isShared = shareOf(rest) > 0 && shareOf(rest) < 1;
    if (imbalanceOf(worst, share) < IMBALANCED_AT || !isShared) break;
    even = rest;
  }
  return shareOf(even);
}

/**
 * A surplus of about half as many requests again comes from a client that only the candidate has, and not from retries.
 */
const OWN_CLIENT_AT = 0.5;

/** Returns how far each endpoint's requests are from the split that the other endpoints have. */
export function balancesOf(demands: Demand[]): Balance[] {
  const share = demands.length > 0 ? usualShare(demands) : 0;
  return demands.map((demand): Balance => {
    if (!(share > 0 && share < 1)) return { surplus: demand.earlier ?? [0, 0], excess: 1 };
    const surplus = withEarlier(demand, share);
    const excess = (demand.candidate * (1 - share)) / (demand.stable * share);
    if (imbalanceOf(demand, share) < IMBALANCED_AT || Number.isNaN(excess)) return { surplus, excess: 1 };
    return { surplus, excess, hasOwnClient: surplus[0] > OWN_CLIENT_AT * surplus[1] };
  });
}

/**
 * Whether a status is a 4xx that clients do not retry. Timeouts and throttling may cause a surplus, so they stay
 * evidence.
 */
const isRefusal = (status: string): boolean => /^4..$/.test(status) && !['408', '429', '499'].includes(status);

/**
 * Takes out the refusals that went to the candidate's own client, as far as the `expected` other requests were
 * answered.
 */
function withoutOwnRefusals(sample: TrackedSample, expected: number): TrackedSample {
  const statuses = Object.entries(sample.statuses ?? {});
  const refusals = sum(statuses.filter(([status]) => isRefusal(status)).map(([, count]) => count));
  const others = sample.requests - refusals;
  if (refusals === 0 || others <= 0 || expected === 0) return sample;
  const missing = Math.max(0, 1 - (others + 2 * Math.sqrt(expected)) / expected);
  const kept = Math.min(refusals, missing * sample.requests);
  const factorOf = (status: string): number =>
    isRefusal(status) ? kept / refusals : (sample.requests - kept) / others;
  return {
    ...sample,
    statuses: Object.fromEntries(statuses.map(([status, count]) => [status, count * factorOf(status)])),
  };
}

/** Scales down the side that has more than its share of an endpoint's requests. */
export function trimSurplus({ stable, candidate }: Sides, { excess, hasOwnClient }: Balance): Sides {
  const own = hasOwnClient ? withoutOwnRefusals(candidate, candidate.requests / excess) : candidate;
  return {
    stable: excess < 1 ? scaled(stable, excess) : stable,
    candidate: excess > 1 ? scaled(own, 1 / excess) : own,
  };
}
