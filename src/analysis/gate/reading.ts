import type { Sides } from './sample.js';
import type { GateState } from './state.js';
import type { GateResult } from './verdict.js';

/** What a metrics provider read since its last reading. */
export interface MetricsReading {
  /** The window is absent when nothing could be read. */
  window?: Sides & { seconds: number };
  /** Each gap says what could not be read. A reading with a gap can fail a step, and never passes one. */
  gaps: string[];
  /** Whether the source has nothing new yet, because it updates less often than it is read. */
  pending?: boolean;
  /** Where the next reading starts. */
  cursor: unknown;
}

/** What one judgement leaves for the next. The workflow carries it without looking inside. */
export interface CarriedEvidence {
  gate: GateState;
  /** The gate's records of endpoints and hosts, as deflated JSON in base64. They are then missing from `gate`. */
  packed?: string;
  cursor?: unknown;
  /** The last result on errors and latency, whose reason is repeated while the source has nothing new. */
  last?: GateResult;
}
