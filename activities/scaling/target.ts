import type { TargetView } from '../../src/scaling/run/state.js';

/** A scale target as it was just read. Where the platform can, it refuses a write if the target has changed since. */
export interface Scalable extends TargetView {
  set(value: number, dryRun?: boolean): Promise<void>;
  /** Restores a minimum that the scaler has raised. `ownFloor` is what the scaler recorded that it was. */
  restoreFloor(ownFloor: number): Promise<void>;
}
