// Reads a custom metric when it is due, and judges it.

import type { StepRestart } from '../../src/analysis/gate/judge.js';
import {
  addCustomReading,
  type CustomReading,
  type CustomState,
  customFinding,
  isReadAt,
  judgeCustomMetric,
  startCustomStep,
} from '../../src/analysis/gate/signals/custom.js';
import { messageOf } from '../../src/common/errors.js';
import type { CustomMetric } from '../../src/spec/service/metrics.js';
import { failure } from '../failures.js';
import { type SignalContext, type SignalResult, whileWarming } from './context.js';
import type { CustomSource } from './source.js';

export interface CustomEvidence {
  state: CustomState;
  /** The end of the last interval that was read, or the start of the first, in the source's time. */
  upTo?: number;
}

interface CustomRead {
  reading?: CustomReading;
  upTo?: number;
}

/** Returns the evidence to go on from. With `restart`, a new step begins, and so does a new interval. */
export const resumeCustom = (before: CustomEvidence | undefined, restart?: StepRestart): CustomEvidence => ({
  state: startCustomStep(before?.state, restart),
  upTo: restart ? undefined : before?.upTo,
});

async function readOnce(
  source: CustomSource,
  metric: CustomMetric,
  at: number,
  withStable: boolean,
): Promise<CustomReading> {
  const wanted = withStable && (metric.better || metric.reportOnly) && !source.candidateOnly;
  const [candidate, stable] = await Promise.all([
    source.value('candidate', at),
    wanted ? source.value('stable', at) : undefined,
  ]);
  if (typeof stable === 'object') return { fault: `${stable.fault} for stable` };
  return typeof candidate === 'object' ? { fault: `${candidate.fault} for the candidate` } : { candidate, stable };
}

/**
 * Runs the metric's query once. An empty result is expected before the candidate has traffic, so it is only a warning.
 */
export async function checkCustom(source: CustomSource, metric: CustomMetric): Promise<string[]> {
  const reading = await readOnce(source, metric, (await source.settledTime()).settled, true);
  const problem = 'fault' in reading ? reading.fault : '';
  if (problem.includes('must give one')) throw failure('badInput', problem);
  // Where stable is read too, it shows whether the query works.
  return problem && (problem.endsWith('for stable') || source.candidateOnly)
    ? [`metric ${metric.name} has no value yet: ${problem}`]
    : [];
}

/**
 * Reads a metric if a whole interval has gone by, so that no two readings overlap and none spans a change of weight.
 */
export async function readCustom(
  source: CustomSource,
  metric: CustomMetric,
  { warming, weight }: SignalContext,
  upTo?: number,
): Promise<CustomRead> {
  if (warming || weight === 0 || !isReadAt(metric, weight)) return {};
  try {
    const { now, settled } = await source.settledTime();
    if (upTo === undefined) return { upTo: now };
    if (settled - upTo < metric.every) return { upTo };
    return { reading: await readOnce(source, metric, settled, weight < 100), upTo: settled };
  } catch (error) {
    return { reading: { fault: messageOf(error) }, upTo };
  }
}

/**
 * Adds what was read to the evidence, and judges the metric. A metric that is not read at this weight has no result.
 */
export function judgeCustom(
  metric: CustomMetric,
  before: CustomEvidence,
  { reading, upTo }: CustomRead,
  context: SignalContext,
): { judged?: SignalResult; evidence: CustomEvidence } {
  const { weight, limits, warming, shadow } = context;
  const state = reading ? addCustomReading(metric, before.state, reading, weight, limits) : before.state;
  const evidence = { state, upTo };
  if (!isReadAt(metric, weight) && !state.failure) return { evidence };
  const objection =
    warming && !state.failure && !metric.reportOnly
      ? whileWarming(context)
      : judgeCustomMetric(metric, state, weight, limits);
  const lacksDataInShadow = shadow && objection?.verdict === 'wait' && state.latest && 'fault' in state.latest;
  const judged: SignalResult = {
    objection: lacksDataInShadow
      ? { ...objection, reason: `${objection.reason} (if copies cannot move it, give it shadow: false)` }
      : objection,
    finding: customFinding(metric, state, weight, limits),
    chart: reading && !('fault' in reading) ? [metric.name, reading] : undefined,
  };
  return { judged, evidence };
}
