// A request that hangs is in no count until it ends. This derives how many began to hang from how many are stalled.
import type { Sides } from '../sample.js';
import { LatencyTail } from '../stats/tail.js';

/** How many requests each side had stalled at the end of the last window. */
export type StalledCounts = [stable: number, candidate: number];

/**
 * Stable's requests that took this long count as having hung. It is half the time to stall, to favour the candidate.
 */
const LATE_MS = 500;

export const stalledIn = ({ stable, candidate }: Sides): StalledCounts => [stable.stalled ?? 0, candidate.stalled ?? 0];

/**
 * Sets each side's `hanging` to the growth in its stalled requests. Such growth is normal while streams and long polls
 * move to the candidate. On stable they end as often as they begin, so those that ended late count there too.
 */
export function withHanging({ stable, candidate }: Sides, before: StalledCounts | undefined): Sides {
  const [stableNow, candidateNow] = stalledIn({ stable, candidate });
  const [stableBefore, candidateBefore] = before ?? [stableNow, 0];
  return {
    stable: { ...stable, hanging: Math.max(0, stableNow - stableBefore + new LatencyTail(stable).above(LATE_MS)) },
    candidate: { ...candidate, hanging: Math.max(0, candidateNow - candidateBefore) },
  };
}
