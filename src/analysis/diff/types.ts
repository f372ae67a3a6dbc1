import type { Segment } from '../../common/selector.js';
import type { Json } from './json.js';
import type { MarkupDifference } from './markup/walk.js';
import type { ChunkPlace } from './text.js';

/** An HTTP reply. Header names are lower case, and the body is as it came off the wire. */
export interface Reply {
  status: number;
  headers: Record<string, string | string[]>;
  body: Uint8Array;
}

export type ArrayRule = 'ordered' | 'unordered' | { key: string };

/** How replies are compared. A field is named as `price`, at any depth, or by a path such as `$.items[*].price`. */
export interface Rules {
  /**
   * The fields to leave out. Other parts are named as a report names them, such as `header location` or `body
   * footer > p (text)`.
   */
  ignore?: string[];
  /** The headers to compare. Defaults to `content-type` and `location`. */
  headers?: string[];
  /** `auto` goes by the content type. `bytes` is strict: only the compression may differ. */
  body?: 'auto' | 'json' | 'bytes' | 'none';
  /** Lists are ordered unless they are named here. */
  arrays?: Record<string, ArrayRule>;
  /** A number is an absolute difference, and `"1%"` a share of the larger value. */
  tolerance?: Record<string, number | string>;
  /** The most bytes that a body may have once it is decompressed. Defaults to 8 MiB. */
  maxBytes?: number;
}

/** `missing` and `extra` are said of the candidate. */
export type DifferenceKind = 'value' | 'type' | 'missing' | 'extra' | 'length' | 'order';

/** A difference as it is found. `path` is only valid during the call that reports it. */
export interface RawDifference {
  part: 'status' | 'header' | 'body' | 'text' | 'json';
  path: Segment[];
  kind: DifferenceKind;
  stable?: Json;
  candidate?: Json;
  /** The line of a chunk of text. The `path` of a chunk is its label, and its index among those with that label. */
  line?: number;
  /** The markup that comes just before the chunk. */
  before?: string;
  /** In HTML and XML: the name of the difference, and the nodes that differ. */
  name?: string;
  markup?: MarkupDifference;
  /** Finds the chunks that those nodes are in, stable's first. A rule may name a chunk too. */
  chunks?(): ChunkPlace[];
}

export type SkipReason = 'too-large' | 'too-deep' | 'too-complex' | 'unknown-encoding' | 'no-schema' | 'wrong-schema';

/** Thrown when a body cannot be compared within the limits. */
export class ComparisonSkipped extends Error {
  /** Whether only the candidate's body was beyond the limits. */
  candidateOnly = false;

  constructor(readonly reason: SkipReason) {
    super(reason);
  }
}
