// A request that hangs is in no count until it ends. This derives how many began to hang from how many are stalled.
import type { Sides } from '../sample.js';
import { Tail } from '../stats/tail.js';

/** How many requests each side had stalled at the end of the last window. */
export type Stalled = [stable: number, candidate: number];

/** Half the time after which a request counts as stalled, so that any doubt is in the candidate's favour. */
const LATE_MS = 500;

export const stalledIn = ({ stable, candidate }: Sides): Stalled => [stable.stalled ?? 0, candidate.stalled ?? 0];

/**
 * A growing number of stalled requests is normal while streams and long polls move to the candidate. On stable, such
 * requests end as often as they begin, so those that ended late count there too.
 */
export function withHanging({ stable, candidate }: Sides, before: Stalled | undefined): Sides {
  const [stableNow, candidateNow] = stalledIn({ stable, candidate });
  const [stableBefore, candidateBefore] = before ?? [stableNow, 0];
  return {
    stable: { ...stable, hanging: Math.max(0, stableNow - stableBefore + new Tail(stable).above(LATE_MS)) },
    candidate: { ...candidate, hanging: Math.max(0, candidateNow - candidateBefore) },
  };
}
