import type { GateRules } from './limits.js';
import { quantile, type Sides } from './sample.js';

export interface WarmUp {
  seconds: number;
  /** The log of how much slower than stable the candidate's median was, when that could first be told. */
  coldest?: { slowness: number; requests: number };
  /** It is still slower than stable, but clearly less so than at first. */
  improving: boolean;
}

const MIN_REQUESTS = 20;
const MAX_STRETCH = 3;
const STILL_SLOW = Math.log(1.08);

export const cold = (): WarmUp => ({ seconds: 0, improving: false });

/** A candidate that is visibly still warming gets longer than the spec gave it. */
export const isWarming = ({ warmupSeconds }: GateRules, { seconds, improving }: WarmUp): boolean =>
  seconds < warmupSeconds * (improving ? MAX_STRETCH : 1);

export function warmedBy(before: WarmUp, { stable, candidate }: Sides, seconds: number): WarmUp {
  // Only traffic warms a version.
  if (candidate.requests === 0) return before;
  const requests = Math.min(stable.requests, candidate.requests);
  const slowness = Math.log((quantile(candidate, 0.5) ?? 0) / (quantile(stable, 0.5) ?? 0));
  const next = { ...before, seconds: before.seconds + seconds };
  if (requests < MIN_REQUESTS || !Number.isFinite(slowness)) return next;
  const { coldest = { slowness, requests } } = before;
  const clearly = 0.15 + 1.5 * Math.sqrt(1 / requests + 1 / coldest.requests);
  return { ...next, coldest, improving: slowness > STILL_SLOW && coldest.slowness - slowness > clearly };
}
