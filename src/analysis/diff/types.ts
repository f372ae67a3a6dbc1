import type { Segment } from '../../common/selector.js';
import type { Json } from './json.js';

/** Header names are lower case, and the body is as it came off the wire. */
export interface Reply {
  status: number;
  headers: Record<string, string | string[]>;
  body: Uint8Array;
}

export type ArrayRule = 'ordered' | 'unordered' | { key: string };

/** A field is named as `price`, at any depth, or by a path such as `$.items[*].price`. */
export interface Rules {
  /** Also takes what is not JSON as a report names it, such as `header location` or `body <footer>`. */
  ignore?: string[];
  /** Defaults to `content-type` and `location`. */
  headers?: string[];
  /** `auto` goes by the content type. `bytes` is strict: only the compression may differ. */
  body?: 'auto' | 'json' | 'bytes' | 'none';
  /** Lists are ordered unless they are named here. */
  arrays?: Record<string, ArrayRule>;
  /** A number is an absolute difference, and `"1%"` a share of the larger value. */
  tolerance?: Record<string, number | string>;
  /** The most that a body may have, decompressed. Defaults to 8 MiB. */
  maxBytes?: number;
}

/** `missing` and `extra` are said of the candidate. */
export type DifferenceKind = 'value' | 'type' | 'missing' | 'extra' | 'length' | 'order';

/** A difference as it is found. `path` is only valid during the call that reports it. */
export interface Found {
  part: 'status' | 'header' | 'body' | 'text' | 'json';
  path: Segment[];
  kind: DifferenceKind;
  stable?: Json;
  candidate?: Json;
  /** For a piece of text, whose `path` is its label and its place among those: where it is, and what leads up to it. */
  line?: number;
  before?: string;
}

export type SkipReason = 'too-large' | 'too-deep' | 'too-complex' | 'unknown-encoding';

/** Thrown when a body cannot be compared within the limits. */
export class Skipped extends Error {
  /** Whether stable's body was within them. */
  candidateOnly = false;

  constructor(readonly reason: SkipReason) {
    super(reason);
  }
}
