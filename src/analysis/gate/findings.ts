import { toFigures } from '../../common/format.js';
import { withBaseline } from './confounders/baseline.js';
import { worstTest } from './endpoints/table.js';
import { worth } from './stats/wealth.js';
import { harmOf, SUSPECT_AT } from './metrics/evidence.js';
import type { GateRules, Limits } from './limits.js';
import type { Figures } from './metrics/metric.js';
import { limitsFor } from './observe.js';
import { endpointFigures, endpointLabel } from './explain/reasons.js';
import { endpointsShareIn, type GateState, harmSoFar, metricsIn } from './state.js';

/** Where one metric stands in a step, for people to read. */
export interface Finding extends Figures {
  metric: string;
  /** `watched`: it has shown no harm, and need not be shown safe. */
  state: 'failed' | 'suspect' | 'undecided' | 'safe' | 'watched';
  /**
   * This is the metric's evidence of harm, absent if the metric has no statistical test. The release fails when the
   * sum over errors, statuses, latency and endpoints reaches `failAt`, or when one custom or shadow metric does alone.
   */
  harm?: number;
  /** Evidence of being within tolerance, as a fraction of what a pass needs. */
  safety?: number;
  note?: string;
}

export const rounded = (value: number): number => toFigures(value, 3);

function serviceFindings(rules: GateRules, state: GateState, weight: number, limits: Limits): Finding[] {
  const metrics = metricsIn(rules, state.ledger);
  const step = withBaseline(state.totals, weight, state);
  const sides = state.failure?.metric ? state.suspect : step;
  if (sides.candidate.requests === 0) return [];
  return metrics.map((metric): Finding => {
    const account = state.ledger[metric.name];
    const harm = harmOf(state.ledger, metric, metrics);
    const failed = state.failure?.metric === metric.name;
    const calm = metric.failsOnly ? 'watched' : account?.safe ? 'safe' : 'undecided';
    // A gross failure may rest on counts alone.
    const hasFigures = metric.harm !== 'latency' || sides.candidate.latency.le.length > 0;
    return {
      metric: metric.label,
      ...metric.figures(hasFigures ? sides : step, limits.harm),
      state: failed ? 'failed' : harm >= SUSPECT_AT ? 'suspect' : calm,
      harm: rounded((1 - endpointsShareIn(state)) * harm),
      safety: metric.failsOnly
        ? undefined
        : account?.safe
          ? 1
          : rounded(account ? worth(account.safety) / limits.passAt : 0),
      note: failed && state.failure?.gross ? 'gross failure, which needs no further evidence' : undefined,
    };
  });
}

/** The endpoint with the most evidence of harm, if that is enough to matter. */
function endpointFindings(rules: GateRules, state: GateState, limits: Limits): Finding[] {
  const test = worstTest(state.endpoints ?? []);
  const { endpoints: harm } = harmSoFar(rules, state);
  if (!test || harm < SUSPECT_AT) return [];
  return [
    {
      metric: `${test.check.label} of ${endpointLabel(test.record)}`,
      ...endpointFigures(test, limits.endpointHarm),
      state: state.failure?.metric === '' ? 'failed' : 'suspect',
      harm: rounded(endpointsShareIn(state) * harm),
    },
  ];
}

export function findingsOf(rules: GateRules, state: GateState, weight: number): Finding[] {
  const limits = limitsFor(rules, state, weight);
  return [...serviceFindings(rules, state, weight, limits), ...endpointFindings(rules, state, limits)];
}
