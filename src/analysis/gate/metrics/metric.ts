// The contract of a metric: anything that the gate compares between the two sides.
import type { Sides } from '../sample.js';
import type { BadCounts } from '../stats/likelihood.js';

/** How much worse than stable the candidate may be. */
export interface Allowance {
  /** Extra errors, as a fraction of all requests. */
  errors: number;
  /** Extra errors on top of those, as a fraction of stable's errors. */
  errorGrowth: number;
  /** Extra replies that are not a success, as a fraction of all requests. */
  statuses: number;
  /** Extra unsuccessful replies on top of those, as a fraction of stable's. */
  statusGrowth: number;
  /** Extra time, as a fraction of stable's. */
  slower: number;
  /** Extra time at the median that is allowed however fast stable is. */
  slowerMs: number;
  /** The fraction of requests that may be slower than `slower` and `slowerMs` allow. */
  stragglers: number;
  /** How many times more requests may break a fixed limit than the limit itself allows. */
  looseness: number;
}

/** A group of similar requests, such as those of one endpoint, and how long stable usually takes over them. */
export interface Stratum extends Sides {
  typicalMs: number;
}

/**
 * The two sides as they are compared in one window. With strata, a request is slow if it is slow for its own stratum.
 */
export interface ComparedSides extends Sides {
  strata?: Stratum[];
}

/** A metric's values, formatted for a reason or a report. */
export interface MetricFigures {
  candidate: string;
  stable: string;
  limit: string;
}

/** The kind of harm that a test looks for. */
export type HarmKind = 'errors' | 'statuses' | 'latency' | 'hanging';

export interface Metric {
  /** The key of the metric's evidence in the stored state, so it must not change. */
  name: string;
  label: string;
  harmKind: HarmKind;
  /** The standard deviation of one window's log ratio that is put down to bursts until the windows show otherwise. */
  burstiness: number;
  /** Whether the metric can fail a step but need not be shown safe, as what it counts is too rare for that. */
  failsOnly?: boolean;
  /** Whether the metric is a fixed limit, which holds whatever stable does. */
  isFixed?: boolean;
  /** Whether the samples have the counts that the metric needs. A metric that any source can feed leaves this out. */
  appliesTo?(sides: Sides): boolean;
  /** Counts each side's bad requests, with the allowance added to stable's. Returns undefined if a side has no data. */
  badCounts(sides: ComparedSides, allowance: Allowance): BadCounts | undefined;
  figures(sides: Sides, allowance: Allowance): MetricFigures;
}

/** Whether a cold start can cause this kind of harm. */
export const isSlowness = (harmKind: HarmKind): boolean => harmKind === 'latency' || harmKind === 'hanging';
