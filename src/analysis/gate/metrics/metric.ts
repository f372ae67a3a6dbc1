// What the gate needs to know of anything that it compares.
import type { Contrast } from '../stats/wealth.js';
import type { Sides } from '../sample.js';

/** How much worse than stable the candidate may be. */
export interface Allowance {
  /** Extra errors, as a fraction of all requests. */
  errors: number;
  /** Extra errors on top of those, as a fraction of stable's errors. */
  errorGrowth: number;
  /** Extra replies that are not a success, as a fraction of all requests. */
  statuses: number;
  /** Extra such replies on top of those, as a fraction of stable's. */
  statusGrowth: number;
  /** Extra time, as a fraction of stable's. */
  slower: number;
  /** Extra time at the median that is allowed however fast stable is. */
  slowerMs: number;
  /** The fraction of requests that may be slower still. */
  stragglers: number;
  /** The factor by which the share of requests beyond a fixed limit may exceed it. */
  looseness: number;
}

/** Requests that are alike, such as those of one endpoint, and how long stable usually takes over them. */
export interface Stratum extends Sides {
  typicalMs: number;
}

/** What is compared in one window. With strata, a request is slow if it is slow for its own stratum. */
export interface Comparison extends Sides {
  strata?: Stratum[];
}

export interface Figures {
  candidate: string;
  stable: string;
  limit: string;
}

/** The kind of harm that a test looks for. */
export type Harm = 'errors' | 'statuses' | 'latency' | 'hanging';

export interface Metric {
  name: string;
  label: string;
  harm: Harm;
  /** The spread of one window's log ratio that is put down to bursts until the windows show otherwise. */
  burstiness: number;
  /** Too rare to be shown safe in a release's time, but telling when it goes wrong. */
  failsOnly?: boolean;
  /** Set for a limit that holds whatever stable does. */
  isFixed?: boolean;
  /** Set for a metric that needs counts which not every source has. */
  appliesTo?(sides: Sides): boolean;
  contrast(sides: Comparison, allowance: Allowance): Contrast | undefined;
  figures(sides: Sides, allowance: Allowance): Figures;
}

/** Whether a cold start can cause this kind of harm. */
export const isSlowness = (harm: Harm): boolean => harm === 'latency' || harm === 'hanging';
