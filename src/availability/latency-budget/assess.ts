// Splits a budget, and holds what was measured against it.

import { quantile, type Sample } from '../../analysis/gate/sample.js';
import { formatLatency, toFigures } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { BudgetSettings, Hop } from '../../spec/service/budgets.js';
import { allocate, longestPath } from './allocate.js';

/** The most that a rise in load is taken to slow a service that has not yet shown it. */
const MAX_LOAD_FACTOR = 2;
/** A timeout is to catch what is far out of the ordinary. */
const TIMEOUT_MARGIN = 1.5;

/** `recent` is the last part of the window, as a share of it. A string says why there is nothing. */
export type Measurement = { window: Sample; recent?: { sample: Sample; share: number } } | string;

export interface Measurements {
  services: Map<string, Measurement>;
  total?: Measurement;
}

export interface Use {
  name: string;
  allocatedMs: number;
  /** At the budget's percentile. These are absent where nothing was measured. */
  actualMs?: number;
  /** The histogram's buckets end here, so the truth may be more. */
  beyondBuckets?: boolean;
  requests?: number;
  /** The share of 1 that took longer than the allocation. */
  over?: number;
  state: 'within' | 'over' | 'no data' | 'not measured';
  detail?: string;
}

export interface BudgetAssessment {
  name: string;
  limitMs: number;
  reserveMs: number;
  percentile: number;
  /** `weighted`, if a split by measurement lacked one. */
  split: BudgetSettings['split'];
  /** `step` counts the links of the chain from 1. Services of different branches run side by side. */
  services: (Use & { step: number; branch?: number; suggestedTimeoutMs: number })[];
  total?: Use;
  feasible: boolean;
  outcome: 'passed' | 'failed' | 'inconclusive';
  reason: string;
}

/** Evenly within a bucket, as `quantile` reads it, so that the two agree. */
function shareAbove({ latency: { le, counts } }: Sample, ms: number): number {
  const above = counts.map((count, i) => {
    const [lower, upper] = [le[i - 1] ?? 0, le[i]];
    return upper === undefined ? count : count * Math.min(1, Math.max(0, (upper - ms) / (upper - lower || 1)));
  });
  return sum(above) / sum(counts);
}

function useOf(name: string, allocatedMs: number, measured: Measurement | undefined, q: number): Use {
  if (measured === undefined) return { name, allocatedMs, state: 'not measured' };
  if (typeof measured === 'string') return { name, allocatedMs, state: 'no data', detail: measured };
  const actual = quantile(measured.window, q) ?? 0;
  const beyondBuckets = shareAbove(measured.window, Infinity) > 1 - q;
  const known = {
    name,
    allocatedMs,
    actualMs: toFigures(actual, 4),
    requests: Math.round(measured.window.requests),
    ...(beyondBuckets && { beyondBuckets }),
  };
  if (beyondBuckets && actual < allocatedMs)
    return { ...known, state: 'no data', detail: `its buckets end at ${formatLatency(actual)}` };
  const isOver = actual > allocatedMs || beyondBuckets;
  return { ...known, over: toFigures(shareAbove(measured.window, allocatedMs), 3), state: isOver ? 'over' : 'within' };
}

type Sampled = Exclude<Measurement, string>;

/** A service's percentile, over the window or of late, whichever is worse. */
const takenBy = ({ window, recent }: Sampled, q: number): number =>
  Math.max(quantile(window, q) ?? 0, (recent && quantile(recent.sample, q)) ?? 0);

/** With `adaptive`, a service whose load has risen claims more than it has taken so far. */
function claimOf(one: Sampled, q: number): number {
  const load = one.recent ? one.recent.sample.requests / one.recent.share / one.window.requests : 1;
  return Math.max(takenBy(one, q), (quantile(one.window, q) ?? 0) * Math.min(MAX_LOAD_FACTOR, load));
}

function conclude(
  { services, total, percentile }: Omit<BudgetAssessment, 'outcome' | 'reason'>,
  impossible: string | undefined,
  fellBack: boolean,
): Pick<BudgetAssessment, 'outcome' | 'reason'> {
  const uses = [...(total ? [total] : []), ...services];
  const breaches = uses
    // A share that was only a stand-in is nothing to hold a service to.
    .filter((use) => use.state === 'over' && (use === total || !fellBack))
    .map(
      ({ name, actualMs = 0, allocatedMs, beyondBuckets }) =>
        `${name} takes ${beyondBuckets ? 'over ' : ''}${formatLatency(actualMs)} at p${percentile}; the limit is ${formatLatency(allocatedMs)}`,
    );
  const gap = uses.find(({ state }) => state === 'no data');
  if (impossible || breaches.length > 0)
    return { outcome: 'failed', reason: [impossible, ...breaches.slice(0, 3)].filter(Boolean).join('; ') };
  if (gap)
    return {
      outcome: 'inconclusive',
      reason: `no data for ${gap.name}: ${gap.detail}${fellBack ? '; so the limit is split by weight' : ''}`,
    };
  const measured = uses.some(({ state }) => state === 'within');
  return {
    outcome: 'passed',
    reason: measured
      ? 'everything that is measured is within its share'
      : 'the limit can be split; nothing is measured',
  };
}

export function assessBudget(
  name: string,
  settings: BudgetSettings,
  { services: measured, total }: Measurements,
): BudgetAssessment {
  const { limit, reserve, chain, percentile } = settings;
  const [q, available] = [percentile / 100, limit - reserve];
  const sampled = (hop: Hop): Sampled | undefined => {
    const one = measured.get(hop.name);
    return typeof one === 'object' ? one : undefined;
  };
  const need = (hop: Hop, at = q, of = takenBy): number => {
    const one = sampled(hop);
    return one ? of(one, at) : 0;
  };
  const byNeed = settings.split === 'measured' || settings.split === 'adaptive';
  const split = byNeed && !chain.flat(2).every(sampled) ? 'weighted' : settings.split;
  const shares = allocate(chain, available, (hop) =>
    split === 'equal' ? 1 : split === 'weighted' ? hop.weight : need(hop, q, claimOf),
  );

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
          ...useOf(hop.name, allocatedMs, measured.get(hop.name), q),
          step: step + 1,
          branch: branches.length > 1 ? branch + 1 : undefined,
          suggestedTimeoutMs: Math.min(allocatedMs, enough),
        };
      }),
    ),
  );
  const whole = total === undefined ? undefined : useOf('the whole operation', limit, total, q);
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
