// What signals need to know of the release, and what each gives back.

import { isWarming, mayBeCold, type WarmUp } from '../../src/analysis/gate/confounders/warm-up.js';
import type { Finding } from '../../src/analysis/gate/findings.js';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { type GateRules, type Limits, limitsAt } from '../../src/analysis/gate/limits.js';
import type { Reading } from '../../src/analysis/gate/reading.js';

export interface Moment {
  /** The candidate's percentage of all that both sides serve, copies included. */
  weight: number;
  limits: Limits;
  warming: boolean;
  /** The candidate is still getting faster, or is slow and has served too little to tell. */
  improving: boolean;
  servesRequests: boolean;
  shadow: boolean;
}

/** How many requests each side served, and in how long. */
export interface Served {
  stable: number;
  candidate: number;
  seconds: number;
}

export interface Judged {
  /** Absent if the signal has no objection. */
  ruling?: Ruling;
  finding: Finding;
  /** A new reading, under the title of its chart. */
  chart?: [string, { candidate: number; stable?: number }];
}

export const momentAt = (weight: number, rules: GateRules, warmUp: WarmUp): Moment => ({
  weight,
  limits: limitsAt(weight, rules),
  warming: isWarming(rules, warmUp),
  improving: mayBeCold(warmUp),
  servesRequests: true,
  shadow: false,
});

/** `stableShare` is the part of stable's requests that the reading holds. A reading with a gap may lack some. */
export const servedIn = ({ window, gaps }: Reading, stableShare = 1): Served | undefined =>
  window && gaps.length === 0 && window.seconds > 0 && stableShare > 0
    ? { stable: window.stable.requests / stableShare, candidate: window.candidate.requests, seconds: window.seconds }
    : undefined;

/** Nothing is read in the warm-up, so the step that decides must outlast it. That time is no lack of evidence. */
export const whileWarming = ({ limits }: Moment): Ruling | undefined =>
  limits.decisive ? { verdict: 'wait', reason: 'warming up', undecided: false } : undefined;
