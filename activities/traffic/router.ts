import type { MirrorOrder } from '../../src/spec/admin-api/mirrors.js';
import type { Slot, Split } from '../../src/spec/admin-api/routes.js';
import type { Sticky, Targeting } from '../../src/spec/service/assignment.js';

export interface RouterState {
  stable: Slot;
  /** The highest epoch that any write has had. */
  epoch: number;
  /** Whether some part of the router still has another version as stable. */
  uneven: boolean;
  /** Says who holds the route, if a release with a live lease does. */
  held?: string;
  /** The owner of the last write, if that write left no candidate and is in effect everywhere. */
  settledBy?: string;
  /** The percentage of users' requests that is not going to stable. */
  weight: number;
  /** Open requests, by upstream URL. */
  inFlight: Record<string, number>;
}

/** All that a release will ask of its router. */
export interface Needs {
  weights: number[];
  sticky: Sticky;
  target?: Targeting;
  /** At each percentage. */
  mirrors: MirrorOrder[];
}

export interface Router {
  /** How often it may be asked while something is waited for. */
  pollMs: number;
  inspect(): Promise<RouterState>;
  /** Throws if the router could not do all of it. It changes nothing, and returns what a person should know. */
  check(needs: Needs): Promise<string[]>;
  /**
   * Writes a split, and returns once the router confirms it. A `renewal` repeats the last write to keep its lease. If
   * something else has changed the route since, it is put back, and that is thrown as `drifted`.
   */
  apply(split: Split, renewal?: boolean): Promise<void>;
  /** Writes a split that has no candidate. A part of the router that a later release holds is left alone. */
  restore(split: Split): Promise<void>;
  /** Why the candidate cannot take traffic, as the router sees it. Empty when it can. */
  unready(path?: string): Promise<string[]>;
}
