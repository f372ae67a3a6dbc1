import type { TargetView } from '../../src/scaling/run/state.js';

/** A target as it was just read. Where the platform can, a write is refused if it has changed since. */
export interface Scalable extends TargetView {
  set(value: number, dryRun?: boolean): Promise<void>;
  /** Gives a borrowed floor back. `ownFloor` is what the scaler has on record. */
  giveBack(ownFloor: number): Promise<void>;
}
