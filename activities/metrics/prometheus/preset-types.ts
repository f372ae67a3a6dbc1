// The types with which a preset describes its vendor's series.

import type { MetricsTarget } from '../provider.js';
import type { Matcher } from './queries.js';

/**
 * Stands for a request that failed before it had a status. It is always an error, and a sample shows it as no reply.
 */
export const FAILED_UNANSWERED = 'failed';

/** Series that divide a side's requests by a label. */
export interface Breakdown {
  requests: string;
  buckets: string;
  label: string;
  methodLabel?: string;
}

/** Describes a preset whose series do not tell how a gRPC call ended. */
export interface GrpcLimitation {
  /** The cause, as a warning words it. */
  why: string;
  /** Selects series that exist only where there are gRPC calls. */
  signs: Matcher[];
  /** Whether failed calls are counted as successes, which is worse than not being counted. */
  misleads: boolean;
  /** Whether there may be gRPC calls with no sign of them. */
  mayHide?: boolean;
}

export interface Preset {
  /** The name of the counter of requests. */
  requests: string;
  statusLabel: string;
  /** A second label that tells how a request ended. */
  detail?: {
    label: string;
    /** Gives a status where the status label alone would mislead. */
    statusOf(code: string, detail: string): string | undefined;
    /** Selects the failures that only this label shows. */
    failing?: Matcher[];
  };
  /** The name of the histogram's bucket series. */
  buckets: string;
  /** Milliseconds for each unit of `le`. */
  unitMs: number;
  /** Returns the matchers that select this service's series. */
  scope(metricsTarget: MetricsTarget): Matcher[];
  /** This label must have one value. Otherwise another environment's service of the same name would be judged too. */
  environmentLabel?: string;
  /** The label that tells the two sides apart. */
  sideLabel: string;
  /** The template of the side label's value on the candidate. */
  candidate: string;
  /** The template for stable. Without it, any other value counts as stable, which may take in other services. */
  stable?: string;
  /** The side label's value on requests that reached neither side. */
  neither?: string;
  /** Returns a version as it is spelled in the side label. */
  spell?(version: string): string;
  /** Whether `candidate` and `stable` are regular expressions. */
  patterns?: boolean;
  endpoints?: Breakdown;
  instances?: Breakdown;
  /** Whether the series of the breakdowns exist only while a release holds the route. */
  partsComeLate?: boolean;
  /** The counters of attempts begun and of retries, and the gauge of open requests, where some end with no status. */
  attempts?: { begun: string; retried: string; active: string };
  grpc?: GrpcLimitation;
}
