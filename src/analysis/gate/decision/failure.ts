// Decides whether the evidence fails the release, and whether a metric or one endpoint is to blame.

import { withBaseline } from '../confounders/baseline.js';
import { findCulprit, worstTest } from '../endpoints/table.js';
import { endpointReason, serviceReason } from '../explain/reasons.js';
import { type GateRules, SUSPECT_AT } from '../limits.js';
import { worstMetric } from '../metrics/evidence.js';
import { P50 } from '../metrics/latency.js';
import type { Metric } from '../metrics/metric.js';
import { ERRORS } from '../metrics/service.js';
import type { Observation } from '../observe.js';
import { emptySides, type Sides } from '../sample.js';
import { activeMetrics, type GateFailure, harmEvidence } from '../state.js';
import type { StepContext } from '../step.js';
import { findSevereHarm, isFailingOutright } from './severe-harm.js';

/** The parts of the gate's state that record a failure: the failure itself, and the requests that it quotes. */
interface FoundFailure {
  suspect: Sides;
  failure: GateFailure;
}

/** Returns the failure that an observation shows, or undefined if the release may go on. */
export function findFailure(rules: GateRules, observation: Observation, step: StepContext): FoundFailure | undefined {
  return severeFailure(observation, step) ?? sequentialFailure(rules, observation, step);
}

function metricFailure(metric: Metric, quoted: Sides, step: StepContext, isSevere = false): FoundFailure {
  const reason = serviceReason(metric, quoted, step);
  return { suspect: quoted, failure: { metric: metric.name, reason, gross: isSevere } };
}

/** Looks for severe harm in this window, in the step so far, and in an unbroken run of errors. */
function severeFailure({ state, users, sides }: Observation, step: StepContext): FoundFailure | undefined {
  const harmLimit = step.limits.harm;
  const inWindow = findSevereHarm(sides, harmLimit, users.seconds);
  if (inWindow) return metricFailure(inWindow, sides, step, true);

  const stepTotals = withBaseline(state.balanced ?? emptySides(), users.weight, state);
  const inStep = findSevereHarm(stepTotals, harmLimit);
  if (inStep) return metricFailure(inStep, stepTotals, step, true);

  if (state.streak && isFailingOutright(state.streak, state.past, harmLimit)) {
    return metricFailure(ERRORS, state.streak, step, true);
  }
  return undefined;
}

/** Fails the release once the combined e-value of harm has reached `failAt`. The rest only chooses the reason. */
function sequentialFailure(
  rules: GateRules,
  { state, sides }: Observation,
  step: StepContext,
): FoundFailure | undefined {
  const { limits, endpoints } = step;
  const harm = harmEvidence(rules, state);
  if (harm.total < limits.failAt) return undefined;

  const test = harm.service < limits.failAt ? worstTest(endpoints) : undefined;
  const worst = worstMetric(state.ledger, activeMetrics(rules, state.ledger));
  if (!test) return metricFailure(worst, state.suspect, step);

  // The busiest endpoint may be the first to show a harm that all of them have. If none stands out, the service is
  // blamed.
  if (!findCulprit(endpoints, test.check.harmKind, limits.endpointHarm)) {
    if (harm.service >= SUSPECT_AT) return metricFailure(worst, state.suspect, step);
    const isAllSlower = (state.warmUp.recent?.log ?? 0) > Math.log1p(limits.endpointHarm.slower);
    if (test.check.harmKind === 'latency' && isAllSlower) return metricFailure(P50, sides, step);
  }
  return { suspect: state.suspect, failure: { metric: '', reason: endpointReason(test, step), gross: false } };
}
