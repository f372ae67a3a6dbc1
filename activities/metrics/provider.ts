import type { Sides } from '../../src/gate/sample.js';

export interface Reading {
  /** Absent when nothing could be read. */
  window?: Sides & { seconds: number };
  /** What could not be read. A reading with a gap can fail a step, and never passes one. */
  gaps: string[];
  /** Where the next reading starts. */
  cursor: unknown;
}

export interface MetricsProvider {
  /** What was served since `cursor`. It changes nothing, so a repeated read counts no request twice. */
  read(cursor: unknown): Promise<Reading>;
}
