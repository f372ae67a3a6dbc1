// Judges a metric of which nothing is known but one number for each side in each interval.

import { formatShare, plural, toSignificantFigures } from '../../../common/format.js';
import type { CustomMetric } from '../../../spec/service/metrics.js';
import { type Finding, roundEvidence, stateAfter } from '../explain/findings.js';
import { type Limits, SUSPECT_AT } from '../limits.js';
import type { StepRestart } from '../state.js';
import { MAX_E_VALUE } from '../stats/wealth.js';
import { fail, type GateResult, waitForEvidence } from '../verdict.js';

/** One interval's values. The stored key `fault` holds the reason why there are none. */
export type CustomReading = { candidate: number; stable?: number } | { fault: string };

/** Running sums of how far the candidate is beyond what is allowed, each reading weighted by its precision. */
interface Sums {
  count: number;
  /** The sum of the readings' weights. */
  weight: number;
  /** The weighted sums of the excess over the allowed value, and of its square. */
  excess: number;
  squares: number;
  /** The least sum of squared residuals to assume, going by how much stable varies. */
  floor: number;
  /** The weighted sums of each side's values. */
  candidate: number;
  stable: number;
}

/** The evidence on one custom metric. Its keys are stored in running workflows. */
export interface CustomState {
  /** The sums over the whole release, and over this step. */
  release: Sums;
  step: Sums;
  /** Which step this is, from 1. Later steps stake less, so that the stakes add up to one. */
  steps: number;
  /** A running estimate of stable's variance from one reading to the next. */
  jitter: { last?: number; squares: number; count: number };
  /** Whether each of the last few readings was beyond a fixed limit. */
  breaches: boolean[];
  /** The latest reading in this step. */
  latest?: CustomReading;
  /** Whether the change has been shown to be within the limit. */
  safe: boolean;
  /** The reason, once the metric has failed. */
  failure?: string;
}

const PRIOR_PRECISION = 0.1;
const MIN_READINGS = 4;
/** A fixed limit fails when this many of the last `RECENT_READINGS` readings break it. */
const BREACHES_TO_FAIL = 3;
const RECENT_READINGS = 5;

const noSums = (): Sums => ({ count: 0, weight: 0, excess: 0, squares: 0, floor: 0, candidate: 0, stable: 0 });

/** Returns the state to judge the next reading from. Without `restart`, the step goes on and the state is unchanged. */
export function startCustomStep(state: CustomState | undefined, restart?: StepRestart): CustomState {
  if (!state || restart === 'forgiven') {
    return { release: noSums(), step: noSums(), steps: 1, jitter: { squares: 0, count: 0 }, breaches: [], safe: false };
  }
  return restart ? { ...state, step: noSums(), steps: state.steps + 1, latest: undefined, safe: false } : state;
}

/**
 * Returns the e-value for the mean excess having this sign, by a t-test that may be looked at any time (Lai, 1976). The
 * floor keeps a run of zeros on a small candidate from looking like a steady difference.
 */
function tTestEValue({ count, weight, excess, squares, floor }: Sums, sign: 1 | -1): number {
  if (count < MIN_READINGS || sign * excess <= 0) return 0;
  const explained = excess ** 2 / weight;
  const residual = Math.max(squares - explained, floor, 0);
  const shrink = PRIOR_PRECISION / (weight + PRIOR_PRECISION);
  const ratio = (residual + explained) / (residual + explained * shrink);
  return Math.min(MAX_E_VALUE, Math.sqrt(shrink) * ratio ** (count / 2));
}

/**
 * Returns the e-value of harm. Half is staked on the release, and half on single steps, for harm that begins under
 * load.
 */
const customHarm = ({ release, step, steps }: CustomState): number =>
  (tTestEValue(release, 1) + tTestEValue(step, 1) / (steps * (steps + 1))) / 2;

const formatValue = (value: number | undefined): string =>
  value === undefined ? '' : String(toSignificantFigures(value, 4));

function allowedValue({ better, maxChange = 0 }: CustomMetric, stable: number): number {
  return stable + ((better === 'higher' ? -1 : 1) * Math.abs(stable) * maxChange) / 100;
}

/** Adds a pair of values to the sums. `share` is the candidate's share of the traffic: an even split weighs most. */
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
  const sums = tTestEValue(step, 1) > tTestEValue(release, 1) ? step : release;
  const candidate = sums.candidate / sums.weight;
  const stable = sums.stable / sums.weight;
  const allowed = `${formatShare((metric.maxChange ?? 0) / 100)} ${metric.better === 'higher' ? 'lower' : 'higher'}`;
  const limit = `${formatValue(allowedValue(metric, stable))}, which is ${allowed} (${plural(sums.count, 'reading')})`;
  return `${metric.name} is ${formatValue(candidate)} on the candidate and ${formatValue(stable)} on stable; the limit is ${limit}`;
}

function describeBreach({ name, min, max }: CustomMetric, value: number): string | undefined {
  const found = `${name} is ${formatValue(value)} on the candidate`;
  if (min !== undefined && value < min) return `${found}; the limit is at least ${min}`;
  if (max !== undefined && value > max) return `${found}; the limit is at most ${max}`;
  return undefined;
}

/** Whether both sides have always read zero where lower is better. That is safe, though it has no spread to test. */
const isAllZero = ({ better }: CustomMetric, { count, squares, stable }: Sums): boolean =>
  better === 'lower' && count >= MIN_READINGS && squares === 0 && stable === 0;

export function addCustomReading(
  metric: CustomMetric,
  before: CustomState,
  reading: CustomReading,
  weight: number,
  limits: Limits,
): CustomState {
  if (before.failure) return before;
  if ('fault' in reading) return { ...before, latest: reading };
  const breach = describeBreach(metric, reading.candidate);
  const breaches = [...before.breaches, breach !== undefined].slice(-RECENT_READINGS);
  let state: CustomState = { ...before, latest: reading, breaches };
  if (metric.better && reading.stable !== undefined && weight < 100) {
    state = addComparison(metric, state, reading.candidate, reading.stable, weight / 100);
    state.safe ||=
      limits.decisive && (tTestEValue(state.release, -1) >= limits.passAt || isAllZero(metric, state.release));
  }
  if (metric.reportOnly) return state;
  if (breach && breaches.filter(Boolean).length >= BREACHES_TO_FAIL) return { ...state, failure: breach };
  return customHarm(state) >= limits.failAt ? { ...state, failure: describeChange(metric, state) } : state;
}

/** Whether a metric is read at this weight. A metric with no fixed limit has nothing to be compared with at 100%. */
export const isReadAt = ({ better, min, max }: CustomMetric, weight: number): boolean =>
  weight < 100 || !better || min !== undefined || max !== undefined;

/**
 * Returns the metric's objection to a pass, or undefined if it has none. Every step needs a sound reading. Only the
 * decisive step needs evidence that the change is within the limit.
 */
export function judgeCustomMetric(
  metric: CustomMetric,
  state: CustomState,
  weight: number,
  limits: Limits,
): GateResult | undefined {
  const { latest, failure } = state;
  if (failure) return fail(failure);
  if (metric.reportOnly || !isReadAt(metric, weight)) return undefined;
  if (!latest) return waitForEvidence(`waiting for a reading of ${metric.name} in this step`);
  if ('fault' in latest) return waitForEvidence(`no data for ${metric.name}: ${latest.fault}`);
  const breach = describeBreach(metric, latest.candidate);
  if (breach) return waitForEvidence(`possible harm: ${breach}`);
  if (!metric.better || weight >= 100) return undefined;
  if (customHarm(state) >= SUSPECT_AT) return waitForEvidence(`possible harm: ${describeChange(metric, state)}`);
  if (limits.decisive && !state.safe) return waitForEvidence(`insufficient evidence: ${describeChange(metric, state)}`);
  return undefined;
}

export function customFinding(metric: CustomMetric, state: CustomState, weight: number, limits: Limits): Finding {
  const { latest, release } = state;
  const read = latest && !('fault' in latest) ? latest : undefined;
  const compared = release.count > 0 && weight < 100;
  const stable = compared ? release.stable / release.weight : read?.stable;
  const bounds = [
    compared && `${metric.better === 'higher' ? '≥' : '≤'} ${formatValue(allowedValue(metric, stable ?? 0))}`,
    metric.min !== undefined && `≥ ${metric.min}`,
    metric.max !== undefined && `≤ ${metric.max}`,
  ];
  const objection = judgeCustomMetric(metric, state, weight, limits);
  const isOnlyWatched = metric.reportOnly || (metric.better && !state.safe);
  const usualNote = metric.reportOnly ? 'report only' : undefined;
  return {
    metric: metric.name,
    candidate: formatValue(compared ? release.candidate / release.weight : read?.candidate),
    stable: formatValue(stable),
    limit: bounds.filter(Boolean).join(', '),
    state: stateAfter(objection, isOnlyWatched ? 'watched' : 'safe'),
    harm: compared && !metric.reportOnly ? roundEvidence(customHarm(state)) : undefined,
    note: latest && 'fault' in latest ? latest.fault : usualNote,
  };
}
