// What a release takes from the rest of its spec: probes, latency budgets and the error budget.
import { ApplicationFailure, isCancellation } from '@temporalio/workflow';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import type { BudgetLimit } from '../../src/analysis/gate/metrics.js';
import { isDown, whyDown } from '../../src/availability/health.js';
import { formatDuration, UNIT_MS } from '../../src/common/format.js';
import { FAILURES } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import type { Run } from './run.js';

const PATIENCE_MS = 4000;
const STALE_MS = 5 * UNIT_MS.m;
/** Under a canary, a probe reaches the candidate only now and then, so one failure already holds the step back. */
const FAILS_AFTER = 3;

async function checkErrorBudget({ service, ignoreErrorBudget }: ReleasePlan): Promise<string[]> {
  if (ignoreErrorBudget) return ['the error budget was not looked at, as asked'];
  const status = await activities('Preflight: read the error budget', PATIENCE_MS).readMonitor(service);
  const isCurrent = status && Date.now() - Date.parse(status.to) < STALE_MS;
  if (isCurrent && status.errorBudget.remaining > 0) return [];
  const why = isCurrent
    ? `the error budget is spent: it was down for ${formatDuration(status.downMs)} in ${formatDuration(status.periodMs)}, and ${formatDuration(status.errorBudget.allowedMs)} is allowed`
    : `the error budget is not known, since ${status ? `its monitor has run no probe since ${status.to}` : 'no monitor is running; start one with `slipway monitor`'}`;
  throw ApplicationFailure.nonRetryable(
    `${why}. To release a fix all the same, add --ignore-error-budget`,
    FAILURES.unavailable,
  );
}

/** Only the error budget can refuse a release: a service that is down or slow must not block its own fix. */
export async function checkObjectives(plan: ReleasePlan): Promise<{ budgets?: BudgetLimit[]; warnings: string[] }> {
  const { service, settings, probes, budgets, metrics } = plan;
  const warnings = settings.requireErrorBudget ? await checkErrorBudget(plan) : [];
  if (probes) {
    const health = await activities('Preflight: run the probes', PATIENCE_MS, lasting(UNIT_MS.m)).runProbes(probes);
    if (isDown(health)) warnings.push(`a probe is down already, and no step passes while it is: ${whyDown(health)}`);
  }
  if (!budgets) return { warnings };

  const calls = activities('Preflight: split the latency budgets', PATIENCE_MS, lasting(UNIT_MS.m));
  const assessed = await calls.assessBudgets(budgets, metrics?.prometheus);
  return {
    // A service that is not in the chain is the one whose operation it is. A split that lacked data binds nobody.
    budgets: assessed.map(({ name, percentile, limitMs, split, services }) => ({
      name,
      percentile,
      ms: services.find((one) => one.name === service && split === budgets[name]?.split)?.allocatedMs ?? limitMs,
    })),
    warnings: [
      ...warnings,
      ...assessed.flatMap(({ name, outcome, reason }) => (outcome === 'passed' ? [] : `budget ${name}: ${reason}`)),
    ],
  };
}

/** Nothing, if the probes have no objection. */
export async function judgeProbes({ plan: { probes }, state }: Run): Promise<Ruling | undefined> {
  if (!probes) return undefined;
  try {
    const health = await activities('Run the probes', 1000, lasting(UNIT_MS.m)).runProbes(probes);
    state.downWindows = isDown(health) ? (state.downWindows ?? 0) + 1 : 0;
    if (state.downWindows === 0) return undefined;
    return state.downWindows < FAILS_AFTER
      ? { verdict: 'wait', reason: `a probe is down: ${whyDown(health)}`, undecided: true }
      : {
          verdict: 'fail',
          reason: `a probe was down in ${state.downWindows} windows in a row, and the limit is ${FAILS_AFTER - 1}: ${whyDown(health)}`,
          undecided: false,
        };
  } catch (error) {
    if (isCancellation(error)) throw error;
    return { verdict: 'wait', reason: `no data: the probes could not be run: ${reasonOf(error)}`, undecided: true };
  }
}
