import { Http } from '../../activities/clients/http.js';
import { budgetActivities } from '../../activities/metrics/budgets.js';
import type { BudgetAssessment } from '../availability/latency-budget/assess.js';
import { SlipwayError } from '../common/errors.js';
import { oneLine } from '../common/format.js';
import { unknownName } from '../spec/service/references.js';
import type { ServiceSpec } from '../spec/service/spec.js';
import { throwAsUserError } from './user-error.js';

/**
 * Splits a spec's latency budgets, or the one named, and reads their use from Prometheus where they have histograms.
 */
export async function assessBudgets(
  { service, budgets, metrics }: ServiceSpec,
  name?: string,
): Promise<BudgetAssessment[]> {
  const chosen = Object.entries(budgets).filter(([key]) => name === undefined || key === name);
  if (chosen.length === 0) {
    throw new SlipwayError(
      'bad-input',
      oneLine(`${service}: ${name === undefined ? 'the spec has no budgets' : unknownName(name, 'budget', budgets)}`),
    );
  }
  const calls = budgetActivities(() => new Http({ env: process.env, signal: new AbortController().signal }));
  return calls.assessBudgets(Object.fromEntries(chosen), metrics).catch(throwAsUserError);
}
