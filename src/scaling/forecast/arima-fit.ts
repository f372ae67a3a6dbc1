// Fits ARIMA(p, d, q): d by the KPSS test, coefficients by Hannan and Rissanen's two regressions, p and q by BIC.

import { abs, floor, INFINITY, log, max, min } from './math.js';
import { dot, mean } from './numbers.js';
import { addRow, type NormalEquations, newNormalEquations, solve } from './regression.js';

export const MAX_AR = 3;
export const MAX_MA = 2;
/** The order of the long autoregression that estimates the innovations. */
const LONG_AR = 20;
/** The critical value of the KPSS test at the 1% level. */
const STATIONARY_BELOW = 0.739;

export interface ArimaFit {
  differences: 0 | 1;
  /** The mean of the differenced series. With one difference, that is the drift. */
  mean: number;
  ar: number[];
  ma: number[];
}

const autocovariance = (centred: Float64Array, lag: number): number =>
  dot(centred.subarray(lag), centred) / centred.length;

function centre(values: Float64Array): Float64Array {
  const middle = mean(values);
  return values.map((value) => value - middle);
}

function isStationary(values: Float64Array): boolean {
  const centred = centre(values);
  const lags = floor(12 * (values.length / 100) ** 0.25);
  let variance = autocovariance(centred, 0);
  for (let lag = 1; lag <= lags; lag++) variance += 2 * (1 - lag / (lags + 1)) * autocovariance(centred, lag);
  let partial = 0;
  let total = 0;
  for (const value of centred) {
    partial += value;
    total += partial * partial;
  }
  return total <= STATIONARY_BELOW * variance * values.length ** 2;
}

/** Returns whether a recursion with these coefficients is stable, by the Levinson step-down test. */
function isStable(coefficients: number[]): boolean {
  const last = coefficients.at(-1);
  if (last === undefined) return true;
  if (!(abs(last) < 0.999)) return false;
  const rest = coefficients.slice(0, -1);
  return isStable(rest.map((value, i) => (value + last * (rest.at(-1 - i) as number)) / (1 - last * last)));
}

/** Returns a model's one-step errors. Those before the start of the series count as 0. */
function residualsOf(series: Float64Array, ar: number[], ma: number[]): Float64Array {
  const residuals = new Float64Array(series.length);
  for (let t = max(MAX_AR, ar.length); t < series.length; t++) {
    let residual = series[t] as number;
    for (let i = 0; i < ar.length; i++) residual -= (ar[i] as number) * (series[t - 1 - i] as number);
    for (let i = 0; i < ma.length; i++) residual -= (ma[i] as number) * (residuals[t - 1 - i] as number);
    residuals[t] = residual;
  }
  return residuals;
}

/** Fits a long autoregression by the Yule-Walker equations. Its residuals stand in for the unseen innovations. */
function longAutoregression(series: Float64Array, order: number): number[] {
  const covariances = Array.from({ length: order + 1 }, (_, lag) => autocovariance(series, lag));
  return solve(covariances.slice(1).map((target, i) => [...covariances.slice(0, i + 1).reverse(), target]));
}

/** Returns the normal equations for a subset of the features. */
const selectFeatures = (equations: NormalEquations, features: number[]): NormalEquations =>
  features.map((feature, i) => {
    const row = equations[feature] as number[];
    return [...features.slice(0, i + 1).map((other) => row[other] as number), row.at(-1) as number];
  });

export function fitArima(values: Float64Array): ArimaFit {
  const differences = isStationary(values) ? 0 : 1;
  const differenced = differences ? values.subarray(1).map((value, i) => value - (values[i] as number)) : values;
  const series = centre(differenced);
  const order = min(LONG_AR, series.length >> 2);
  const residuals = residualsOf(series, longAutoregression(series, order), []);
  const equations = newNormalEquations(MAX_AR + MAX_MA);
  const row = new Float64Array(MAX_AR + MAX_MA);
  for (let t = order + MAX_AR; t < series.length; t++) {
    for (let i = 0; i < MAX_AR; i++) row[i] = series[t - 1 - i] as number;
    for (let i = 0; i < MAX_MA; i++) row[MAX_AR + i] = residuals[t - 1 - i] as number;
    addRow(equations, row, series[t] as number);
  }
  let best = { ar: [] as number[], ma: [] as number[], criterion: INFINITY };
  for (let p = 0; p <= MAX_AR; p++) {
    for (let q = 0; q <= MAX_MA; q++) {
      const features = Array.from({ length: p + q }, (_, i) => (i < p ? i : MAX_AR + i - p));
      const coefficients = solve(selectFeatures(equations, features));
      const ar = coefficients.slice(0, p);
      const ma = coefficients.slice(p);
      if (!isStable(ar) || !isStable(ma.map((value) => -value))) continue;
      const errors = residualsOf(series, ar, ma);
      const criterion = series.length * log(dot(errors, errors)) + (p + q) * log(series.length);
      if (criterion < best.criterion) best = { ar, ma, criterion };
    }
  }
  return { differences, mean: mean(differenced), ar: best.ar, ma: best.ma };
}
