// Judges whether the present traffic gives each step of a release its evidence in time.
import { formatSetting, UNIT_MS } from '../common/format.js';
import { describeRate, formatEstimate, totalSeconds } from '../release/estimate-format.js';
import { gateRules } from '../release/gate-rules.js';
import { plannedSteps } from '../release/state.js';
import { stepName, type TimeEstimate } from '../release/status.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import { type DoctorFinding, passed, problem, skipped, type Topic } from './findings.js';
import { warningFrom } from './remedies.js';

/** An estimate is in whole windows of this length, so a step may need this much less than it says. */
const ESTIMATE_GRAIN_MS = 10_000;

/** Names the first step that would lack evidence for longer than the release's timeout, and how long it needs. */
function stepThatTimesOut({ settings, shadowOnly }: ReleasePlan, { seconds }: TimeEstimate): string | undefined {
  const steps = plannedSteps(settings, shadowOnly);
  for (const [current, step] of steps.entries()) {
    // The evidence of such a step comes from records, so requests say nothing about it.
    if (step.kind === 'shadow' && !step.replay && settings.shadow?.http === false) continue;
    const needed = seconds[current] ?? null;
    const { holdSeconds, warmupSeconds } = gateRules(settings, { steps, current });
    const waitMs = needed === null ? UNIT_MS.h : 1000 * (needed - holdSeconds - warmupSeconds) - ESTIMATE_GRAIN_MS;
    if (waitMs >= settings.timeout) return `${stepName(step, current)} needs ${formatEstimate(needed)}`;
  }
  return undefined;
}

export function judgeTraffic(
  topic: Topic,
  plan: ReleasePlan,
  estimate: (TimeEstimate & { warning?: string }) | undefined,
): DoctorFinding {
  if (!estimate) {
    const remedy = 'compare the rate on your own dashboard with the table in docs/releases/gate.md';
    return skipped(topic, 'the source of metrics does not tell the rate of requests', remedy);
  }
  const { replay, timeout } = plan.settings;
  const rate = `at ${describeRate(estimate)}`;
  const slowStep = stepThatTimesOut(plan, estimate);
  if (slowStep && estimate.perSecond === 0) {
    const remedy = 'send requests through the router for a minute, and check that the source of metrics counts them';
    return problem(topic, 'no request to the service has been counted lately, and no step passes without any', remedy);
  }
  if (slowStep) {
    const remedy = `raise release.timeout, use fewer and larger steps, ${replay ? '' : 'add `replay: {}` to the release section, '}or widen gate.tolerance`;
    return problem(topic, `${rate}, ${slowStep}, and release.timeout is ${formatSetting(timeout)}`, remedy);
  }
  if (estimate.warning) return warningFrom(topic, estimate.warning);
  return passed(topic, `${rate}, a good version takes ${formatEstimate(totalSeconds(estimate))}`);
}
