// The messages of the gateway's admin API. The gateway and the activities that call it both parse with these schemas.
// Both ignore fields that they do not know, so that they can run different versions.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { origins, printableName } from '../parse/values.js';
import { sticky, targeting } from '../service/assignment.js';
import { mirrorOrder } from './mirrors.js';

const count = z.int().nonnegative();

/** A version and its instances. The version of an upstream that came from the config is not known. */
export const slot = z.object({ version: printableName.nullable(), upstream: origins });
export type Slot = z.output<typeof slot>;

/**
 * A fencing token puts the writes to a route in order, so that a late one can be refused. Each release takes a higher
 * `epoch`, and numbers its own writes with `sequence`.
 */
export const fence = z.object({ owner: z.string().min(1).max(200), epoch: count, sequence: count });

/** The settings that say which users go to the candidate. */
export const assignment = {
  weight: z.number().min(0).max(100),
  sticky: sticky.optional(),
  target: targeting.optional(),
};

const endpointNames = z.array(z.string().max(1000)).max(100);

/** The endpoints that a release wants counted separately, and the path templates from its spec. */
export const declaredEndpoints = z.object({ patterns: endpointNames, templates: endpointNames.default([]) });

/**
 * A split is what a release writes to a route: it says where all of the traffic goes. Each write replaces the whole
 * split, so repeating a write is harmless. A repeat renews the lease: if `leaseMs` passes without one, the gateway
 * sends all traffic back to stable.
 */
export const split = z.object({
  fence,
  /** Names the run that is writing. The gateway quotes this name when it refuses another writer. */
  holder: z.string().max(300),
  stable: slot,
  candidate: slot
    .extend({ ...assignment, leaseMs: z.int().positive().max(UNIT_MS.d), endpoints: declaredEndpoints.optional() })
    .nullable(),
  /**
   * Asks the gateway to copy stable's requests to the candidate. The copying stops when the lease lapses, or when a
   * later write has no `mirror`.
   */
  mirror: mirrorOrder.optional(),
  /** Set if the writer knows that its lease may have lapsed, and wants this write to take effect anyway. */
  afterLapse: z.boolean().default(false),
  /**
   * Has a rollback refused if the same release has recorded its promotion. A run sets this until it promotes, in case
   * it was restored from an old copy of Temporal's database and has in fact finished.
   */
  unlessPromoted: z.boolean().optional(),
  /**
   * Like `unlessPromoted`, for a run that undoes its own promotion, which had this sequence. A promotion with a later
   * one has been marked as final.
   */
  unlessPromotedAfter: count.optional(),
});
export type Split = z.output<typeof split>;

/** The state of a route, as the gateway reports it. */
export const routeView = z.object({
  route: z.string(),
  fence: fence.nullable(),
  holder: z.string().nullable(),
  stable: slot,
  candidate: slot.nullable(),
  /** The weight in effect: 0 once the lease has lapsed. */
  weight: z.number(),
  /**
   * The percentage of requests that a release is copying to its candidate. An older gateway leaves this out, which
   * shows that it supports neither mirrors, sticky users nor targeting.
   */
  mirroring: z.number().optional(),
  /** The most endpoints that the gateway counts separately. A gateway too old to count by endpoint leaves this out. */
  endpointLimit: count.optional(),
  /** What the gateway can do on this route, of `preview`, `replay` and `grpc`. An older one leaves this out. */
  features: z.array(z.string()).optional(),
  /** Null when no release holds the route, and 0 when its lease has lapsed. */
  leaseLeftMs: z.number().nullable(),
  /** Open requests, by upstream URL. */
  inFlight: z.record(z.string(), count),
});
export type RouteView = z.output<typeof routeView>;

/**
 * Why the gateway refused a split: a later write has overtaken it (`stale`), another run holds the route (`held`), or
 * the lease has run out (`lapsed`). A refused fault uses the same message.
 */
export const refusal = z.object({
  refused: z.enum(['stale', 'held', 'lapsed']),
  error: z.string(),
});
export type Refusal = z.output<typeof refusal>;

const sideCounts = z.object({
  /** Finished requests, by their status. */
  statuses: z.record(z.string(), count),
  /**
   * Finished requests in each latency bucket. `le` in `routeCounts` has the bounds, and one more bucket holds the
   * overflow.
   */
  counts: z.array(count),
  /** Requests that have been open for over a second, and so are in no bucket yet. */
  stalled: count,
});
export type SideCounts = z.output<typeof sideCounts>;

/** A part is one endpoint or one instance. This holds the counts of each, by its name. */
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

/**
 * A reader sends this header to ask for the counts by endpoint and by instance. Its value is the `cursor` of an earlier
 * answer, or `start` for a first reading.
 */
export const CURSOR_HEADER = 'x-slipway-cursor';

/** What each side has served since the last change of the split. A new `series` starts again from zero. */
export const routeCounts = z.object({
  series: z.string(),
  ageMs: z.number().nonnegative(),
  /** The upper bounds of the latency buckets, in milliseconds. The name is Prometheus's, for "less than or equal". */
  le: z.array(z.number()),
  stable: sideCounts,
  candidate: sideCounts,
  /**
   * The counts by endpoint and by instance since the cursor that the reader sent. They are absent if the gateway no
   * longer keeps that cursor, or counts only totals.
   */
  parts: z.object({ stable: sideParts, candidate: sideParts }).optional(),
  cursor: z.string().max(100).optional(),
});
export type RouteCounts = z.output<typeof routeCounts>;

/** The reasons why the candidate cannot take traffic yet. It is ready if there are none. */
export const readiness = z.object({ problems: z.array(z.string()) });

/** What a release's preflight wants to know of a route, beyond its split. */
export const routeUsage = z.object({
  /** The requests a second that reached an upstream in the last few minutes. */
  perSecond: z.number().nonnegative(),
  /** How many different requests the sample for a replay holds. */
  sampled: count,
  /** The stable instances of each other route that shares one with this route's stable, or with the `origin` asked for. */
  sharedWith: z.record(z.string(), z.array(z.string())),
});
export type RouteUsage = z.output<typeof routeUsage>;
