// Least squares by the normal equations, which can be added to one row at a time and saved as plain numbers.

import { INFINITY, sqrt } from './math.js';
import { zeros } from './numbers.js';

/** One row a feature: its products with each feature up to itself, and last with the target. */
export type Moments = number[][];

export const newMoments = (features: number): Moments => Array.from({ length: features }, (_, i) => zeros(i + 2));

export function addRow(moments: Moments, features: ArrayLike<number>, target: number, weight = 1): void {
  for (let i = 0; i < moments.length; i++) {
    const row = moments[i] as number[];
    const weighted = weight * (features[i] as number);
    for (let j = 0; j <= i; j++) row[j] = (row[j] as number) + weighted * (features[j] as number);
    row[i + 1] = (row[i + 1] as number) + weighted * target;
  }
}

/** Makes the rows so far count for less. */
export const fade = (moments: Moments, kept: number): Moments => moments.map((row) => row.map((sum) => sum * kept));

/** Solves by Cholesky. `ridge` shrinks the coefficients; a feature that adds nothing to the others gets 0. */
export function solve(moments: Moments, ridge = 0): number[] {
  const lower: number[][] = [];
  const solution: number[] = [];
  for (const [i, sums] of moments.entries()) {
    const row: number[] = [];
    let [pivot, target] = [(sums[i] as number) * (1 + ridge), sums[i + 1] as number];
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
