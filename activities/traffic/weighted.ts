// Makes a `Router` of a proxy that knows only weights. The fence, the lease and which slot is stable are kept in a
// record that is stored beside the weights.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import {
  checkFence,
  compareFences,
  heldMessage,
  keepsPromotion,
  type LastWrite,
  ROLLBACK_SEQUENCE,
} from '../../src/runs/fence.js';
import type { MirrorOrder } from '../../src/spec/admin-api/mirrors.js';
import { fence, type Split } from '../../src/spec/admin-api/routes.js';
import type { Pair } from '../../src/spec/parse/slots.js';
import { retryOnConflict } from '../clients/conflicts.js';
import { failure, isFailure } from '../failures.js';
import type { Router, RouterRequirements } from './router.js';

const CONFIRM_MS = 10_000;

export type SlotIndex = 0 | 1;
export const otherSlot = (slot: SlotIndex): SlotIndex => (slot === 0 ? 1 : 0);

/** What Slipway stores on a route, so that a late write can be refused and a later release knows what is stable. */
export const routeRecord = z.object({
  format: z.literal(1),
  fence,
  holder: z.string(),
  stable: z.union([z.literal(0), z.literal(1)]),
  version: z.string().nullable(),
  /** The candidate's weight, or null once the release has ended. */
  weight: z.number().nullable(),
  /** Until when no other release may take the route, in epoch milliseconds. The weight itself does not lapse. */
  until: z.number(),
});
export type RouteRecord = z.output<typeof routeRecord>;

/**
 * Everything that Slipway sets on a route. The weight, the copies and the targeted requests go to the slot that is not
 * stable.
 */
export interface RouteShape {
  stable: SlotIndex;
  weight: number;
  /** Whether a release is under way. */
  live?: boolean;
  mirror?: { percent: number; methods: string[]; grpcMethods?: string[]; headers: Record<string, string> };
  /** A request that has any one of these headers goes to the candidate. */
  target?: Record<string, string>;
}

export interface RouteReading {
  /** The record of the last write. It is absent on a route that has had no release. */
  record?: RouteRecord;
  /** The percentage of requests that each slot gets. */
  shares: [number, number];
  /** Whether the route already has this shape. */
  isAt(shape: RouteShape): boolean;
  /** Set while the route is stored but not in effect. It says why. */
  pending?: string;
  /** Who last changed the route, if the router tells. */
  changedBy?: string;
  /** Stores a shape and a record. An `atomic` route throws `conflict` if it has changed since this reading. */
  write(shape: RouteShape, record: RouteRecord): Promise<void>;
}

export interface WeightedRoute {
  /** What messages call the route. */
  name: string;
  backends: Pair;
  /** Whether a write is a compare-and-swap, and a read is sure to show it. */
  atomic: boolean;
  pollMs: number;
  /** Whether a mirror can be narrowed to the gRPC methods that a spec lists. */
  matchesGrpcMethods?: boolean;
  read(): Promise<RouteReading>;
  /** Throws if the router could not take each of these shapes. It changes nothing, and returns warnings. */
  check(shapes: RouteShape[]): Promise<string[]>;
  /** Returns the reasons why a slot cannot take traffic. None means that it is ready. `path` is `readiness.path`. */
  unready(slot: SlotIndex, path?: string): Promise<string[]>;
  /** Returns how many requests are open on each slot, for a router that declares `countsInFlight`. */
  openRequests?(): Promise<[number, number]>;
  /** Names whatever else sends traffic to a slot, which must then not be emptied. */
  otherUsers?(slot: SlotIndex): Promise<string[]>;
}

/**
 * Returns a shape's weights as whole numbers, in the order of the slots: out of 100 if that is exact, and otherwise out
 * of `finest`.
 */
export function weightsOf({ stable, weight }: RouteShape, finest: number): [number, number] {
  const total = Number.isInteger(weight) ? 100 : finest;
  const candidate = Math.round((weight * total) / 100);
  return stable === 0 ? [total - candidate, candidate] : [candidate, total - candidate];
}

/** Turns two weights into percentages. */
export const sharesOf = ([a = 0, b = 0]: number[]): [number, number] => [
  (100 * a) / (a + b || 1),
  (100 * b) / (a + b || 1),
];

function mirrorOf({ percent, settings: { methods, grpc, when } }: MirrorOrder): RouteShape['mirror'] {
  return percent > 0 ? { percent, methods, grpcMethods: grpc?.methods, headers: when } : undefined;
}

function unsupportedSettings(
  { sticky, target, preview, mirrors: [mirror] }: RouterRequirements,
  route: WeightedRoute,
): string[] {
  const { unless = {}, exclude = [], headers = {}, host = 'keep', when = {} } = mirror?.settings ?? {};
  const asked = {
    'canary.sticky': sticky !== 'none',
    [`${preview ? 'preview' : 'canary.target'}.cookies`]: Object.keys(target?.cookies ?? {}).length > 0,
    'shadow.grpc': mirror?.settings.grpc !== undefined && !route.matchesGrpcMethods,
    'shadow.unless': Object.keys(unless).length > 0,
    'shadow.exclude': exclude.length > 0,
    'shadow.headers': Object.keys(headers).length > 0,
    'shadow.host': host !== 'keep',
    '"*" in shadow.when': Object.values(when).includes('*'),
  };
  return Object.entries(asked).flatMap(([key, is]) => (is ? key : []));
}

function lastWriteOf({ fence, holder, weight, until }: RouteRecord): LastWrite {
  return { fence, holder, leaseLeftMs: weight === null ? 0 : Math.max(0, until - Date.now()) };
}

function fenceError(record: RouteRecord | undefined, split: Split): string | undefined {
  return record && checkFence(lastWriteOf(record), split.fence)?.error;
}

/** Whether the stored record is the promotion of the release that wants to write this rollback. */
function isPromotionOf(rollback: RouteRecord, stored: RouteRecord): boolean {
  return stored.fence.owner === rollback.fence.owner && stored.weight === null && stored.stable !== rollback.stable;
}

function heldBy(record: RouteRecord | undefined): string | undefined {
  const last = record && lastWriteOf(record);
  return last?.leaseLeftMs ? heldMessage(last) : undefined;
}

export function weightedRouter(route: WeightedRoute): Router {
  const { name, backends } = route;
  const describe = ({ shares }: RouteReading): string =>
    backends.map((backend, i) => `${Number(shares[i]?.toFixed(2))}% to ${backend}`).join(' and ');

  /**
   * Returns the stable slot. During a release the record says which it is. Between releases the weights do, since a
   * person may have moved them.
   */
  function stableIn(reading: RouteReading): SlotIndex {
    const { record, shares } = reading;
    if (record && record.weight !== null) return record.stable;
    if (shares.includes(100)) return shares.indexOf(100) as SlotIndex;
    throw failure('badInput', `${name} sends ${describe(reading)}; one of them must have it all before a release`);
  }

  function intent({ fence: ours, holder, stable, candidate, mirror }: Split): {
    shape: RouteShape;
    record: RouteRecord;
  } {
    const slot = backends.indexOf(stable.upstream[0] ?? '') as SlotIndex;
    const until = Date.now() + (candidate?.leaseMs ?? 0);
    return {
      shape: {
        stable: slot,
        weight: candidate?.weight ?? 0,
        live: candidate !== null,
        mirror: mirror && mirrorOf(mirror),
        target: candidate?.target?.headers,
      },
      record: {
        format: 1,
        fence: ours,
        holder,
        stable: slot,
        version: stable.version,
        weight: candidate?.weight ?? null,
        until,
      },
    };
  }

  async function confirm(split: Split, shape: RouteShape, written: boolean): Promise<void> {
    for (const deadline = Date.now() + CONFIRM_MS; ; await sleep(route.pollMs / 3)) {
      const reading = await route.read();
      const { record, pending } = reading;
      const refusal = fenceError(record, split);
      if (refusal && record) {
        // With no compare-and-swap, this write may have landed on top of the later one, which is then put back.
        const later = { stable: record.stable, weight: record.weight ?? 0 };
        if (written && !route.atomic && !reading.isAt(later)) await reading.write(later, record);
        throw failure('refused', `${name}: ${refusal}`);
      }
      const problem = reading.isAt(shape) ? pending : `it sends ${describe(reading)}`;
      if (!problem) return;
      if (Date.now() >= deadline) throw failure('unavailable', `${name} has not taken the write: ${problem}`);
    }
  }

  async function write(split: Split, renewal: boolean): Promise<void> {
    const { shape, record } = intent(split);
    const first = await route.read();
    // A router that is not atomic may give one stale answer, so it is read again before that counts as drift.
    const mayBeStale = renewal && !route.atomic && !first.isAt(shape);
    const reading = mayBeStale ? await sleep(route.pollMs / 3).then(() => route.read()) : first;
    const refusal = fenceError(reading.record, split);
    if (refusal) throw failure('refused', `${name}: ${refusal}`);
    if (reading.record && isPromotionOf(record, reading.record) && keepsPromotion(split, reading.record.fence))
      throw failure('refused', `${name}: ${reading.record.holder} has already been promoted`);
    const inEffect = reading.isAt(shape);
    const ours = reading.record && compareFences(reading.record.fence, split.fence) === 0 ? reading.record : undefined;
    const fresh = ours !== undefined && record.until - ours.until <= (split.candidate?.leaseMs ?? Infinity) / 2;
    if (inEffect && fresh && !reading.pending) return;
    if (!inEffect || !fresh) await reading.write(shape, record);
    const drift = `${name} was changed${reading.changedBy ? ` by ${reading.changedBy}` : ''}, and sent ${describe(reading)}`;
    // Drift spoils the window whether or not the repair can be confirmed, so the drift is the error to report.
    await confirm(split, shape, !inEffect).catch((error: unknown) => {
      if (inEffect || !renewal || isFailure(error, 'refused')) throw error;
    });
    if (renewal && !inEffect) throw failure('drifted', drift);
  }

  const apply = (split: Split, renewal = false): Promise<void> => retryOnConflict(() => write(split, renewal));

  return {
    pollMs: route.pollMs,

    async inspect() {
      const reading = await route.read();
      const open = await route.openRequests?.();
      const { record } = reading;
      const stable = stableIn(reading);
      const known = record?.stable === stable ? record : undefined;
      const held = heldBy(record);
      return {
        stable: { version: known?.version ?? null, upstream: [backends[stable]] },
        epoch: record?.fence.epoch ?? 0,
        uneven: false,
        held: held && `${name}: ${held}`,
        settledBy: known?.weight === null && reading.isAt({ stable, weight: 0 }) ? known.fence.owner : undefined,
        weight: reading.shares[otherSlot(stable)],
        inFlight: open ? { [backends[0]]: open[0], [backends[1]]: open[1] } : {},
      };
    },

    async lastWrite() {
      const reading = await route.read();
      const { record } = reading;
      if (!record) return undefined;
      // A router that is not atomic may have stored a rollback's record, and then failed to store its weights.
      const isInEffect = reading.isAt({ stable: record.stable, weight: 0 }) && !reading.pending;
      const isUnfinishedRollback = record.fence.sequence === ROLLBACK_SEQUENCE && !isInEffect;
      const stable = { version: record.version, upstream: [backends[record.stable]] };
      return { fence: record.fence, stable, hasCandidate: record.weight !== null || isUnfinishedRollback };
    },

    async check(needs) {
      const asked = unsupportedSettings(needs, route);
      if (asked.length > 0)
        throw failure('badInput', `${name} cannot do ${asked.join(' or ')}; only Slipway's gateway can`);
      const stable = stableIn(await route.read());
      const warnings = await route.check([
        ...needs.mirrors.map((mirror) => ({ stable, weight: 0, mirror: mirrorOf(mirror) })),
        ...needs.weights.map((weight) => ({ stable, weight, target: needs.target?.headers })),
      ]);
      return needs.mirrors.length > 0
        ? [...warnings, `${name} cannot compare replies, so the shadow is judged on errors and latency alone`]
        : warnings;
    },

    apply,

    otherUsers: async (slot) => (await route.otherUsers?.(slot)) ?? [],

    restore: (split) =>
      apply(split).catch((error: unknown) => {
        if (!isFailure(error, 'refused')) throw error;
        return 'refused' as const;
      }),

    unready: async (path) => route.unready(otherSlot(stableIn(await route.read())), path),
  };
}
