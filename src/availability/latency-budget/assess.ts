// Splits a latency budget, and compares each service's measured latency with its allocation.

import { quantile, type Sample } from '../../analysis/gate/sample.js';
import { formatLatency, toSignificantFigures } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { BudgetSettings, Hop } from '../../spec/service/budgets.js';
import { allocate, longestPath } from './allocate.js';

/** A rise in load is assumed to slow a service by at most this factor, until measurements show more. */
const MAX_LOAD_FACTOR = 2;
/** A suggested timeout is this many times a service's tail latency, so that it catches only outliers. */
const TIMEOUT_MARGIN = 1.5;

/** A service's latencies, or a string that says why there are none. `recent` covers the last `share` of the window. */
export type Measurement = { window: Sample; recent?: { sample: Sample; share: number } } | string;

export interface Measurements {
  services: Map<string, Measurement>;
  total?: Measurement;
}

/** How much of its allocation a service, or the whole operation, uses. */
export interface LatencyUsage {
  name: string;
  allocatedMs: number;
  /** The latency at the budget's percentile. This and the next three are absent if nothing was measured. */
  actualMs?: number;
  /** Set if the histogram's buckets end at `actualMs`, so that the real latency may be higher. */
  beyondBuckets?: boolean;
  requests?: number;
  /** The fraction of requests that took longer than the allocation. */
  over?: number;
  state: 'within' | 'over' | 'no data' | 'not measured';
  detail?: string;
}

export interface BudgetAssessment {
  name: string;
  limitMs: number;
  reserveMs: number;
  percentile: number;
  /** The split that was used. It falls back to `weighted` if a split by measurement lacks one. */
  split: BudgetSettings['split'];
  /** `step` counts the links of the chain from 1. Services of different branches run in parallel. */
  services: (LatencyUsage & { step: number; branch?: number; suggestedTimeoutMs: number })[];
  total?: LatencyUsage;
  feasible: boolean;
  outcome: 'passed' | 'failed' | 'inconclusive';
  reason: string;
}

/** Returns the share of requests slower than `ms`. It interpolates in a bucket as `quantile` does, so the two agree. */
function shareAbove({ latency: { le, counts } }: Sample, ms: number): number {
  const above = counts.map((count, i) => {
    const lower = le[i - 1] ?? 0;
    const upper = le[i];
    return upper === undefined ? count : count * Math.min(1, Math.max(0, (upper - ms) / (upper - lower || 1)));
  });
  return sum(above) / sum(counts);
}

function usageOf(name: string, allocatedMs: number, measured: Measurement | undefined, q: number): LatencyUsage {
  if (measured === undefined) return { name, allocatedMs, state: 'not measured' };
  if (typeof measured === 'string') return { name, allocatedMs, state: 'no data', detail: measured };
  const actual = quantile(measured.window, q) ?? 0;
  const beyondBuckets = shareAbove(measured.window, Infinity) > 1 - q;
  const known = {
    name,
    allocatedMs,
    actualMs: toSignificantFigures(actual, 4),
    requests: Math.round(measured.window.requests),
    ...(beyondBuckets && { beyondBuckets }),
  };
  if (beyondBuckets && actual < allocatedMs)
    return { ...known, state: 'no data', detail: `its buckets end at ${formatLatency(actual)}` };
  const isOver = actual > allocatedMs || beyondBuckets;
  return {
    ...known,
    over: toSignificantFigures(shareAbove(measured.window, allocatedMs), 3),
    state: isOver ? 'over' : 'within',
  };
}

type Sampled = Exclude<Measurement, string>;

/** Returns a service's latency at a quantile, over the whole window or its recent part, whichever is worse. */
const latencyAt = ({ window, recent }: Sampled, q: number): number =>
  Math.max(quantile(window, q) ?? 0, (recent && quantile(recent.sample, q)) ?? 0);

/** Returns a service's claim on the budget. With `adaptive`, one whose load has risen claims more than its latency. */
function claimOf(one: Sampled, q: number): number {
  const load = one.recent ? one.recent.sample.requests / one.recent.share / one.window.requests : 1;
  return Math.max(latencyAt(one, q), (quantile(one.window, q) ?? 0) * Math.min(MAX_LOAD_FACTOR, load));
}

function conclude(
  { services, total, percentile }: Omit<BudgetAssessment, 'outcome' | 'reason'>,
  impossible: string | undefined,
  fellBack: boolean,
): Pick<BudgetAssessment, 'outcome' | 'reason'> {
  const usages = [...(total ? [total] : []), ...services];
  const breaches = usages
    // A service is not blamed for exceeding an allocation that came from the fallback split.
    .filter((usage) => usage.state === 'over' && (usage === total || !fellBack))
    .map(
      ({ name, actualMs = 0, allocatedMs, beyondBuckets }) =>
        `${name} takes ${beyondBuckets ? 'over ' : ''}${formatLatency(actualMs)} at p${percentile}; the limit is ${formatLatency(allocatedMs)}`,
    );
  const gap = usages.find(({ state }) => state === 'no data');
  if (impossible || breaches.length > 0)
    return { outcome: 'failed', reason: [impossible, ...breaches.slice(0, 3)].filter(Boolean).join('; ') };
  if (gap)
    return {
      outcome: 'inconclusive',
      reason: `no data for ${gap.name}: ${gap.detail}${fellBack ? '; so the limit is split by weight' : ''}`,
    };
  const measured = usages.some(({ state }) => state === 'within');
  return {
    outcome: 'passed',
    reason: measured
      ? 'everything that is measured is within its share'
      : 'the limit can be split; nothing is measured',
  };
}

/** Allocates a latency budget, and says whether it can be met and whether each service keeps to its allocation. */
export function assessBudget(
  name: string,
  settings: BudgetSettings,
  { services: measured, total }: Measurements,
): BudgetAssessment {
  const { limit, reserve, chain, percentile } = settings;
  const q = percentile / 100;
  const available = limit - reserve;
  const sampled = (hop: Hop): Sampled | undefined => {
    const one = measured.get(hop.name);
    return typeof one === 'object' ? one : undefined;
  };
  const need = (hop: Hop, at = q, of = latencyAt): number => {
    const one = sampled(hop);
    return one ? of(one, at) : 0;
  };
  const byNeed = settings.split === 'measured' || settings.split === 'adaptive';
  const split = byNeed && !chain.flat(2).every(sampled) ? 'weighted' : settings.split;
  const shares = allocate(chain, available, (hop) => {
    if (split === 'equal') return 1;
    return split === 'weighted' ? hop.weight : need(hop, q, claimOf);
  });

  const needed = longestPath(chain, (hop) => Math.max(1, hop.min, need(hop)));
  const impossible =
    needed > available
      ? `the budget cannot be met: its slowest path needs ${formatLatency(needed)}, and there are ${formatLatency(available)} after the reserve`
      : undefined;
  const services = chain.flatMap((branches, step) =>
    branches.flatMap((hops, branch) =>
      hops.map((hop) => {
        const allocatedMs = shares.get(hop.name) ?? 0;
        const enough = sampled(hop)
          ? Math.max(hop.min, Math.ceil(TIMEOUT_MARGIN * Math.max(need(hop, q, claimOf), need(hop, 0.999))))
          : Infinity;
        return {
          ...usageOf(hop.name, allocatedMs, measured.get(hop.name), q),
          step: step + 1,
          branch: branches.length > 1 ? branch + 1 : undefined,
          suggestedTimeoutMs: Math.min(allocatedMs, enough),
        };
      }),
    ),
  );
  const whole = total === undefined ? undefined : usageOf('the whole operation', limit, total, q);
  const assessment = {
    name,
    limitMs: limit,
    reserveMs: reserve,
    percentile,
    split,
    services,
    total: whole,
    feasible: !impossible,
  };
  return { ...assessment, ...conclude(assessment, impossible, split !== settings.split) };
}
