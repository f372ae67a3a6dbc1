// The context in which signals (custom metrics and resources) are read and judged, and the result that each gives.

import { isWarming, mayBeCold, type WarmUp } from '../../src/analysis/gate/confounders/warm-up.js';
import type { Finding } from '../../src/analysis/gate/explain/findings.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { type GateRules, type Limits, limitsAt } from '../../src/analysis/gate/limits.js';
import type { MetricsReading } from '../../src/analysis/gate/reading.js';
import { waitForTime } from '../../src/analysis/gate/verdict.js';

export interface SignalContext {
  /** The candidate's percentage of all that both sides serve, copies included. */
  weight: number;
  limits: Limits;
  /** Whether the warm-up time that the spec gives is still running. */
  warming: boolean;
  /** Whether the candidate is still getting faster, or is slow and has served too little to tell. */
  improving: boolean;
  /** This is false in a shadow that copies only records. */
  servesRequests: boolean;
  shadow: boolean;
}

/** How many requests each side served, and in how long. */
export interface ServedCounts {
  stable: number;
  candidate: number;
  seconds: number;
}

export interface SignalResult {
  /** The signal's objection to a pass, if it has one. */
  objection?: GateResult;
  finding: Finding;
  /** A new reading, under the title of its chart. */
  chart?: [string, { candidate: number; stable?: number }];
}

export const signalContextAt = (weight: number, rules: GateRules, warmUp: WarmUp): SignalContext => ({
  weight,
  limits: limitsAt(weight, rules),
  warming: isWarming(rules, warmUp),
  improving: mayBeCold(warmUp),
  servesRequests: true,
  shadow: false,
});

/**
 * Returns what each side served, or undefined if a gap may hide some. The reading has `stableShare` of stable's
 * requests.
 */
export const servedIn = ({ window, gaps }: MetricsReading, stableShare = 1): ServedCounts | undefined =>
  window && gaps.length === 0 && window.seconds > 0 && stableShare > 0
    ? { stable: window.stable.requests / stableShare, candidate: window.candidate.requests, seconds: window.seconds }
    : undefined;

/**
 * Holds the decisive step through the warm-up, in which no signal is read. That wait is for time, and not for evidence.
 */
export const whileWarming = ({ limits }: SignalContext): GateResult | undefined =>
  limits.decisive ? waitForTime('warming up') : undefined;
