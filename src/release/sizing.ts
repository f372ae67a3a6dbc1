// Computes how many instances stable and the candidate must have.

/** Below this share of the traffic, a slot's size says too little about what all of the traffic needs. */
const MIN_SHARE_TO_EXTRAPOLATE = 0.25;

export interface SlotSize {
  desired: number;
  /** The minimum of the slot's autoscaler. */
  floor: number;
  /** True if the slot's autoscaler reads a metric that may measure the whole service, and not just this slot's share. */
  sizedForAll?: boolean;
}

/** The numbers of instances at which a release holds the two slots. */
export interface Sizes {
  /** The instances that all of the traffic needs. Stable is held at this size, so that it can take a rollback. */
  whole: number;
  /** The instances that the candidate is held at. This number never falls during a release. */
  candidate: number;
}

/**
 * Estimates what all of the traffic needs from a slot that its autoscaler has scaled up. Returns 0 for a slot that is
 * at its floor or at the size that the release holds it at, since neither reflects the load.
 */
function impliedWhole({ desired, floor, sizedForAll }: SlotSize, heldAt: number, share: number): number {
  if (desired <= Math.max(floor, heldAt)) return 0;
  return share >= MIN_SHARE_TO_EXTRAPOLATE && !sizedForAll ? Math.floor((desired - 1) / share) + 1 : desired;
}

/** Returns the sizes to hold next. The candidate has `weight` percent now, and must be ready for `coming` percent. */
export function nextSizes(before: Sizes, stable: SlotSize, candidate: SlotSize, weight: number, coming: number): Sizes {
  const whole = Math.max(
    before.whole,
    impliedWhole(stable, before.whole, 1 - weight / 100),
    weight > 0 ? impliedWhole(candidate, before.candidate, weight / 100) : 0,
  );
  return { whole, candidate: Math.max(1, before.candidate, Math.ceil((whole * coming) / 100)) };
}
