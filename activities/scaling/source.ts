import type { Point, Reading } from '../../src/scaling/engine/decision.js';

export interface Span {
  /** In epoch ms. Both ends are included, and the points are at `start` plus whole steps. */
  start: number;
  end: number;
  stepMs: number;
}

/** Where one metric's load comes from. */
export interface LoadSource {
  /** Throws if the metric can never be read. `cursor` is what the last reading left. */
  read(cursor: unknown, everyMs: number): Promise<{ reading: Reading; cursor?: unknown }>;
  /** What `read` would have given at those times, where that is known. */
  past(span: Span): Promise<Point[]>;
}
