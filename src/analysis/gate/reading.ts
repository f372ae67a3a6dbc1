import type { Ruling } from './judge.js';
import type { Sides } from './sample.js';
import type { GateState } from './state.js';

export interface Reading {
  /** Absent when nothing could be read. */
  window?: Sides & { seconds: number };
  /** What could not be read. A reading with a gap can fail a step, and never passes one. */
  gaps: string[];
  /** Nothing is wrong, but there is nothing new yet: the source is slower than the window. */
  pending?: boolean;
  /** Where the next reading starts. */
  cursor: unknown;
}

/** The workflow carries this without looking inside. */
export interface Evidence {
  gate: GateState;
  /** The gate's records of endpoints and hosts, as deflated JSON in base64. They are then missing from `gate`. */
  packed?: string;
  cursor?: unknown;
  /** The last ruling on errors and latency, which stands while the source has nothing new. */
  last?: Ruling;
}
