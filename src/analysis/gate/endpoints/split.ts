// Splits a window by endpoint, and takes out of its whole what is no evidence about users.

import { type EndpointSettings, isProbeEndpoint, matchesEndpoint } from '../../../common/endpoints.js';
import { sum } from '../../../common/lists.js';
import { emptySample, type Sample, SIDES, type Sides, subtract, type TrackedSample } from '../sample.js';

export interface EndpointSides extends Sides {
  name: string;
}

export interface SplitTraffic {
  /** What users were served, without the excluded endpoints and without Slipway's own requests. */
  users: Sides;
  /**
   * Every endpoint that is not excluded, including those of Slipway's own requests. Absent if the source counts none.
   */
  endpoints?: EndpointSides[];
}

function byEndpoint(sides: Sides): EndpointSides[] {
  const found = new Map<string, EndpointSides>();
  for (const side of SIDES) {
    for (const [name, sample] of Object.entries(sides[side].endpoints ?? {})) {
      const endpoint = found.get(name) ?? { name, stable: emptySample(), candidate: emptySample() };
      endpoint[side] = sample;
      found.set(name, endpoint);
    }
  }
  return [...found.values()];
}

function without(whole: Sample, parts: Sample[]): TrackedSample {
  if (parts.length === 0) return whole;
  const stalled = whole.stalled && Math.max(0, whole.stalled - sum(parts.map((part) => part.stalled ?? 0)));
  return { ...parts.reduce(subtract, whole), stalled };
}

export function splitTraffic(sides: Sides, { exclude = [] }: EndpointSettings = {}): SplitTraffic {
  const { stable, candidate } = sides;
  const isCounted = (sample: Sample): boolean => sample.endpoints !== undefined || sample.requests === 0;
  if (!(stable.endpoints || candidate.endpoints) || !isCounted(stable) || !isCounted(candidate)) {
    return { users: { stable, candidate } };
  }
  const isExcluded = ({ name }: EndpointSides): boolean => exclude.some((pattern) => matchesEndpoint(pattern, name));
  const endpoints = byEndpoint(sides);
  const leftOut = endpoints.filter((endpoint) => isExcluded(endpoint) || isProbeEndpoint(endpoint.name));
  const usersOf = (side: keyof Sides): TrackedSample =>
    without(
      sides[side],
      leftOut.map((endpoint) => endpoint[side]),
    );
  return {
    users: { stable: usersOf('stable'), candidate: usersOf('candidate') },
    endpoints: endpoints.filter((endpoint) => !isExcluded(endpoint)),
  };
}
