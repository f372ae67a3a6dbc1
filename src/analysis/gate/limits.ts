import type { EndpointSettings } from '../../common/endpoints.js';
import type { Allowance } from './metrics/metric.js';
import type { FixedLimits } from './metrics.js';

/** What a user may set. Shares are in percent, and times in milliseconds. */
export interface GateSettings {
  tolerance?: {
    /** Points of error rate above stable's. */
    errors?: number;
    /** Points of unsuccessful replies above stable's. With 100, statuses are not compared. */
    statuses?: number;
    /** How much slower than stable, at each percentile. */
    latency?: number;
    /** Extra time at the median that is tolerated however fast stable is. */
    latencyFloor?: number;
  };
  /** The most that a release which is no worse than stable risks being failed. Defaults to 5. */
  falseAlarmRate?: number;
  /** No step passes before the candidate has served this many in it. */
  minRequests?: number;
  /** Held to whatever stable does. */
  limits?: { errorRate?: number; p99?: number };
  /** Patterns such as `POST /checkout` or `GET /items/{id}`, for samples that have `endpoints`. */
  endpoints?: EndpointSettings;
}

export interface GateRules extends GateSettings {
  limits?: FixedLimits;
  steps: readonly number[];
  holdSeconds: number;
  warmupSeconds: number;
  /** Set in a shadow phase, whose weight does not tell how many times smaller this step is than the last. */
  smallerBy?: number;
}

/** A step fails on evidence that the candidate is beyond `harm`, and passes on evidence that it is within `tolerance`. */
export interface Limits {
  harm: Allowance;
  tolerance: Allowance;
  /** The line beyond which one endpoint fails a release. */
  endpointHarm: Allowance;
  /** The evidence at which the release fails, and at which a metric counts as within tolerance. */
  failAt: number;
  passAt: number;
  /** Whether this is the last step at which the two sides can be compared. */
  decisive: boolean;
}

// The gap between these two is what lets a version near either line get a verdict soon.
const HARM: Allowance = {
  errors: 0.001,
  errorGrowth: 0.1,
  statuses: 0.01,
  statusGrowth: 0.1,
  slower: 0.08,
  slowerMs: 1,
  stragglers: 0.001,
  looseness: 1,
};
const TOLERANCE: Allowance = {
  errors: 0.005,
  errorGrowth: 0.3,
  statuses: 0.025,
  statusGrowth: 0.4,
  slower: 0.25,
  slowerMs: 2,
  stragglers: 0.0075,
  looseness: 1,
};

// At 100% the baseline is stable's past, under other load. Nothing cancels, so only large changes count.
const PAST_HARM: Allowance = {
  errors: 0.01,
  errorGrowth: 0.5,
  statuses: 0.1,
  statusGrowth: 0.5,
  slower: 1,
  slowerMs: 10,
  stragglers: 0.01,
  looseness: 1,
};
const PAST_TOLERANCE: Allowance = {
  errors: 0.03,
  errorGrowth: 1,
  statuses: 0.2,
  statusGrowth: 1,
  slower: 2,
  slowerMs: 20,
  stragglers: 0.03,
  looseness: 3,
};

/** A crawler or a batch job can change one endpoint's statuses far more than the whole service's. */
const PAST_ENDPOINT_HARM: Allowance = { ...PAST_TOLERANCE, statuses: 0.5 };

const MAX_LOOSENESS = 10;

/** A tolerance that a user sets is both lines: nothing within it fails, and nothing beyond it passes. */
function withOwn(allowance: Allowance, tolerance: GateSettings['tolerance'] = {}): Allowance {
  const { errors, statuses, latency, latencyFloor } = tolerance;
  return {
    ...allowance,
    ...(errors !== undefined && { errors: errors / 100, errorGrowth: 0 }),
    // An error is an unsuccessful reply too, so what is tolerated as the one must not fail as the other.
    ...(errors !== undefined && { statuses: allowance.statuses + errors / 100 }),
    ...(statuses !== undefined && { statuses: (statuses + (errors ?? 0)) / 100, statusGrowth: 0 }),
    ...(latency !== undefined && { slower: latency / 100 }),
    ...(latencyFloor !== undefined && { slowerMs: latencyFloor }),
  };
}

function loosened(allowance: Allowance, looseness: number): Allowance {
  const root = Math.sqrt(looseness);
  return {
    errors: allowance.errors * looseness,
    errorGrowth: allowance.errorGrowth * looseness,
    statuses: allowance.statuses * looseness,
    statusGrowth: allowance.statusGrowth * looseness,
    slower: allowance.slower * root,
    slowerMs: allowance.slowerMs * root,
    stragglers: allowance.stragglers * looseness,
    looseness,
  };
}

/** An allowance that is at least as wide as both. */
export function wider(a: Allowance, b: Partial<Allowance>): Allowance {
  const keys = Object.keys(a) as (keyof Allowance)[];
  const widest = keys.map((key) => [key, Math.max(a[key], b[key] ?? 0)]);
  return Object.fromEntries(widest) as Record<keyof Allowance, number>;
}

export const failAtOf = ({ falseAlarmRate = 5 }: GateSettings): number => 100 / falseAlarmRate;

/** A small step has few requests and exposes few users, so it need only show that the next step is safe to try. */
export function limitsAt(weight: number, rules: GateRules): Limits {
  const failAt = failAtOf(rules);
  const [harm, tolerance] = [withOwn(HARM, rules.tolerance), withOwn(TOLERANCE, rules.tolerance)];
  if (weight >= 100) {
    return {
      harm: wider(PAST_HARM, harm),
      tolerance: wider(PAST_TOLERANCE, loosened(tolerance, 2)),
      endpointHarm: wider(PAST_ENDPOINT_HARM, tolerance),
      failAt,
      passAt: 10,
      decisive: false,
    };
  }
  const last = Math.max(weight, ...rules.steps.filter((step) => step < 100));
  const looseness = Math.min(MAX_LOOSENESS, rules.smallerBy ?? (weight === last ? 1 : last / weight));
  const decisive = looseness === 1;
  return {
    harm,
    tolerance: loosened(tolerance, looseness),
    endpointHarm: tolerance,
    failAt,
    passAt: decisive ? 20 : 3,
    decisive,
  };
}

/** The room between the two lines on latency that a verdict needs. */
const GAP = 1.04;

/**
 * Moves the line at which latency fails, for a candidate that may be slower by `factor` through no fault of its own.
 * The last step keeps its tolerance, so there the line stops short of it.
 */
export function allowingSlowness(limits: Limits, factor: number): Limits {
  const { harm, tolerance, endpointHarm, decisive } = limits;
  if (factor <= 1) return limits;
  const furthest = decisive ? (1 + tolerance.slower) / GAP : Infinity;
  const line = Math.min(furthest, (1 + harm.slower) * factor);
  return {
    ...limits,
    harm: wider(harm, { slower: line - 1 }),
    tolerance: decisive ? tolerance : wider(tolerance, { slower: line * GAP ** 3 - 1 }),
    endpointHarm: wider(endpointHarm, { slower: (1 + endpointHarm.slower) * factor - 1 }),
  };
}
