// Gives both sides the same mix of endpoints, so that a heavy user who sticks to one side is not taken for harm.
import { toFigures } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import { type Counted, type Sides, scaled } from '../sample.js';

/** The candidate's requests to an endpoint beyond its share of all requests, and the variance that chance gives that. */
export type Surplus = [requests: number, variance: number];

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
}

/** In standard deviations. */
const IMBALANCED = 2.5;
const MEMORY = 0.8;
const MAX_HEAVY_ENDPOINTS = 10;

function surplusOf({ stable, candidate }: Demand, share: number): Surplus {
  const requests = stable + candidate;
  return [candidate - share * requests, requests * share * (1 - share)];
}

function withEarlier(demand: Demand, share: number): Surplus {
  const [requests, variance] = surplusOf(demand, share);
  const [earlierRequests, earlierVariance] = demand.earlier ?? [0, 0];
  return [toFigures(requests + MEMORY * earlierRequests, 3), toFigures(variance + MEMORY ** 2 * earlierVariance, 3)];
}

function imbalanceOf(demand: Demand, share: number): number {
  const deviations = ([requests, variance]: Surplus): number => Math.abs(requests) / Math.sqrt(variance + 1);
  return Math.max(deviations(surplusOf(demand, share)), deviations(withEarlier(demand, share)));
}

const shareOf = (demands: Demand[]): number =>
  sum(demands.map(({ candidate }) => candidate)) / sum(demands.map(({ stable, candidate }) => stable + candidate));

/** The candidate's share of the requests, once the endpoints that distort it are left out. */
function usualShare(demands: Demand[]): number {
  let even = demands;
  for (let i = 0; i < MAX_HEAVY_ENDPOINTS; i++) {
    const share = shareOf(even);
    // Of two endpoints, each looks as uneven as the other. A heavy user adds requests, so the busier one goes first.
    const rank = (demand: Demand): number => imbalanceOf(demand, share) * (surplusOf(demand, share)[0] > 0 ? 1 : 0.5);
    const worst = even.reduce((a, b) => (rank(b) > rank(a) ? b : a));
    const rest = even.filter((demand) => demand !== worst);
    const isShared = shareOf(rest) > 0 && shareOf(rest) < 1;
    if (imbalanceOf(worst, share) < IMBALANCED || !isShared) break;
    even = rest;
  }
  return shareOf(even);
}

export function balancesOf(demands: Demand[]): Balance[] {
  const share = demands.length > 0 ? usualShare(demands) : 0;
  return demands.map((demand): Balance => {
    if (!(share > 0 && share < 1)) return { surplus: demand.earlier ?? [0, 0], excess: 1 };
    const excess = (demand.candidate * (1 - share)) / (demand.stable * share);
    const isUneven = imbalanceOf(demand, share) >= IMBALANCED && !Number.isNaN(excess);
    return { surplus: withEarlier(demand, share), excess: isUneven ? excess : 1 };
  });
}

/** Clients repeat a request that timed out or was throttled, so those may be the cause of a surplus and not a part of it. */
const isRefusal = (status: string): boolean => /^4..$/.test(status) && !['408', '429', '499'].includes(status);

/** A surplus this large is a client of its own. If it is a crawler, then the refusals are its own too. */
const OWN_CLIENT = 1.5;

function trimCandidate(sample: Counted, excess: number): Counted {
  const trimmed = scaled(sample, 1 / excess);
  const statuses = Object.entries(sample.statuses ?? {});
  const refusals = sum(statuses.filter(([status]) => isRefusal(status)).map(([, count]) => count));
  const others = sample.requests - refusals;
  if (excess < OWN_CLIENT || refusals === 0 || others <= 0) return trimmed;
  const othersKept = Math.min(others, trimmed.requests);
  const kept = (status: string): number =>
    isRefusal(status) ? (trimmed.requests - othersKept) / refusals : othersKept / others;
  return {
    ...trimmed,
    statuses: Object.fromEntries(statuses.map(([status, count]) => [status, count * kept(status)])),
  };
}

/** Scales down the side that has more than its share of an endpoint's requests. */
export function trim({ stable, candidate }: Sides, excess: number): Sides {
  if (excess < 1) return { stable: scaled(stable, excess), candidate };
  return { stable, candidate: excess > 1 ? trimCandidate(candidate, excess) : candidate };
}
