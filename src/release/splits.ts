// The writes that a release makes to its router.
import { patternsOf } from '../common/endpoints.js';
import type { Slot, Split } from '../spec/admin-api/routes.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import type { Claim, ReleaseState } from './state.js';

export const candidateSlot = ({ version, candidate }: ReleasePlan, claim?: Claim): Slot => ({
  version,
  upstream: claim?.candidate ?? candidate,
});

/** With no candidate, and stable as it was. */
export function nextSplit(plan: ReleasePlan, state: ReleaseState, claim: Claim): Split {
  return {
    fence: { owner: state.id, epoch: claim.epoch, sequence: (state.split?.fence.sequence ?? 0) + 1 },
    holder: `release ${plan.version} of ${plan.service}`,
    stable: claim.stable,
    candidate: null,
    afterLapse: false,
  };
}

export function weightSplit(plan: ReleasePlan, state: ReleaseState, claim: Claim, weight: number): Split {
  const { sticky, target } = plan.settings.canary;
  const endpoints = {
    patterns: patternsOf(plan.settings.gate.endpoints),
    templates: plan.settings.shadow?.templates ?? [],
  };
  const isSplit = weight > 0 && weight < 100;
  return {
    ...nextSplit(plan, state, claim),
    candidate: {
      ...candidateSlot(plan, claim),
      weight,
      ...(isSplit && { sticky: sticky === 'none' ? undefined : sticky, target }),
      ...(endpoints.patterns.length + endpoints.templates.length > 0 && { endpoints }),
      leaseMs: plan.settings.lease,
    },
  };
}

export function promotionSplit(plan: ReleasePlan, state: ReleaseState, claim: Claim): Split {
  return { ...nextSplit(plan, state, claim), stable: candidateSlot(plan, claim) };
}

/** Outranks every other write of this release, sent or still to be sent, and none of a later release. */
export function rollbackSplit(plan: ReleasePlan, state: ReleaseState, claim: Claim): Split {
  const split = nextSplit(plan, state, claim);
  return { ...split, fence: { ...split.fence, sequence: Number.MAX_SAFE_INTEGER }, afterLapse: true };
}
