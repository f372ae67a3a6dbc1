// What the gate remembers about one endpoint, and how a window adds to it.
import { toFigures } from '../../../common/format.js';
import { type Stalled, stalledIn, withHanging } from '../metrics/hanging.js';
import { followLatency, type LogLatency, logLatencyOf, noLatency } from '../stats/log-latency.js';
import { type Allowance, isSlowness } from '../metrics/metric.js';
import type { Sides } from '../sample.js';
import { compareStatuses, grownStatuses, rejected, type StatusCounts, unsuccessful } from '../metrics/statuses.js';
import type { Surplus } from './balance.js';
import { CHECKS, type Count } from './checks.js';
import { addShift, type Shift } from './slowdown.js';
import { addCounts, emptyTally, rateOf, recentCounts, type Tally, type TallyOccasion } from './evidence.js';

export interface EndpointRecord {
  name: string;
  /** The requests that each side has served. */
  stable: number;
  candidate: number;
  /** The candidate's errors, and its replies that were a success or a redirect. */
  errors: number;
  answered: number;
  surplus?: Surplus;
  stalled?: Stalled;
  latency: { stable: LogLatency; candidate: LogLatency };
  /** The statuses that the candidate has lately given too often. */
  statuses: StatusCounts;
  /** By the name of the check. */
  tallies: Record<string, Tally | undefined>;
}

export interface RecordOccasion extends Omit<TallyOccasion, 'fallback'> {
  /** While the candidate may be cold, slowness is `dropped` or, once it is nearly warm, only `suspected`. */
  slowness?: 'dropped' | 'suspected';
  /** How much more than the other endpoints this one has slowed down in the window, and how much more it may. */
  shift?: Shift;
  shiftAllowance: Allowance;
  /** Whether the source counts stalled requests. */
  countsStalled: boolean;
  /** Stable's errors on all endpoints. */
  stableErrors: Count;
}

const MIN_TIMED = 5;
const LATENCY_MEMORY = { stable: 200, candidate: 50 };
const STATUS_MEMORY = 0.9;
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
  record && record.latency.stable.count >= MIN_TIMED ? record.latency.stable : undefined;

/** How much more of an endpoint's requests stable fails than the candidate does, and the standard error of that. */
function mendedShare(record: EndpointRecord | undefined, sides: Sides): { share: number; error: number } {
  const recent = recentCounts(record?.tallies.unsuccessful ?? record?.tallies.errors ?? emptyTally());
  const countOn = (side: keyof Sides): Count => [
    recent[side][0] + unsuccessful(sides[side]),
    recent[side][1] + sides[side].requests,
  ];
  const [stable, candidate] = [countOn('stable'), countOn('candidate')];
  return { share: rateOf(stable) - rateOf(candidate), error: Math.sqrt(rateOf(stable) / Math.max(1, candidate[1])) };
}

/** Whether stable fails or lacks an endpoint that the candidate serves. A failure is fast, so latency has no baseline. */
export const isMended = (record: EndpointRecord | undefined, sides: Sides): boolean =>
  mendedShare(record, sides).share > 0.4;

/** Stable's usual latency, unless it is known too little, or flattered by failures that the candidate has mended. */
export function comparableLatency(record: EndpointRecord | undefined, sides: Sides): LogLatency | undefined {
  const { share, error } = mendedShare(record, sides);
  return share > Math.min(0.4, 0.03 + 2 * error) ? undefined : usualLatency(record);
}

function followStatuses(before: StatusCounts, sides: Sides): StatusCounts {
  if (sides.candidate.requests === 0) return before;
  const now = compareStatuses(sides);
  const total: StatusCounts = Object.fromEntries(
    Object.keys({ ...before, ...now }).map((status) => {
      const sumAt = (i: 0 | 1): number =>
        toFigures(STATUS_MEMORY * (before[status]?.[i] ?? 0) + (now[status]?.[i] ?? 0), 3);
      return [status, [sumAt(0), sumAt(1)]];
    }),
  );
  const kept = grownStatuses(total).slice(0, MAX_STATUSES);
  return Object.fromEntries(Object.entries(total).filter(([status]) => kept.includes(status)));
}

function followSide({ latency }: EndpointRecord, served: Sides, side: keyof Sides): LogLatency {
  const { count, mean, variance } = followLatency(latency[side], logLatencyOf(served[side]), LATENCY_MEMORY[side]);
  return { count: Math.round(count), mean: toFigures(mean, 3), variance: toFigures(variance, 2) };
}

function addToTallies(record: EndpointRecord, sides: Sides, occasion: RecordOccasion): EndpointRecord['tallies'] {
  const usual = comparableLatency(record, sides);
  const tallies = { ...record.tallies };
  for (const check of CHECKS) {
    const tally = tallies[check.name];
    if (isSlowness(check.harm) && occasion.slowness === 'dropped') {
      // Stable's counts are kept, since the bake has no others.
      const stable = tally?.recent.stable;
      if (stable) tallies[check.name] = { ...emptyTally(), recent: { stable, candidate: [0, 0] } };
      continue;
    }
    const counts = check.count(sides, { allowance: occasion.allowance, usual, hasBegun: tally !== undefined });
    const fallback = check.harm === 'errors' ? occasion.stableErrors : undefined;
    const warming = occasion.warming || (isSlowness(check.harm) && occasion.slowness !== undefined);
    if (counts)
      tallies[check.name] = addCounts(check, tally ?? emptyTally(), counts, { ...occasion, fallback, warming });
  }
  const { shift, shiftAllowance, slowness, cap } = occasion;
  if (usual && shift && tallies.slow && slowness !== 'dropped') {
    const added = addShift(tallies.slow.shift, shift, usual, shiftAllowance, slowness ? 0 : cap);
    tallies.slow = { ...tallies.slow, shift: added };
  }
  return tallies;
}

/** `balanced` is what is compared, and `served` is what is counted. */
export function addToRecord(
  record: EndpointRecord,
  { served, surplus, ...balanced }: Sides & { served: Sides; surplus?: Surplus },
  occasion: RecordOccasion,
): EndpointRecord {
  // An endpoint that only the candidate serves is trimmed to nothing, but it can still fail.
  const sides = {
    stable: balanced.stable,
    candidate: balanced.candidate.requests > 0 ? balanced.candidate : served.candidate,
  };
  const stalled = stalledIn(served);
  const { stable, candidate } = occasion.countsStalled ? withHanging(served, record.stalled ?? [0, 0]) : served;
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
    latency: { stable: followSide(record, served, 'stable'), candidate: followSide(record, served, 'candidate') },
    statuses: followStatuses(record.statuses, sides),
    tallies: addToTallies(record, compared, occasion),
  };
}
