// The messages of the gateway's admin API. Both ends parse with these schemas, and both ignore fields that they do not
// know.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { origins, printableName } from '../parse/values.js';
import { sticky, targeting } from '../service/assignment.js';
import { mirrorOrder } from './mirrors.js';

const count = z.int().nonnegative();

/** A version and its instances. The version of an upstream that came from the config is not known. */
export const slot = z.object({ version: printableName.nullable(), upstream: origins });
export type Slot = z.output<typeof slot>;

/** Orders writes: by epoch, which each release raises, then by sequence within one release. */
export const fence = z.object({ owner: z.string().min(1).max(200), epoch: count, sequence: count });

/** The settings that say which users go to the candidate. */
export const assignment = {
  weight: z.number().min(0).max(100),
  sticky: sticky.optional(),
  target: targeting.optional(),
};

const endpointNames = z.array(z.string().max(1000)).max(100);

/** The endpoints that a release wants counted apart, and the templates that its spec gives for paths. */
export const declaredEndpoints = z.object({ patterns: endpointNames, templates: endpointNames.default([]) });

/** All of a route's traffic. A write states the whole of it, so repeating one is harmless and renews its lease. */
export const split = z.object({
  fence,
  /** Names the run that writes. Another writer that is refused is told this. */
  holder: z.string().max(300),
  stable: slot,
  candidate: slot
    .extend({ ...assignment, leaseMs: z.int().positive().max(UNIT_MS.d), endpoints: declaredEndpoints.optional() })
    .nullable(),
  /** Copies of stable's requests for the candidate. They need its lease, and end with the next write that has none. */
  mirror: mirrorOrder.optional(),
  /** Set if the writer knows that its lease may have lapsed, and wants this write to take effect anyway. */
  afterLapse: z.boolean().default(false),
});
export type Split = z.output<typeof split>;

export const routeView = z.object({
  route: z.string(),
  fence: fence.nullable(),
  holder: z.string().nullable(),
  stable: slot,
  candidate: slot.nullable(),
  /** The weight in effect: 0 once the lease has lapsed. */
  weight: z.number(),
  /** The percentage that a release is copying to its candidate. A gateway too old to mirror, stick or target leaves it out. */
  mirroring: z.number().optional(),
  /** The most endpoints that the gateway counts apart. A gateway too old to count by endpoint leaves it out. */
  endpointLimit: count.optional(),
  /** Null when no release holds the route, and 0 when its lease has lapsed. */
  leaseLeftMs: z.number().nullable(),
  /** Open requests, by upstream URL. */
  inFlight: z.record(z.string(), count),
});
export type RouteView = z.output<typeof routeView>;

export const refusal = z.object({
  refused: z.enum(['stale', 'held', 'lapsed']),
  error: z.string(),
});
export type Refusal = z.output<typeof refusal>;

const sideCounts = z.object({
  /** Finished requests, by their status. */
  statuses: z.record(z.string(), count),
  /** Finished requests per bucket of `le`, plus one for the overflow. */
  counts: z.array(count),
  /** Requests that have been open for over a second, and so are in no bucket yet. */
  stalled: count,
});
export type SideCounts = z.output<typeof sideCounts>;

const partsByName = z.record(
  z.string(),
  z.object({
    statuses: z.record(z.string(), count),
    /** Latency counts by the index of the bucket. Empty buckets are left out. */
    buckets: z.record(z.string(), count),
    stalled: count.optional(),
  }),
);
const sideParts = z.object({ endpoints: partsByName, instances: partsByName });

/** Asks for the counts by endpoint and by instance. Its value is the `cursor` of an earlier answer, or `start`. */
export const CURSOR_HEADER = 'x-slipway-cursor';

/** What each side has served since the last change of the split. A new `series` starts again from zero. */
export const routeCounts = z.object({
  series: z.string(),
  ageMs: z.number().nonnegative(),
  le: z.array(z.number()),
  stable: sideCounts,
  candidate: sideCounts,
  /** What was served since the cursor that was sent. Absent if that is no longer kept, or nothing is counted apart. */
  parts: z.object({ stable: sideParts, candidate: sideParts }).optional(),
  cursor: z.string().max(100).optional(),
});
export type RouteCounts = z.output<typeof routeCounts>;

export const readiness = z.object({ problems: z.array(z.string()) });
