import { sameMembers } from '../../common/lists.js';
import { checkFence, compareFences } from '../../runs/fence.js';
import type { Refusal, Slot, Split } from '../../spec/admin-api/routes.js';
import type { RouteRecord } from './store.js';

/** Null when no release holds the route, and 0 when its lease has lapsed. */
export function leaseLeft(record: RouteRecord | undefined, now: number): number | null {
  return record?.candidate ? Math.max(0, record.candidate.expiresAt - now) : null;
}

/** Whichever changed last names stable: the record of a release, or the config. */
export function stableSlot(record: RouteRecord | undefined, configured: string[], now: number): Slot {
  const configWins =
    !record ||
    (!leaseLeft(record, now) &&
      !sameMembers(record.configured, configured) &&
      !sameMembers(record.stable.upstream, configured));
  return configWins ? { version: null, upstream: configured } : record.stable;
}

/** Why a write may not replace the record, if it may not. */
export function refusalOf(record: RouteRecord | undefined, write: Split, now: number): Refusal | undefined {
  if (!record) return undefined;
  const left = leaseLeft(record, now);
  const refusal = checkFence({ fence: record.fence, holder: record.holder, leaseLeftMs: left ?? 0 }, write.fence);
  if (refusal || write.fence.owner !== record.fence.owner) return refusal;

  const order = compareFences(write.fence, record.fence);
  // A repeat may be one that stalled on its way here, so only a new write can put a lapsed weight back.
  if (left === 0 && !(order > 0 && write.afterLapse)) {
    return { refused: 'lapsed', error: 'the lease has lapsed, and all traffic is on stable' };
  }
  return undefined;
}

/** The record after an accepted write. */
export function recordOf(
  record: RouteRecord | undefined,
  write: Split,
  configured: string[],
  now: number,
): RouteRecord {
  const { fence, holder, stable, candidate } = write;
  const expiresAt = now + (candidate?.leaseMs ?? 0);
  if (record && compareFences(fence, record.fence) === 0) {
    return {
      ...record,
      candidate: record.candidate && candidate ? { ...record.candidate, expiresAt } : record.candidate,
    };
  }
  return {
    fence,
    holder,
    configured,
    stable,
    candidate: candidate && {
      version: candidate.version,
      upstream: candidate.upstream,
      weight: candidate.weight,
      sticky: candidate.sticky,
      target: candidate.target,
      endpoints: candidate.endpoints,
      expiresAt,
    },
  };
}
