// What the gate remembers about one endpoint, and how a window adds to it.
import { toFigures } from '../../common/format.js';
import { type Stalled, stalledIn, withHanging } from '../hanging.js';
import { followLatency, type LogLatency, logLatencyOf, noLatency } from '../log-latency.js';
import { isSlowness } from '../metric.js';
import type { Sides } from '../sample.js';
import { compareStatuses, grownStatuses, rejected, type StatusCounts, unsuccessful } from '../statuses.js';
import type { Surplus } from './balance.js';
import { CHECKS, type Count } from './checks.js';
import { addCounts, emptyTally, rateOf, recentCounts, type Tally, type TallyOccasion } from './tally.js';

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
  /** Whether the candidate's slowness may be a cold start, so that it is no evidence. */
  excusesSlowness: boolean;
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

/** Whether stable fails or lacks an endpoint that the candidate serves. A failure is fast, so latency has no baseline. */
export function isMended(record: EndpointRecord | undefined, sides: Sides): boolean {
  const tally = record?.tallies.unsuccessful ?? record?.tallies.errors ?? emptyTally();
  const shareOn = (side: keyof Sides): number | undefined => {
    const [bad, of] = recentCounts(tally)[side];
    const requests = of + sides[side].requests;
    return requests > 0 ? rateOf([bad + unsuccessful(sides[side]), requests]) : undefined;
  };
  return (shareOn('stable') ?? 0) - (shareOn('candidate') ?? 0) > 0.4;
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
  const usual = isMended(record, sides) ? undefined : usualLatency(record);
  const tallies = { ...record.tallies };
  for (const check of CHECKS) {
    const tally = tallies[check.name];
    if (isSlowness(check.harm) && occasion.excusesSlowness) {
      // Stable's counts are kept, since the bake has no others.
      const stable = tally?.recent.stable;
      if (stable) tallies[check.name] = { ...emptyTally(), recent: { stable, candidate: [0, 0] } };
      continue;
    }
    const counts = check.count(sides, { allowance: occasion.allowance, usual, hasBegun: tally !== undefined });
    const fallback = check.harm === 'errors' ? occasion.stableErrors : undefined;
    if (counts) tallies[check.name] = addCounts(check, tally ?? emptyTally(), counts, { ...occasion, fallback });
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
  const { stable, candidate } = occasion.countsStalled
    ? withHanging(served, record.stalled ?? [stalled[0], 0])
    : served;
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
