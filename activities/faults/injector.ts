import type { Aim, FaultState } from '../../src/availability/drill/status.js';
import type { Fault } from '../../src/spec/service/drills.js';
import type { Target } from '../context.js';

/** One fault of one drill. `name` is the same whoever asks, so the fault can be found after any restart. */
export interface Injector {
  /** Chooses the victims, and checks access. It changes nothing, and throws if the target is not in good health. */
  aim(): Promise<Aim>;
  inject(aim: Aim): Promise<void>;
  /** Renews the lease, if there is one, and looks at the target. */
  tend(aim: Aim): Promise<FaultState>;
  /** May be repeated, and finds nothing wrong with a fault that is gone already. */
  undo(aim: Aim): Promise<FaultState | undefined>;
  /** What is still not as it was. */
  unrecovered(aim: Aim): Promise<string | undefined>;
}

export interface FaultOwner {
  service: string;
  /** The drill, in words. */
  holder: string;
  name: string;
  leaseMs: number;
}

export interface FaultTarget extends Target, FaultOwner {
  fault: Fault;
}

/** A different choice each time, so that repeated drills come to every instance. */
export function someOf<T>(items: T[], count: number): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
  return drawn.slice(0, count).map(({ item }) => item);
}
