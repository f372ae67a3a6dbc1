// Reads a custom metric when it is due, and judges it.

import type { Restart } from '../../src/analysis/gate/judge.js';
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
import { type CustomMetric, readsEachSide } from '../../src/spec/service/metrics.js';
import { failure } from '../failures.js';
import { type Judged, type Moment, whileWarming } from './moment.js';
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

export const resumeCustom = (before: CustomEvidence | undefined, restart?: Restart): CustomEvidence => ({
  state: startCustomStep(before?.state, restart),
  upTo: restart ? undefined : before?.upTo,
});

async function readOnce(
  source: CustomSource,
  metric: CustomMetric,
  at: number,
  withStable: boolean,
): Promise<CustomReading> {
  const wanted = withStable && (metric.better || metric.reportOnly) && readsEachSide(metric);
  const [candidate, stable] = await Promise.all([
    source.value('candidate', at),
    wanted ? source.value('stable', at) : undefined,
  ]);
  if (typeof stable === 'object') return { fault: `${stable.fault} for stable` };
  return typeof candidate === 'object' ? { fault: `${candidate.fault} for the candidate` } : { candidate, stable };
}

/** The candidate has had no traffic yet, so an empty result is expected. Only a query that cannot work is refused. */
export async function checkCustom(source: CustomSource, metric: CustomMetric): Promise<string[]> {
  const reading = await readOnce(source, metric, (await source.settledTime()).settled, true);
  const fault = 'fault' in reading ? reading.fault : '';
  if (fault.includes('must give one')) throw failure('badInput', fault);
  // Where stable is read too, it shows whether the query works.
  return fault && (fault.endsWith('for stable') || !readsEachSide(metric))
    ? [`metric ${metric.name} has no value yet: ${fault}`]
    : [];
}

/** Reads a metric if a whole interval has gone by, so that no two readings overlap and none spans a shift. */
export async function readCustom(
  source: CustomSource,
  metric: CustomMetric,
  { warming, weight }: Moment,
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

export function judgeCustom(
  metric: CustomMetric,
  before: CustomEvidence,
  { reading, upTo }: CustomRead,
  moment: Moment,
): { judged?: Judged; evidence: CustomEvidence } {
  const { weight, limits, warming, shadow } = moment;
  const state = reading ? addCustomReading(metric, before.state, reading, weight, limits) : before.state;
  const evidence = { state, upTo };
  if (!isReadAt(metric, weight) && !state.failure) return { evidence };
  const ruling =
    warming && !state.failure && !metric.reportOnly
      ? whileWarming(moment)
      : judgeCustomMetric(metric, state, weight, limits);
  const isBlank = shadow && ruling?.verdict === 'wait' && state.latest && 'fault' in state.latest;
  const judged: Judged = {
    ruling: isBlank
      ? { ...ruling, reason: `${ruling.reason} (if copies cannot move it, give it shadow: false)` }
      : ruling,
    finding: customFinding(metric, state, weight, limits),
    chart: reading && !('fault' in reading) ? [metric.name, reading] : undefined,
  };
  return { judged, evidence };
}
