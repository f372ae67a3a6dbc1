// Least squares by the normal equations, which can be added to one row at a time and saved as plain numbers.

import { INFINITY, sqrt } from './math.js';
import { zeros } from './numbers.js';

/** The normal equations. Each feature's row holds its products with the features up to itself, then with the target. */
export type NormalEquations = number[][];

export const newNormalEquations = (features: number): NormalEquations =>
  Array.from({ length: features }, (_, i) => zeros(i + 2));

export function addRow(equations: NormalEquations, features: ArrayLike<number>, target: number, weight = 1): void {
  for (let i = 0; i < equations.length; i++) {
    const row = equations[i] as number[];
    const weighted = weight * (features[i] as number);
    for (let j = 0; j <= i; j++) row[j] = (row[j] as number) + weighted * (features[j] as number);
    row[i + 1] = (row[i + 1] as number) + weighted * target;
  }
}

/** Multiplies the weight of every row so far by `kept`. */
export const decay = (equations: NormalEquations, kept: number): NormalEquations =>
  equations.map((row) => row.map((sum) => sum * kept));

/** Returns the coefficients, by Cholesky decomposition. `ridge` shrinks them, and a redundant feature gets 0. */
export function solve(equations: NormalEquations, ridge = 0): number[] {
  const lower: number[][] = [];
  const solution: number[] = [];
  for (const [i, sums] of equations.entries()) {
    const row: number[] = [];
    let pivot = (sums[i] as number) * (1 + ridge);
    let target = sums[i + 1] as number;
    for (const [j, earlier] of lower.entries()) {
      let rest = sums[j] as number;
      for (let k = 0; k < j; k++) rest -= (row[k] as number) * (earlier[k] as number);
      const entry = rest / (earlier[j] as number);
      row.push(entry);
      pivot -= entry * entry;
      target -= entry * (solution[j] as number);
    }
    const diagonal = pivot > 1e-10 * (sums[i] as number) + 1e-200 ? sqrt(pivot) : INFINITY;
    lower.push([...row, diagonal]);
    solution.push(target / diagonal);
  }
  for (let i = lower.length - 1; i >= 0; i--) {
    let rest = solution[i] as number;
    for (let j = i + 1; j < lower.length; j++) rest -= (lower[j]?.[i] as number) * (solution[j] as number);
    solution[i] = rest / (lower[i]?.[i] as number);
  }
  return solution;
}
