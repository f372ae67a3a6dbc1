// What a round can tell from its reading of the load and the target.
import type { ScalerState, ScalingSnapshot, TargetView } from './state.js';

/** Returns the target, if it could be read. */
export const targetIn = ({ target }: ScalingSnapshot): TargetView | undefined =>
  target && 'name' in target ? target : undefined;

/** Lists what could not be read, and any warning about the target. */
export function problemsIn({ readings, target }: ScalingSnapshot): string[] {
  const unread = Object.entries(readings).flatMap(([name, reading]) =>
    typeof reading === 'object' ? `${name} has no reading: ${reading.fault}` : [],
  );
  const ofTarget = target && ('fault' in target ? target.fault : target.warning);
  return unread.concat(ofTarget ?? []);
}

/**
 * Describes the change, if something else has set the target since the last round. A release or a drill may resize the
 * target, so a change does not count if one has run meanwhile.
 */
export function driftIn({ left, holder: before }: ScalerState, snapshot: ScalingSnapshot): string | undefined {
  const target = targetIn(snapshot);
  const { holder: after } = snapshot;
  const undisturbed = !after?.running && !before?.running && after?.id === before?.id;
  if (!target || !undisturbed || left?.name !== target.name || left.value === target.current) return undefined;
  return `something else changed ${target.name} from ${left.value} to ${target.current}; only one thing should set it`;
}
