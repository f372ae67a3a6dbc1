// What the gate remembers about one endpoint, and how a window adds to it.

import { toSignificantFigures } from '../../../common/format.js';
import { type StalledCounts, stalledIn, withHanging } from '../metrics/hanging.js';
import { type Allowance, isSlowness } from '../metrics/metric.js';
import { compareStatuses, grownStatuses, rejected, type StatusCounts, unsuccessful } from '../metrics/statuses.js';
import type { Sides } from '../sample.js';
import { type LogLatency, logLatencyOf, noLatency, poolLatency } from '../stats/log-latency.js';
import type { Surplus } from './balance.js';
import { type BadCount, ENDPOINT_CHECKS } from './checks.js';
import {
  betOnCounts,
  type CheckEvidence,
  type CheckWindowContext,
  emptyCheckEvidence,
  rateOf,
  recentCounts,
} from './evidence.js';
import { betOnSlowdown, type Slowdown } from './slowdown.js';

/** The keys of a record are stored with the gate's state. */
export interface EndpointRecord {
  name: string;
  /** The requests that each side has served. */
  stable: number;
  candidate: number;
  /** The candidate's errors. */
  errors: number;
  /** The candidate's replies that were a success or a redirect. */
  answered: number;
  surplus?: Surplus;
  stalled?: StalledCounts;
  /** Each side's recent latency. */
  latency: { stable: LogLatency; candidate: LogLatency };
  /** The statuses that the candidate has lately given too often. */
  statuses: StatusCounts;
  /** The evidence of each check, by the check's name. */
  tallies: Record<string, CheckEvidence | undefined>;
}

/** The terms on which one endpoint is tested in one window. */
export interface EndpointContext extends Omit<CheckWindowContext, 'fallback'> {
  /**
   * While the candidate may be cold, slowness is `dropped`. Once it is nearly warm, it is `suspected`: it holds a step.
   */
  coldStart?: 'dropped' | 'suspected';
  /** How much more than the other endpoints this one has slowed down in the window, and how much more it may. */
  slowdown?: Slowdown;
  slowdownAllowance: Allowance;
  /** Whether the source counts stalled requests. */
  countsStalled: boolean;
  /** Stable's errors on all endpoints. */
  stableErrors: BadCount;
}

/** Stable's usual latency is known from this many requests. */
const MIN_TIMED_REQUESTS = 5;
/** Earlier requests count toward a side's latency as at most this many. */
const LATENCY_MEMORY = { stable: 200, candidate: 50 };
/** Each window multiplies the earlier counts of statuses by this. */
const STATUS_DECAY = 0.9;
const MAX_STATUSES = 3;

export const newRecord = (name: string): EndpointRecord => ({
  name,
  stable: 0,
  candidate: 0,
  errors: 0,
  answered: 0,
  latency: { stable: noLatency(), candidate: noLatency() },
  statuses: {},
  tallies: {},
});

export const usualLatency = (record: EndpointRecord | undefined): LogLatency | undefined =>
  record && record.latency.stable.count >= MIN_TIMED_REQUESTS ? record.latency.stable : undefined;

/** Returns the share of an endpoint's requests that stable fails and the candidate does not, and its standard error. */
function fixedShare(record: EndpointRecord | undefined, sides: Sides): { share: number; error: number } {
  const recent = recentCounts(record?.tallies.unsuccessful ?? record?.tallies.errors ?? emptyCheckEvidence());
  const countOn = (side: keyof Sides): BadCount => [
    recent[side][0] + unsuccessful(sides[side]),
    recent[side][1] + sides[side].requests,
  ];
  const stable = countOn('stable');
  const candidate = countOn('candidate');
  return { share: rateOf(stable) - rateOf(candidate), error: Math.sqrt(rateOf(stable) / Math.max(1, candidate[1])) };
}

/**
 * Whether stable fails or lacks an endpoint that the candidate serves. A failure is fast, so latency has no baseline.
 */
export const isFixedByCandidate = (record: EndpointRecord | undefined, sides: Sides): boolean =>
  fixedShare(record, sides).share > 0.4;

/**
 * Returns stable's usual latency, unless too little is known of it, or fast failures that the candidate fixed lower it.
 */
export function comparableLatency(record: EndpointRecord | undefined, sides: Sides): LogLatency | undefined {
  const { share, error } = fixedShare(record, sides);
  return share > Math.min(0.4, 0.03 + 2 * error) ? undefined : usualLatency(record);
}

function updateStatuses(before: StatusCounts, sides: Sides): StatusCounts {
  if (sides.candidate.requests === 0) return before;
  const now = compareStatuses(sides);
  const total: StatusCounts = Object.fromEntries(
    Object.keys({ ...before, ...now }).map((status) => {
      const sumAt = (i: 0 | 1): number =>
        toSignificantFigures(STATUS_DECAY * (before[status]?.[i] ?? 0) + (now[status]?.[i] ?? 0), 3);
      return [status, [sumAt(0), sumAt(1)]];
    }),
  );
  const kept = grownStatuses(total).slice(0, MAX_STATUSES);
  return Object.fromEntries(Object.entries(total).filter(([status]) => kept.includes(status)));
}

function updateLatency({ latency }: EndpointRecord, served: Sides, side: keyof Sides): LogLatency {
  const { count, mean, variance } = poolLatency(latency[side], logLatencyOf(served[side]), LATENCY_MEMORY[side]);
  return { count: Math.round(count), mean: toSignificantFigures(mean, 3), variance: toSignificantFigures(variance, 2) };
}

/** Bets on the window with each check. */
function updateChecks(record: EndpointRecord, sides: Sides, context: EndpointContext): EndpointRecord['tallies'] {
  const { allowance, isBake, coldStart, slowdown, slowdownAllowance, logGainCap } = context;
  const usual = comparableLatency(record, sides);
  const byCheck = { ...record.tallies };
  for (const check of ENDPOINT_CHECKS) {
    const before = byCheck[check.name];
    if (isSlowness(check.harmKind) && coldStart === 'dropped') {
      // Stable's counts are kept, since the bake has no others.
      const stable = before?.recent.stable;
      if (stable) byCheck[check.name] = { ...emptyCheckEvidence(), recent: { stable, candidate: [0, 0] } };
      continue;
    }
    const counts = check.count(sides, { allowance, usual, hasBegun: before !== undefined });
    if (!counts) continue;
    const fallback = check.harmKind === 'errors' ? context.stableErrors : undefined;
    const warming = context.warming || (isSlowness(check.harmKind) && coldStart !== undefined);
    byCheck[check.name] = betOnCounts(check, before ?? emptyCheckEvidence(), counts, {
      allowance,
      isBake,
      warming,
      logGainCap,
      fallback,
    });
  }
  if (usual && slowdown && byCheck.slow && coldStart !== 'dropped') {
    const evidence = betOnSlowdown(byCheck.slow.shift, slowdown, usual, slowdownAllowance, coldStart ? 0 : logGainCap);
    byCheck.slow = { ...byCheck.slow, shift: evidence };
  }
  return byCheck;
}

/** Adds an endpoint's window to its record. The balanced samples are compared, and the served ones are counted. */
export function addToRecord(
  record: EndpointRecord,
  { served, surplus, ...balanced }: Sides & { served: Sides; surplus?: Surplus },
  context: EndpointContext,
): EndpointRecord {
  // An endpoint that only the candidate serves is trimmed to nothing, but it can still fail.
  const sides = {
    stable: balanced.stable,
    candidate: balanced.candidate.requests > 0 ? balanced.candidate : served.candidate,
  };
  const stalled = stalledIn(served);
  const { stable, candidate } = context.countsStalled ? withHanging(served, record.stalled ?? [0, 0]) : served;
  const compared = {
    stable: { ...sides.stable, hanging: stable.hanging },
    candidate: { ...sides.candidate, hanging: candidate.hanging },
  };
  return {
    name: record.name,
    stable: record.stable + stable.requests,
    candidate: record.candidate + candidate.requests,
    errors: record.errors + candidate.errors,
    answered: record.answered + candidate.requests - rejected(candidate),
    surplus,
    stalled: stalled.some(Boolean) ? stalled : undefined,
    latency: { stable: updateLatency(record, served, 'stable'), candidate: updateLatency(record, served, 'candidate') },
    statuses: updateStatuses(record.statuses, sides),
    tallies: updateChecks(record, compared, context),
  };
}
