import type { GateRules } from '../analysis/gate/limits.js';
import type { ReleaseSettings } from '../spec/service/spec.js';
import type { ReleaseState } from './state.js';

/** Returns the rules by which the gate judges the step in progress. */
export function gateRules(
  { shadow, canary, bake, gate }: ReleaseSettings,
  { steps, current, claim }: Pick<ReleaseState, 'steps' | 'current' | 'claim'>,
): GateRules {
  const kind = steps[current]?.kind;
  const { tolerance, falseAlarmRate, minRequests, limits, endpoints } = gate;
  const rules = {
    tolerance,
    falseAlarmRate,
    minRequests,
    endpoints,
    limits: claim?.budgets ? { ...limits, budgets: claim.budgets } : limits,
    steps: canary.steps,
    warmupSeconds: canary.warmup / 1000,
  };
  if (shadow && kind === 'shadow') {
    // This uses the planned percentages, so that the last step is strict whatever percentage a person has set.
    const smallerBy = Math.max(...shadow.steps) / (shadow.steps[current] as number);
    return { ...rules, holdSeconds: shadow.hold / 1000, smallerBy };
  }
  const bakeMs = bake + (canary.steps.includes(100) ? canary.hold : 0);
  return { ...rules, holdSeconds: (kind === 'bake' ? bakeMs : canary.hold) / 1000 };
}
