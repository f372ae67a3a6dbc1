// Turns the gate's evidence into findings: the rows of a report's table of metrics.

import { toSignificantFigures } from '../../../common/format.js';
import { withBaseline } from '../confounders/baseline.js';
import { worstTest } from '../endpoints/table.js';
import { type GateRules, type Limits, SUSPECT_AT } from '../limits.js';
import { type MetricEvidence, metricHarm } from '../metrics/evidence.js';
import type { Metric, MetricFigures } from '../metrics/metric.js';
import { activeMetrics, endpointAlphaShare, type GateState, harmEvidence } from '../state.js';
import { eValue } from '../stats/wealth.js';
import { adjustedLimits } from '../step.js';
import type { GateResult } from '../verdict.js';
import { endpointFigures, endpointLabel } from './reasons.js';

/** Where one metric stands in a step, for people to read. */
export interface Finding extends MetricFigures {
  metric: string;
  /** A `watched` metric has shown no harm, and need not be shown safe. */
  state: 'failed' | 'suspect' | 'undecided' | 'safe' | 'watched';
  /**
   * This is the metric's evidence of harm, absent if the metric has no statistical test. The release fails when the
   * sum over errors, statuses, latency and endpoints reaches `failAt`, or when one custom or shadow metric does alone.
   */
  harm?: number;
  /** The e-value of safety, as a fraction of what a pass needs. */
  safety?: number;
  note?: string;
}
/** The verdict of one check, with its row in the report. */
export interface CheckOutcome {
  result: GateResult;
  finding: Finding;
}

export const roundEvidence = (value: number): number => toSignificantFigures(value, 3);

/**
 * Returns the state that the report shows for a custom or resource metric. `objection` is the result by which that
 * metric fails the step or holds it up. If it does neither, the state is `otherwise`.
 */
export function stateAfter(objection: GateResult | undefined, otherwise: 'safe' | 'watched'): Finding['state'] {
  if (!objection) return otherwise;
  return objection.verdict === 'fail' ? 'failed' : 'undecided';
}

function findingState(metric: Metric, state: GateState, harm: number): Finding['state'] {
  if (state.failure?.metric === metric.name) return 'failed';
  if (harm >= SUSPECT_AT) return 'suspect';
  if (metric.failsOnly) return 'watched';
  return state.ledger[metric.name]?.safe ? 'safe' : 'undecided';
}

function progressToPass(evidence: MetricEvidence | undefined, { passAt }: Limits): number {
  if (!evidence) return 0;
  return evidence.safe ? 1 : roundEvidence(eValue(evidence.safety) / passAt);
}

function serviceFindings(rules: GateRules, state: GateState, weight: number, limits: Limits): Finding[] {
  const metrics = activeMetrics(rules, state.ledger);
  const step = withBaseline(state.totals, weight, state);
  const sides = state.failure?.metric ? state.suspect : step;
  if (sides.candidate.requests === 0) return [];
  return metrics.map((metric): Finding => {
    const harm = metricHarm(state.ledger, metric, metrics);
    const isSevere = state.failure?.metric === metric.name && state.failure.gross;
    // A severe failure may rest on counts alone, with no latency to show.
    const hasFigures = metric.harmKind !== 'latency' || sides.candidate.latency.le.length > 0;
    return {
      metric: metric.label,
      ...metric.figures(hasFigures ? sides : step, limits.harm),
      state: findingState(metric, state, harm),
      harm: roundEvidence((1 - endpointAlphaShare(state)) * harm),
      safety: metric.failsOnly ? undefined : progressToPass(state.ledger[metric.name], limits),
      note: isSevere ? 'gross failure, which needs no further evidence' : undefined,
    };
  });
}

/** Returns a finding for the endpoint with the most evidence of harm, if that is enough to hold a step. */
function endpointFindings(rules: GateRules, state: GateState, limits: Limits): Finding[] {
  const test = worstTest(state.endpoints ?? []);
  const { endpoints: harm } = harmEvidence(rules, state);
  if (!test || harm < SUSPECT_AT) return [];
  return [
    {
      metric: `${test.check.label} of ${endpointLabel(test.record)}`,
      ...endpointFigures(test, limits.endpointHarm),
      state: state.failure?.metric === '' ? 'failed' : 'suspect',
      harm: roundEvidence(endpointAlphaShare(state) * harm),
    },
  ];
}

export function findingsOf(rules: GateRules, state: GateState, weight: number): Finding[] {
  const limits = adjustedLimits(rules, state, weight);
  return [...serviceFindings(rules, state, weight, limits), ...endpointFindings(rules, state, limits)];
}
