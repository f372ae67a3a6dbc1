// Guardrails keep a step from passing when something is wrong that a comparison of rates would miss, or be slow to
// show. Each check returns its objection, or undefined if it has none.

import { isProbeEndpoint } from '../../../common/endpoints.js';
import { formatCount, formatShare, plural } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { errorRate, type Sample, type Sides, type TrackedSample, type Window } from '../sample.js';
import type { GateState } from '../state.js';

/** Objects if the candidate gets far less than its share, as when the router took the weight but does not apply it. */
function checkWeightServed({ stable, candidate }: Sides, weight: number): string | undefined {
  const total = stable.requests + candidate.requests;
  const due = (total * weight) / 100;
  if (candidate.requests >= due / 2 - 2 * Math.sqrt(due)) return undefined;
  const served = `${formatCount(candidate.requests)} of ${plural(total, 'request')}`;
  return `the weight is ${weight}%, but the candidate served ${formatShare(candidate.requests / total)} (${served})`;
}

/** Objects to many stalled requests. They are in no count until they end, so a hanging candidate would look healthy. */
function checkHanging({ stable, candidate }: Sides, totals: Sides): string | undefined {
  const stalled = candidate.stalled ?? 0;
  const expected =
    totals.stable.requests && ((stable.stalled ?? 0) * totals.candidate.requests) / totals.stable.requests;
  return stalled > 3 + 2 * expected + 3 * Math.sqrt(expected)
    ? `${plural(stalled, 'request')} to the candidate are hanging, against ${formatCount(stable.stalled ?? 0)} to stable`
    : undefined;
}

/** Objects to hanging requests in the bake. Stable is idle then, so its earlier rate stands in. */
function checkHangingInBake({ candidate }: Sides, past: TrackedSample): string | undefined {
  const { hanging: began = 0, requests } = candidate;
  const expected = (requests + began) * (0.01 + (2 * (past.hanging ?? 0)) / Math.max(1, past.requests));
  return began > 3 + expected + 3 * Math.sqrt(expected)
    ? `${plural(began, 'request')} to the candidate began to hang in the bake, far more than on stable earlier`
    : undefined;
}

/**
 * Objects to requests with no latency. Some proxies count a reply that breaks off, but leave it out of their histogram.
 */
function checkUntimed({ stable, candidate }: Sides): string | undefined {
  const untimed = ({ requests, latency }: Sample): number =>
    requests > 0 ? Math.max(0, 1 - sum(latency.counts) / requests) : 0;
  const excess = untimed(candidate) - 2 * untimed(stable);
  return excess > 0.02 && excess * candidate.requests > 10
    ? `${formatShare(untimed(candidate))} of the candidate's requests have no latency, so their replies may not have finished`
    : undefined;
}

/** Returns why a step may not pass on this window, whatever the evidence so far. */
export function checkGuardrails(window: Window, { totals, past, endpoints = [] }: GateState): string | undefined {
  const { stable, candidate, weight } = window;
  const compared = weight < 100;
  if (stable.requests + candidate.requests === 0) {
    const hasProbes = endpoints.some(({ name }) => isProbeEndpoint(name));
    const note = hasProbes ? ", apart from Slipway's own, which say nothing about other endpoints" : '';
    return `insufficient evidence: no data, as no request finished in the last window${note}`;
  }
  if (candidate.errors >= 5 && errorRate(candidate) > 0.5) {
    return `${formatShare(errorRate(candidate))} of the candidate's requests are failing`;
  }
  if (compared && totals.stable.requests === 0) return 'no data: stable has served nothing to compare with';
  if (compared && errorRate(totals.stable) === 1) return 'stable fails every request, so latency has no baseline';
  return (
    checkWeightServed(totals, weight) ??
    checkWeightServed(window, weight) ??
    (compared ? checkHanging(window, totals) : checkHangingInBake(totals, past)) ??
    checkUntimed({ ...totals, stable: compared ? totals.stable : past })
  );
}
