import { toFigures } from '../common/format.js';
import { worth } from './evidence.js';
import { type GateState, SUSPECT_AT, withBaseline } from './judge.js';
import { harmOf } from './ledger.js';
import { type GateRules, limitsAt } from './limits.js';
import { type Figures, metricsFor } from './metrics.js';

/** Where one metric stands in a step, for people to read. */
export interface Finding extends Figures {
  metric: string;
  /** `watched`: it has shown no harm, and need not be shown safe. */
  state: 'failed' | 'suspect' | 'undecided' | 'safe' | 'watched';
  /** Evidence of harm, which fails the release at `failAt`. Absent where there is no such test. */
  harm?: number;
  /** Evidence of being within tolerance, as a fraction of what a pass needs. */
  safety?: number;
  note?: string;
}

export const rounded = (value: number): number => toFigures(value, 3);

export function findingsOf(rules: GateRules, state: GateState, weight: number): Finding[] {
  const [limits, metrics] = [limitsAt(weight, rules), metricsFor(rules.limits)];
  const sides = state.failure ? state.suspect : withBaseline(state.totals, weight, state.past);
  if (sides.candidate.requests === 0) return [];
  return metrics.map((metric): Finding => {
    const account = state.ledger[metric.name];
    const harm = harmOf(state.ledger, metric, metrics);
    const failed = state.failure?.metric === metric.name;
    const calm = metric.failsOnly ? 'watched' : account?.safe ? 'safe' : 'undecided';
    return {
      metric: metric.label,
      ...metric.figures(sides, limits.harm),
      state: failed ? 'failed' : harm >= SUSPECT_AT ? 'suspect' : calm,
      harm: rounded(harm),
      safety: metric.failsOnly
        ? undefined
        : account?.safe
          ? 1
          : rounded(account ? worth(account.safety) / limits.passAt : 0),
      note: failed && state.failure?.gross ? 'gross failure, which needs no further evidence' : undefined,
    };
  });
}
