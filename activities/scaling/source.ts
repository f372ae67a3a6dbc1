import type { LoadReading, Point } from '../../src/scaling/engine/decision.js';

export interface TimeRange {
  /** In epoch milliseconds. Both ends are included, and the points are at `start` plus whole steps. */
  start: number;
  end: number;
  stepMs: number;
}

/** Where one metric's load comes from. */
export interface LoadSource {
  /** Reads the present load. Throws if the metric can never be read. `cursor` is what the last reading returned. */
  read(cursor: unknown, everyMs: number): Promise<{ reading: LoadReading; cursor?: unknown }>;
  /** Returns what `read` would have given at those times, as far as the source knows. */
  past(span: TimeRange): Promise<Point[]>;
}
