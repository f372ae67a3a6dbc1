// Tracks how far each metric's source has been read, and so when its past load must be backfilled.
import { UNIT_MS } from '../../common/format.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { ScalerState, ScalingSnapshot, SourceState } from './state.js';

/** A gap of more steps than this, as after an outage of the workers, is backfilled. */
const GAP_STEPS = 10;

/** Returns the step at which past load is read. */
export const backfillStepMs = ({ every }: ScalingPolicy): number => Math.max(UNIT_MS.m, every);

const hasGap = ({ upTo }: SourceState, policy: ScalingPolicy, time: number): boolean =>
  time - upTo > GAP_STEPS * backfillStepMs(policy);

export const isBackfillDue = (source: SourceState, policy: ScalingPolicy, time: number): boolean =>
  hasGap(source, policy, time) && !source.failing && time >= (source.retryAt ?? 0);

/** Returns the sources after a round's readings. A source with a gap stays where it is until it is backfilled. */
export function sourcesAfter(
  sources: ScalerState['sources'],
  policy: ScalingPolicy,
  readings: ScalingSnapshot['readings'],
  time: number,
): ScalerState['sources'] {
  const entries = Object.entries(sources).map(([name, source]) => {
    const failing = typeof readings[name] !== 'number';
    const upTo = failing || hasGap(source, policy, time) ? source.upTo : time;
    return [name, { ...source, failing, upTo }];
  });
  return Object.fromEntries(entries);
}
