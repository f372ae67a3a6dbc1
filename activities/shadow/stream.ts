import type { Offsets, RecordWindow } from '../../src/analysis/shadow/records.js';

/** A live stream of records, and the shadow stream that a sample of them is copied to. */
export interface RecordStream {
  /** Throws unless both streams, and the candidate's offsets in the shadow stream, can be read. */
  check(): Promise<void>;
  /** Marks the live stream's end as the place to copy from. Returns the shadow stream's end. */
  begin(): Promise<Offsets>;
  /**
   * Copies for `ms`, from where the last call stopped. An error becomes a gap in the result, so that the counts survive
   * it. What lay in the shadow stream before `baseline` is not held against the candidate.
   */
  copy(percent: number, ms: number, baseline: Offsets): Promise<RecordWindow>;
  /** Removes the record of where the copying stopped, which also stops a call that is still running. */
  end(): Promise<void>;
}
