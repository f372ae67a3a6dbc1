// What a comparison of rates would miss, or would take too long to say.
import { isProbeEndpoint } from '../../../common/endpoints.js';
import { formatCount, formatShare, plural } from '../../../common/format.js';
import { sum } from '../../../common/lists.js';
import { type Counted, errorRate, type Sample, type Sides, type Window } from '../sample.js';
import type { GateState } from '../state.js';

/** The router took the weight but does not serve it. */
function starved({ stable, candidate }: Sides, weight: number): string | undefined {
  const total = stable.requests + candidate.requests;
  const due = (total * weight) / 100;
  if (candidate.requests >= due / 2 - 2 * Math.sqrt(due)) return undefined;
  const served = `${formatCount(candidate.requests)} of ${plural(total, 'request')}`;
  return `the weight is ${weight}%, but the candidate served ${formatShare(candidate.requests / total)} (${served})`;
}

/** A request that hangs is in no count until it ends, so a hanging candidate would otherwise look healthy. */
function hanging({ stable, candidate }: Sides, totals: Sides): string | undefined {
  const stalled = candidate.stalled ?? 0;
  const expected =
    totals.stable.requests && ((stable.stalled ?? 0) * totals.candidate.requests) / totals.stable.requests;
  return stalled > 3 + 2 * expected + 3 * Math.sqrt(expected)
    ? `${plural(stalled, 'request')} to the candidate are hanging, against ${formatCount(stable.stalled ?? 0)} to stable`
    : undefined;
}

/** Stable has no requests to hang in the bake, so its earlier rate stands in. */
function hangingInBake({ candidate }: Sides, past: Counted): string | undefined {
  const { hanging: began = 0, requests } = candidate;
  const expected = (requests + began) * (0.01 + (2 * (past.hanging ?? 0)) / Math.max(1, past.requests));
  return began > 3 + expected + 3 * Math.sqrt(expected)
    ? `${plural(began, 'request')} to the candidate began to hang in the bake, far more than on stable earlier`
    : undefined;
}

/** Some proxies count a reply that breaks off under its status, and leave it out of their histogram. */
function unfinished({ stable, candidate }: Sides): string | undefined {
  const untimed = ({ requests, latency }: Sample): number =>
    requests > 0 ? Math.max(0, 1 - sum(latency.counts) / requests) : 0;
  const excess = untimed(candidate) - 2 * untimed(stable);
  return excess > 0.02 && excess * candidate.requests > 10
    ? `${formatShare(untimed(candidate))} of the candidate's requests have no latency, so their replies may not have finished`
    : undefined;
}

/** Why a step may not pass on this window, whatever the evidence so far. */
export function doubtAbout(window: Window, { totals, past, endpoints = [] }: GateState): string | undefined {
  const { stable, candidate, weight } = window;
  const compared = weight < 100;
  if (stable.requests + candidate.requests === 0) {
    const hasProbes = endpoints.some(({ name }) => isProbeEndpoint(name));
    const note = hasProbes ? ", apart from Slipway's own, which say nothing about other endpoints" : '';
    return `insufficient evidence: no data, as no request finished in the last window${note}`;
  }
  if (candidate.errors >= 5 && errorRate(candidate) > 0.5)
    return `${formatShare(errorRate(candidate))} of the candidate's requests are failing`;
  if (compared && totals.stable.requests === 0) return 'no data: stable has served nothing to compare with';
  if (compared && errorRate(totals.stable) === 1) return 'stable fails every request, so latency has no baseline';
  return (
    starved(totals, weight) ??
    starved(window, weight) ??
    (compared ? hanging(window, totals) : hangingInBake(totals, past)) ??
    unfinished({ ...totals, stable: compared ? totals.stable : past })
  );
}
