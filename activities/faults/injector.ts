import type { FaultState, FaultTargets } from '../../src/availability/drill/status.js';
import type { Fault } from '../../src/spec/service/drills.js';
import type { ServiceTarget } from '../context.js';

/** Injects and undoes one fault of one drill. */
export interface Injector {
  /**
   * Chooses what the fault will hit, and checks access. It changes nothing, and throws if the target is not healthy.
   */
  selectTargets(): Promise<FaultTargets>;
  inject(selection: FaultTargets): Promise<void>;
  /** Reports whether the fault is in effect, and renews its lease if it has one. */
  observe(selection: FaultTargets): Promise<FaultState>;
  /** Ends the fault. It is idempotent, and succeeds if the fault is already gone. */
  undo(selection: FaultTargets): Promise<FaultState | undefined>;
  /** Returns what is still not as it was before the fault, or undefined once the target has recovered. */
  whyNotRecovered(selection: FaultTargets): Promise<string | undefined>;
}

export interface FaultOwner {
  service: string;
  /** The drill, in words. */
  holder: string;
  /** Names the fault. It is the same on every worker, so that the fault can be found after a restart. */
  name: string;
  leaseMs: number;
}

export interface FaultTarget extends ServiceTarget, FaultOwner {
  fault: Fault;
}

/** Picks items at random, so that repeated drills reach every instance. */
export function pickAtRandom<T>(items: T[], count: number): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
  return drawn.slice(0, count).map(({ item }) => item);
}
