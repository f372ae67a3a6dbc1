// Judges a metric of which nothing is known but one number for each side in each interval.
import { formatShare, plural, toFigures } from '../../../common/format.js';
import type { CustomMetric } from '../../../spec/service/metrics.js';
import { type Finding, rounded } from '../findings.js';
import { type Restart, type Ruling, SUSPECT_AT } from '../judge.js';
import type { Limits } from '../limits.js';

export type CustomReading = { candidate: number; stable?: number } | { fault: string };

/** Running sums of how far the candidate is beyond what is allowed, each reading weighted by its precision. */
interface Sums {
  count: number;
  weight: number;
  excess: number;
  squares: number;
  /** The least that the excess should vary, going by how stable varies. */
  floor: number;
  candidate: number;
  stable: number;
}

export interface CustomState {
  release: Sums;
  step: Sums;
  /** Which step this is, from 1. Later steps stake less, so that the stakes add up to one. */
  steps: number;
  /** Stable's variance from one reading to the next. */
  jitter: { last?: number; squares: number; count: number };
  /** Whether each of the last few readings was beyond a fixed limit. */
  breaches: boolean[];
  /** The latest reading in this step. */
  latest?: CustomReading;
  safe: boolean;
  failure?: string;
}

const PRIOR_PRECISION = 0.1;
const MIN_READINGS = 4;
const [BREACHES, OF_THE_LAST] = [3, 5];

const noSums = (): Sums => ({ count: 0, weight: 0, excess: 0, squares: 0, floor: 0, candidate: 0, stable: 0 });

export function restartCustom(state: CustomState | undefined, restart?: Restart): CustomState {
  if (!state || restart === 'forgiven') {
    return { release: noSums(), step: noSums(), steps: 1, jitter: { squares: 0, count: 0 }, breaches: [], safe: false };
  }
  return restart ? { ...state, step: noSums(), steps: state.steps + 1, latest: undefined, safe: false } : state;
}

/**
 * The evidence that the mean excess has the sign of `side`: a t-test that may be looked at any time (Lai, 1976). The
 * floor keeps a run of zeros on a small candidate from looking like a steady difference.
 */
function evidence({ count, weight, excess, squares, floor }: Sums, side: 1 | -1): number {
  if (count < MIN_READINGS || side * excess <= 0) return 0;
  const explained = excess ** 2 / weight;
  const residual = Math.max(squares - explained, floor, 0);
  const shrink = PRIOR_PRECISION / (weight + PRIOR_PRECISION);
  return Math.min(1e12, Math.sqrt(shrink) * ((residual + explained) / (residual + explained * shrink)) ** (count / 2));
}

const harmIn = ({ release, step, steps }: CustomState): number =>
  (evidence(release, 1) + evidence(step, 1) / (steps * (steps + 1))) / 2;

const figure = (value: number | undefined): string => (value === undefined ? '' : String(toFigures(value, 4)));

function allowedValue({ better, maxChange = 0 }: CustomMetric, stable: number): number {
  return stable + ((better === 'higher' ? -1 : 1) * Math.abs(stable) * maxChange) / 100;
}

function addComparison(
  metric: CustomMetric,
  state: CustomState,
  candidate: number,
  stable: number,
  share: number,
): CustomState {
  const { last = stable, squares, count } = state.jitter;
  const jitter = { last: stable, squares: squares + (stable - last) ** 2 / 2, count: count + 1 };
  const excess = (metric.better === 'higher' ? -1 : 1) * (candidate - allowedValue(metric, stable));
  const weight = 4 * share * (1 - share);
  const add = (sums: Sums): Sums => ({
    count: sums.count + 1,
    weight: sums.weight + weight,
    excess: sums.excess + weight * excess,
    squares: sums.squares + weight * excess ** 2,
    floor: sums.floor + (4 * (1 - share) * jitter.squares) / Math.max(1, count),
    candidate: sums.candidate + weight * candidate,
    stable: sums.stable + weight * stable,
  });
  return { ...state, jitter, release: add(state.release), step: add(state.step) };
}

function describeChange(metric: CustomMetric, { release, step }: CustomState): string {
  const sums = evidence(step, 1) > evidence(release, 1) ? step : release;
  const [candidate, stable] = [sums.candidate / sums.weight, sums.stable / sums.weight];
  const allowed = `${formatShare((metric.maxChange ?? 0) / 100)} ${metric.better === 'higher' ? 'lower' : 'higher'}`;
  const limit = `${figure(allowedValue(metric, stable))}, which is ${allowed} (${plural(sums.count, 'reading')})`;
  return `${metric.name} is ${figure(candidate)} on the candidate and ${figure(stable)} on stable; the limit is ${limit}`;
}

function describeBreach({ name, min, max }: CustomMetric, value: number): string | undefined {
  if (min !== undefined && value < min)
    return `${name} is ${figure(value)} on the candidate; the limit is at least ${min}`;
  if (max !== undefined && value > max)
    return `${name} is ${figure(value)} on the candidate; the limit is at most ${max}`;
  return undefined;
}

/** Where less is better, nothing on either side is as good as it gets, though it has no spread to test. */
const isAllZero = ({ better }: CustomMetric, { count, squares, stable }: Sums): boolean =>
  better === 'lower' && count >= MIN_READINGS && squares === 0 && stable === 0;

export function addReading(
  metric: CustomMetric,
  before: CustomState,
  reading: CustomReading,
  weight: number,
  limits: Limits,
): CustomState {
  if (before.failure) return before;
  if ('fault' in reading) return { ...before, latest: reading };
  const breach = describeBreach(metric, reading.candidate);
  let state: CustomState = { ...before, latest: reading, breaches: [...before.breaches, !!breach].slice(-OF_THE_LAST) };
  if (metric.better && reading.stable !== undefined && weight < 100) {
    state = addComparison(metric, state, reading.candidate, reading.stable, weight / 100);
    state.safe ||=
      limits.decisive && (evidence(state.release, -1) >= limits.passAt || isAllZero(metric, state.release));
  }
  if (metric.reportOnly) return state;
  if (breach && state.breaches.filter(Boolean).length >= BREACHES) return { ...state, failure: breach };
  return harmIn(state) >= limits.failAt ? { ...state, failure: describeChange(metric, state) } : state;
}

/** Whether a metric is read at this weight. One that only compares has nothing to compare at 100%. */
export const isReadAt = ({ better, min, max }: CustomMetric, weight: number): boolean =>
  weight < 100 || !better || min !== undefined || max !== undefined;

/** Every step needs a sound reading. Only the last before 100% needs evidence that the change is within bounds. */
export function ruleOn(metric: CustomMetric, state: CustomState, weight: number, limits: Limits): Ruling | undefined {
  const wait = (reason: string): Ruling => ({ verdict: 'wait', reason, undecided: true });
  const { latest, failure } = state;
  if (failure) return { verdict: 'fail', reason: failure, undecided: false };
  if (metric.reportOnly || !isReadAt(metric, weight)) return undefined;
  if (!latest) return wait(`waiting for a reading of ${metric.name} in this step`);
  if ('fault' in latest) return wait(`no data for ${metric.name}: ${latest.fault}`);
  const breach = describeBreach(metric, latest.candidate);
  if (breach) return wait(`possible harm: ${breach}`);
  if (!metric.better || weight >= 100) return undefined;
  if (harmIn(state) >= SUSPECT_AT) return wait(`possible harm: ${describeChange(metric, state)}`);
  return limits.decisive && !state.safe ? wait(`insufficient evidence: ${describeChange(metric, state)}`) : undefined;
}

export function customFinding(metric: CustomMetric, state: CustomState, weight: number, limits: Limits): Finding {
  const { latest, release } = state;
  const read = latest && !('fault' in latest) ? latest : undefined;
  const compared = release.count > 0 && weight < 100;
  const stable = compared ? release.stable / release.weight : read?.stable;
  const bounds = [
    compared && `${metric.better === 'higher' ? '≥' : '≤'} ${figure(allowedValue(metric, stable ?? 0))}`,
    metric.min !== undefined && `≥ ${metric.min}`,
    metric.max !== undefined && `≤ ${metric.max}`,
  ];
  const ruling = ruleOn(metric, state, weight, limits);
  const calm = metric.reportOnly || (metric.better && !state.safe) ? 'watched' : 'safe';
  return {
    metric: metric.name,
    candidate: figure(compared ? release.candidate / release.weight : read?.candidate),
    stable: figure(stable),
    limit: bounds.filter(Boolean).join(', '),
    state: ruling?.verdict === 'fail' ? 'failed' : ruling ? 'undecided' : calm,
    harm: compared && !metric.reportOnly ? rounded(harmIn(state)) : undefined,
    note: latest && 'fault' in latest ? latest.fault : metric.reportOnly ? 'report only' : undefined,
  };
}
