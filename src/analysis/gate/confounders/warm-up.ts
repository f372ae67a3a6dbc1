// Tells a cold candidate from a slow one. A JIT or a cache warms by requests and not by seconds, so this follows the
// candidate's slowness against the number of requests that its instances have served.
import { formatCount, formatDuration, toFigures } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { stableLatency } from '../metrics/latency.js';
import type { GateRules } from '../limits.js';
import { logLatencyOf, typicalMs } from '../stats/log-latency.js';
import type { Allowance, Comparison } from '../metrics/metric.js';

/** The log of how many times slower than stable the candidate was, and one over the variance of that figure. */
interface Slowness {
  log: number;
  precision: number;
}

/** The slowness of instances that had served about `served` requests each. */
interface Point extends Slowness {
  served: number;
}

export interface WarmUp {
  /** How long the candidate has had traffic, up to the end of the time that the spec gives it. */
  seconds: number;
  /** It is slower than stable, and is still getting faster. */
  improving: boolean;
  /** It is slower than stable, and has served too few requests to show whether that will last. */
  tooEarly?: boolean;
  /** It has clearly become faster since its first requests. */
  startedCold?: boolean;
  /** The requests that the candidate has served in all. */
  requests?: number;
  curve?: Point[];
  recent?: Slowness;
}

export const cold = (): WarmUp => ({ seconds: 0, improving: false });

/** Whether the time that the spec gives a cold candidate is still running. */
export const isWarming = ({ warmupSeconds }: GateRules, { seconds }: WarmUp): boolean => seconds < warmupSeconds;

/** Whether the candidate's slowness may be put down to a cold start, whatever the time. */
export const mayBeCold = ({ improving, tooEarly = false }: WarmUp): boolean => improving || tooEarly;

/** What a pause or a busy neighbour adds to one window's slowness, however many requests it has. */
const BURST_VARIANCE = 0.02 ** 2;
const RECENT_PRECISION = 1 / 0.05 ** 2;
const STILL_SLOW = Math.log(1.1);
const FAR_SLOWER = Math.log(1.5);

/** A JVM compiles a method fully after some 5,000 calls, and may not get faster for a long while before that. */
const PLATEAU_REQUESTS = 6000;
/** A candidate must be on course to be within tolerance by this many requests, or by four times its present number. */
const HORIZON_REQUESTS = 30_000;
/** The least gain in a doubling of requests that counts as getting faster. */
const MIN_GAIN = 0.04;
/** Many instances share the patience of this many, or a slow version would keep its users for hours. */
const MAX_PATIENT_INSTANCES = 4;

const errorOf = ({ precision }: Slowness): number => 1 / Math.sqrt(precision);

function pooled(points: Slowness[]): Slowness {
  const precision = sum(points.map((point) => point.precision));
  const log = precision > 0 ? sum(points.map((point) => point.log * point.precision)) / precision : 0;
  return { log: toFigures(log, 3), precision: toFigures(precision, 3) };
}

/** Compares each stratum with itself, so that the mix of requests adds no noise. */
function slownessIn(sides: Comparison): Slowness | undefined {
  let [weights, total, squares, freedom] = [0, 0, 0, 0];
  for (const stratum of sides.strata ?? [sides]) {
    const [stable, candidate] = [logLatencyOf(stableLatency(stratum)), logLatencyOf(stratum.candidate)];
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

/** The curve has two points for each doubling of requests. */
function withPoint(curve: Point[], served: number, slowness: Slowness): Point[] {
  const at = toFigures(2 ** (Math.round(2 * Math.log2(Math.max(1, served))) / 2), 3);
  const point = { served: at, ...pooled([...curve.filter((one) => one.served === at), slowness]) };
  return [...curve.filter((one) => one.served !== at), point].sort((a, b) => a.served - b.served);
}

const isClearlyAbove = (a: Slowness, b: Slowness): boolean =>
  a.log - b.log > 0.02 + 2.5 * Math.hypot(errorOf(a), errorOf(b));

/**
 * Whether some first stretch of the curve is clearly above the rest of it, and above the present. New instances put
 * their windows early on the curve, so a version that slows down under load would otherwise seem to have started cold.
 */
const hasFallen = (curve: Point[], recent: Slowness): boolean =>
  curve.slice(1).some((_, i) => {
    const [first, rest] = [pooled(curve.slice(0, i + 1)), pooled(curve.slice(i + 1))];
    return first.log > STILL_SLOW && isClearlyAbove(first, rest) && first.log - recent.log > MIN_GAIN + errorOf(recent);
  });

/** Whether instances that had served no more than these were far faster. A cold start does not get worse. */
const hasRisen = (curve: Point[], served: number, recent: Slowness): boolean =>
  curve.some((point) => point.served <= served && isClearlyAbove({ ...recent, log: recent.log - FAR_SLOWER }, point));

/** Whether the last doubling of requests gained enough for the candidate to reach `tolerated` in time. */
function isOnCourse(curve: Point[], tolerated: number): boolean {
  const { served } = curve.at(-1) as Point;
  const late = pooled(curve.filter((point) => point.served > 0.6 * served));
  const earlier = pooled(curve.filter((point) => point.served <= 0.6 * served).slice(-2));
  if (earlier.precision === 0) return false;
  const gain = earlier.log - late.log + Math.hypot(errorOf(earlier), errorOf(late));
  const doublingsLeft = Math.max(2, Math.log2(HORIZON_REQUESTS / served));
  return gain >= Math.max(MIN_GAIN, (late.log - tolerated) / doublingsLeft);
}

/**
 * The requests within which a slow candidate must show a gain. A slight gain shows only on the curve of instances that are
 * counted, so without those a mild slowness is not waited for as long.
 */
function patienceFor(times: number, stableMs: number, countsInstances: boolean): number {
  const hurtsUsers = times > 5 && (times - 1) * stableMs > 250;
  if (hurtsUsers) return 200;
  return times < 1.6 && !countsInstances ? 550 : 2500;
}

export interface WarmUpWindow {
  sides: Comparison;
  /** All that the candidate served in the window, since requests that are no evidence warm it too. */
  requests: number;
  /** What each of its instances has served so far, where they are counted. */
  servedEach?: number;
  tolerance: Allowance;
}

export function warmedBy(before: WarmUp, window: WarmUpWindow): WarmUp {
  const requests = (before.requests ?? 0) + window.requests;
  const slowness = slownessIn(window.sides);
  if (!slowness) return { ...before, requests };

  const servedEach = window.servedEach ?? requests;
  const curve = withPoint(before.curve ?? [], servedEach * (1 - window.requests / requests / 2), slowness);
  const { log = 0, precision = 0 } = before.recent ?? {};
  const recent = pooled([{ log, precision: Math.min(precision, RECENT_PRECISION) }, slowness]);
  const startedCold = before.startedCold || hasFallen(curve, recent);

  const stableMs = typicalMs(logLatencyOf(window.sides.stable));
  const tolerated = Math.log1p(Math.max(window.tolerance.slower, window.tolerance.slowerMs / stableMs));
  const served = Math.max(servedEach, requests / MAX_PATIENT_INSTANCES);
  // Where instances are not counted, new and cold ones look just like a rise.
  const isWorse = window.servedEach !== undefined && hasRisen(curve, servedEach, recent);
  const isSlower = !isWorse && recent.log > STILL_SLOW + (startedCold ? 0 : errorOf(recent));
  const improving = isSlower && startedCold && (served < PLATEAU_REQUESTS || isOnCourse(curve, tolerated));
  const tooEarly =
    isSlower && !startedCold && served < patienceFor(Math.exp(recent.log), stableMs, window.servedEach !== undefined);
  return { seconds: before.seconds, improving, tooEarly, startedCold, requests, curve, recent };
}

/** How many times slower than now the candidate was when its instances had served this many requests each. */
export function coldnessAt({ startedCold, curve = [], recent }: WarmUp, served: number): number {
  const then = curve.filter((point) => point.served >= served).slice(0, 2);
  return startedCold && recent && then.length > 0 ? Math.max(1, Math.exp(pooled(then).log - recent.log)) : 1;
}

/** Why the warm-up goes on beyond the time that the spec gives it. */
export function whyExtended({ warmupSeconds }: GateRules, warmUp: WarmUp): string {
  const { improving, curve = [], recent, requests = 0 } = warmUp;
  const times = (slowness?: Slowness): number => toFigures(Math.exp(slowness?.log ?? 0), 2);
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
