// Estimates how long each step of a release takes at the present traffic, if the candidate is as good as stable.
import { estimateSeconds, type StepToEstimate } from '../analysis/gate/estimate.js';
import { formatSetting, toSignificantFigures } from '../common/format.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import { describeRate, formatEstimate } from './estimate-format.js';
import { gateRules } from './gate-rules.js';
import { plannedSteps } from './state.js';
import { type StepStatus, stepName, type TimeEstimate } from './status.js';

/** A shadow step with fewer copies a second than this is passed over, unless it is the last. */
export const MIN_COPIES_PER_SECOND = 1;
/** A step that waits this long beyond its hold is worth a warning. */
const LONG_WAIT_SECONDS = 300;

function ratesIn(step: StepStatus, perSecond: number, replayRate: number): Omit<StepToEstimate, 'rules' | 'isFresh'> {
  if (step.kind === 'shadow') {
    const copies = step.replay ? replayRate : (perSecond * (step.percent ?? 0)) / 100;
    return { weight: 50, stablePerSecond: copies, candidatePerSecond: copies };
  }
  const candidatePerSecond = (perSecond * step.weight) / 100;
  return { weight: step.weight, stablePerSecond: perSecond - candidatePerSecond, candidatePerSecond };
}

export function estimateTimes(
  { settings, shadowOnly }: ReleasePlan,
  perSecond: number,
): TimeEstimate & { warning?: string } {
  const steps = plannedSteps(settings, shadowOnly);
  const all = steps.map((step, current) => {
    const copied =
      current > 0 && (settings.replay || (step.kind !== 'shadow' && settings.shadow?.http))
        ? { distinct: 1 }
        : undefined;
    const rules = gateRules(settings, { steps, current, copied });
    const isFresh = current === 0 || (step.kind !== 'shadow' && steps[current - 1]?.kind === 'shadow');
    return { rules, isFresh, ...ratesIn(step, perSecond, settings.replay?.rate ?? 0) };
  });
  const isPassedOver = (i: number): boolean =>
    steps[i]?.percent !== undefined &&
    steps[i + 1]?.kind === 'shadow' &&
    (all[i]?.candidatePerSecond ?? 0) < MIN_COPIES_PER_SECOND;
  const judged = all.filter((_, i) => !isPassedOver(i));
  const found = estimateSeconds(judged.map((one, i) => ({ ...one, isFresh: one.isFresh || i === 0 })));
  const seconds = all.map((one) => (judged.includes(one) ? (found[judged.indexOf(one)] as number | null) : 0));
  const estimate = { perSecond: toSignificantFigures(perSecond, 2), seconds };

  const waits = seconds.map((one, i) => (one ?? Infinity) - (all[i]?.rules.holdSeconds ?? 0));
  const longest = Math.max(...waits);
  const timesOut = 1000 * longest > settings.timeout;
  if (longest < LONG_WAIT_SECONDS || settings.shadow?.http === false) return estimate;
  if (perSecond === 0)
    return { ...estimate, warning: 'the service has no traffic at present, and no step passes without any' };
  const index = waits.indexOf(longest);
  const slow = `at ${describeRate(estimate)}, ${stepName(steps[index] as StepStatus, index)} needs ${formatEstimate(seconds[index] ?? null)}`;
  const advice = settings.replay ? 'use fewer and larger steps' : 'add `replay: {}` to the release section';
  return {
    ...estimate,
    warning: `${slow}${timesOut ? `, and its timeout is ${formatSetting(settings.timeout)}` : ''}; ${advice}`,
  };
}
