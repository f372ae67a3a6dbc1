// Tells a cold candidate from a slow one. A JIT or a cache warms by requests and not by seconds, so this follows the
// candidate's slowness against the number of requests that its instances have served.

import { formatCount, formatDuration, toSignificantFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import type { GateRules } from '../limits.js';
import { stableLatency } from '../metrics/latency.js';
import type { Allowance, ComparedSides } from '../metrics/metric.js';
import { logLatencyOf, typicalMs } from '../stats/log-latency.js';

/** The log of how many times slower than stable the candidate was, and one over the variance of that figure. */
interface Slowness {
  log: number;
  precision: number;
}

/** The slowness of instances that had served about `served` requests each. */
interface CurvePoint extends Slowness {
  served: number;
}

export interface WarmUp {
  /** How long the candidate has had traffic, up to the end of the time that the spec gives it. */
  seconds: number;
  /** Whether the candidate is slower than stable, and is still getting faster. */
  improving: boolean;
  /** Whether the candidate is slower than stable, and has served too few requests to show whether that will last. */
  tooEarly?: boolean;
  /** Whether the candidate has clearly become faster since its first requests. */
  startedCold?: boolean;
  /** The requests that the candidate has served in all. */
  requests?: number;
  /** The warm-up curve: the candidate's slowness by the requests that its instances had served, in rising order. */
  curve?: CurvePoint[];
  /** The candidate's slowness in the last few windows. */
  recent?: Slowness;
}

export const newWarmUp = (): WarmUp => ({ seconds: 0, improving: false });

/** Whether the time that the spec gives a cold candidate is still running. */
export const isWarming = ({ warmupSeconds }: GateRules, { seconds }: WarmUp): boolean => seconds < warmupSeconds;

/** Whether the candidate's slowness may be put down to a cold start, whatever the time. */
export const mayBeCold = ({ improving, tooEarly = false }: WarmUp): boolean => improving || tooEarly;

/** The variance that a pause or a busy neighbour adds to one window's slowness, however many requests it has. */
const BURST_VARIANCE = 0.02 ** 2;
/** Earlier windows count toward `recent` with at most this precision, so that it follows a change. */
const RECENT_PRECISION = 1 / 0.05 ** 2;
/** The log slowness above which a candidate is not yet warm. */
const STILL_SLOW = Math.log(1.1);
/** A rise in log slowness of this much is no cold start. */
const FAR_SLOWER = Math.log(1.5);

/** A JVM compiles a method fully after some 5,000 calls, and may not get faster for a long while before that. */
const PLATEAU_REQUESTS = 6000;
/** A candidate must be on course to be within tolerance by this many requests, or by four times its present number. */
const HORIZON_REQUESTS = 30_000;
/** The least gain in a doubling of requests that counts as getting faster. */
const MIN_GAIN = 0.04;
/**
 * The gate waits for no more requests than would warm this many instances. Otherwise a slow version could run for
 * hours.
 */
const MAX_INSTANCES_WAITED_FOR = 4;

const standardError = ({ precision }: Slowness): number => 1 / Math.sqrt(precision);

/** Returns the mean of several estimates, weighted by their precision. */
function pooled(points: Slowness[]): Slowness {
  const precision = sum(points.map((point) => point.precision));
  const log = precision > 0 ? sum(points.map((point) => point.log * point.precision)) / precision : 0;
  return { log: toSignificantFigures(log, 3), precision: toSignificantFigures(precision, 3) };
}

/** Measures a window's slowness within each stratum, so that the mix of requests adds no noise. */
function slownessIn(sides: ComparedSides): Slowness | undefined {
  let weights = 0;
  let total = 0;
  let squares = 0;
  let freedom = 0;
  for (const stratum of sides.strata ?? [sides]) {
    const stable = logLatencyOf(stableLatency(stratum));
    const candidate = logLatencyOf(stratum.candidate);
    if (stable.count === 0 || candidate.count === 0) continue;
    const weight = 1 / (1 / stable.count + 1 / candidate.count);
    weights += weight;
    total += weight * (candidate.mean - stable.mean);
    squares += stable.count * stable.variance + candidate.count * candidate.variance;
    freedom += Math.max(0, stable.count + candidate.count - 2);
  }
  if (weights === 0) return undefined;
  const variance = (squares + 0.5) / (freedom + 2);
  return { log: total / weights, precision: 1 / (variance / weights + BURST_VARIANCE) };
}

/** Pools a window's slowness into the nearest point of the curve, which has two for each doubling of requests. */
function addToCurve(curve: CurvePoint[], served: number, slowness: Slowness): CurvePoint[] {
  const at = toSignificantFigures(2 ** (Math.round(2 * Math.log2(Math.max(1, served))) / 2), 3);
  const point = { served: at, ...pooled([...curve.filter((one) => one.served === at), slowness]) };
  return [...curve.filter((one) => one.served !== at), point].sort((a, b) => a.served - b.served);
}

const isClearlyAbove = (a: Slowness, b: Slowness): boolean =>
  a.log - b.log > 0.02 + 2.5 * Math.hypot(standardError(a), standardError(b));

/**
 * Whether some first stretch of the curve is clearly above the rest of it, and above the present. New instances put
 * their windows early on the curve, so a version that slows down under load would otherwise seem to have started cold.
 */
const hasFallen = (curve: CurvePoint[], recent: Slowness): boolean =>
  curve.slice(1).some((_, i) => {
    const first = pooled(curve.slice(0, i + 1));
    const rest = pooled(curve.slice(i + 1));
    return (
      first.log > STILL_SLOW && isClearlyAbove(first, rest) && first.log - recent.log > MIN_GAIN + standardError(recent)
    );
  });

/**
 * Whether the candidate is far slower than when its instances had served fewer requests. A cold start does not get
 * worse.
 */
const hasRisen = (curve: CurvePoint[], served: number, recent: Slowness): boolean =>
  curve.some((point) => point.served <= served && isClearlyAbove({ ...recent, log: recent.log - FAR_SLOWER }, point));

/** Whether the last doubling of requests gained enough for the candidate to reach `tolerated` in time. */
function isOnCourse(curve: CurvePoint[], tolerated: number): boolean {
  const { served } = curve.at(-1) as CurvePoint;
  const late = pooled(curve.filter((point) => point.served > 0.6 * served));
  const earlier = pooled(curve.filter((point) => point.served <= 0.6 * served).slice(-2));
  if (earlier.precision === 0) return false;
  const gain = earlier.log - late.log + Math.hypot(standardError(earlier), standardError(late));
  const doublingsLeft = Math.max(2, Math.log2(HORIZON_REQUESTS / served));
  return gain >= Math.max(MIN_GAIN, (late.log - tolerated) / doublingsLeft);
}

/**
 * Returns the requests within which a candidate that is `times` slower must begin to get faster. A slight gain shows
 * only if the source counts by instance, so without that a mild slowness is not waited for as long.
 */
function requestsToShowGain(times: number, stableMs: number, countsInstances: boolean): number {
  const hurtsUsers = times > 5 && (times - 1) * stableMs > 250;
  if (hurtsUsers) return 200;
  return times < 1.6 && !countsInstances ? 550 : 2500;
}

export interface WarmUpWindow {
  sides: ComparedSides;
  /** All that the candidate served in the window, since requests that are no evidence warm it too. */
  requests: number;
  /** How many requests a typical instance of the candidate has served so far, if the source counts by instance. */
  servedEach?: number;
  tolerance: Allowance;
}

/** Adds a window to the warm-up curve, and decides anew whether the candidate may be cold. */
export function updateWarmUp(before: WarmUp, window: WarmUpWindow): WarmUp {
  const requests = (before.requests ?? 0) + window.requests;
  const slowness = slownessIn(window.sides);
  if (!slowness) return { ...before, requests };

  const servedEach = window.servedEach ?? requests;
  const curve = addToCurve(before.curve ?? [], servedEach * (1 - window.requests / requests / 2), slowness);
  const { log = 0, precision = 0 } = before.recent ?? {};
  const recent = pooled([{ log, precision: Math.min(precision, RECENT_PRECISION) }, slowness]);
  const startedCold = before.startedCold || hasFallen(curve, recent);

  const stableMs = typicalMs(logLatencyOf(window.sides.stable));
  const tolerated = Math.log1p(Math.max(window.tolerance.slower, window.tolerance.slowerMs / stableMs));
  const served = Math.max(servedEach, requests / MAX_INSTANCES_WAITED_FOR);
  // Where instances are not counted, new and cold ones look just like a rise.
  const isWorse = window.servedEach !== undefined && hasRisen(curve, servedEach, recent);
  const isSlower = !isWorse && recent.log > STILL_SLOW + (startedCold ? 0 : standardError(recent));
  const improving = isSlower && startedCold && (served < PLATEAU_REQUESTS || isOnCourse(curve, tolerated));
  const tooEarly =
    isSlower &&
    !startedCold &&
    served < requestsToShowGain(Math.exp(recent.log), stableMs, window.servedEach !== undefined);
  return { seconds: before.seconds, improving, tooEarly, startedCold, requests, curve, recent };
}

/** Returns how many times slower than now the candidate was when its instances had served this many requests each. */
export function coldnessAt({ startedCold, curve = [], recent }: WarmUp, served: number): number {
  const then = curve.filter((point) => point.served >= served).slice(0, 2);
  return startedCold && recent && then.length > 0 ? Math.max(1, Math.exp(pooled(then).log - recent.log)) : 1;
}

/** Explains why the warm-up goes on beyond the time that the spec gives it. */
export function warmUpExtendedReason({ warmupSeconds }: GateRules, warmUp: WarmUp): string {
  const { improving, curve = [], recent, requests = 0 } = warmUp;
  const times = (slowness?: Slowness): number => toSignificantFigures(Math.exp(slowness?.log ?? 0), 2);
  const extended = `the warm-up of ${formatDuration(1000 * warmupSeconds)} was extended`;
  const after = `after ${formatCount(requests)} requests`;
  if (!improving) {
    const slower = `the candidate takes ${times(recent)} times as long as stable ${after}`;
    return `${extended}, because ${slower}, which are too few to tell a cold start from a slow version`;
  }
  const coldest = Math.max(...curve.map((_, i) => times(pooled(curve.slice(0, i + 1)))));
  const course = `it took ${coldest} times as long as stable at first, and ${times(recent)} times ${after}`;
  return `${extended}, because the candidate is still getting faster: ${course}`;
}
