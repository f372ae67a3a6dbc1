import { formatCount, formatDuration, plural } from '../common/format.js';
import { doubtAbout, isGrossFailure } from './doubts.js';
import { noWealth } from './evidence.js';
import { addWindow, harmIn, type Ledger, mapAccounts, worstMetric } from './ledger.js';
import { type GateRules, type Limits, limitsAt } from './limits.js';
import { ERRORS, type Metric, metricsFor } from './metrics.js';
import {
  emptySample,
  emptySides,
  merge,
  mergeSides,
  type Sample,
  type Sides,
  shrink,
  type Window,
  windowFault,
} from './sample.js';
import { cold, isWarming, type WarmUp, warmedBy } from './warm-up.js';

export type Verdict = 'pass' | 'fail' | 'wait';

export interface Ruling {
  verdict: Verdict;
  reason: string;
  /** Whether a wait is for evidence, and not just for the warm-up or the hold to end. */
  undecided: boolean;
}

/** Plain JSON, so that a workflow can carry it between windows. */
export interface GateState {
  warmUp: WarmUp;
  heldSeconds: number;
  /** Everything in this step, warm-up included. */
  totals: Sides;
  /** The windows over which the evidence of harm has been rising: what a failure quotes. */
  suspect: Sides;
  /** Everything that stable has served: the baseline once it has no traffic. */
  past: Sample;
  ledger: Ledger;
  failure?: { metric: string; reason: string; gross: boolean };
}

export type Judgement = Ruling & { state: GateState };

/** `warm`: the next step. `cold`: the same step after a time without traffic. `forgiven`: a person overruled a failure. */
export type Restart = 'warm' | 'cold' | 'forgiven';

/** Evidence of harm above this keeps a step from passing. */
export const SUSPECT_AT = 1;

export function newGateState(): GateState {
  return {
    warmUp: cold(),
    heldSeconds: 0,
    totals: emptySides(),
    suspect: emptySides(),
    past: emptySample(),
    ledger: {},
  };
}

/** Evidence of harm carries over into the next step. Evidence of safety does not: the load is different. */
export function startStep(state: GateState, restart: Restart = 'warm'): GateState {
  if (restart === 'forgiven') return { ...newGateState(), warmUp: state.warmUp, past: state.past };
  return {
    ...state,
    ledger: mapAccounts(state.ledger, () => ({ safety: noWealth(), safe: false })),
    heldSeconds: 0,
    totals: emptySides(),
    warmUp: restart === 'cold' ? cold() : state.warmUp,
  };
}

/** What the candidate is compared with: stable in the same windows or, at 100%, stable's past. */
export function withBaseline({ stable, candidate }: Sides, weight: number, past: Sample): Sides {
  return { candidate, stable: weight < 100 ? stable : shrink(past, 10 * candidate.requests) };
}

function compare(metric: Metric, sides: Sides, limits: Limits): string {
  const { candidate, stable, limit } = metric.figures(sides, limits.harm);
  const basis = plural(sides.candidate.requests, 'request');
  return `${metric.label} is ${candidate} on the candidate and ${stable} on stable; the limit is ${limit} (over the last ${basis})`;
}

/** The verdict on a window that has not failed the release. */
function passOrWait(rules: GateRules, state: GateState, window: Window, limits: Limits, metrics: Metric[]): Ruling {
  const wait = (reason: string, undecided = true): Ruling => ({ verdict: 'wait', reason, undecided });
  const doubt = doubtAbout(window, state.totals);
  if (doubt) return wait(doubt);
  if (harmIn(state.ledger, metrics) >= SUSPECT_AT) {
    return wait(`possible harm: ${compare(worstMetric(state.ledger, metrics), state.suspect, limits)}`);
  }
  const { requests } = state.totals.candidate;
  const basis = plural(requests, 'candidate request');
  const open = metrics.filter(({ name, failsOnly }) => !failsOnly && !state.ledger[name]?.safe);
  if (open.length > 0)
    return wait(`insufficient evidence on ${open.map(({ label }) => label).join(', ')} after ${basis}`);
  const { minRequests = 0 } = rules;
  if (requests < minRequests)
    return wait(`insufficient evidence: ${basis}, and the minimum is ${formatCount(minRequests)}`);

  const reason = `errors and latency are within tolerance over ${basis}`;
  const holdLeft = rules.holdSeconds - state.heldSeconds;
  if (holdLeft > 0) return wait(`${reason}; holding ${formatDuration(1000 * holdLeft)} more`, false);
  return { verdict: 'pass', reason, undecided: false };
}

/** Takes one more window into account. A failure is final. */
export function judge(rules: GateRules, before: GateState, window: Window): Judgement {
  const fault = windowFault(window);
  if (before.failure) {
    // The figures stay live, for a person who has yet to decide.
    const totals = fault ? before.totals : mergeSides(before.totals, window);
    return { verdict: 'fail', reason: before.failure.reason, undecided: false, state: { ...before, totals } };
  }
  if (fault) return { verdict: 'wait', reason: `bad data: ${fault}`, undecided: true, state: before };

  const [limits, metrics] = [limitsAt(window.weight, rules), metricsFor(rules.limits)];
  const sides = withBaseline(window, window.weight, before.past);
  const warming = isWarming(rules, before.warmUp);
  const ledger = addWindow(before.ledger, metrics, sides, { limits, warming, seconds: window.seconds });
  const harm = harmIn(ledger, metrics);
  const calm = harm < SUSPECT_AT && harm <= harmIn(before.ledger, metrics);
  const state: GateState = {
    warmUp: warming ? warmedBy(before.warmUp, sides, window.seconds) : before.warmUp,
    heldSeconds: before.heldSeconds + (warming ? 0 : window.seconds),
    totals: mergeSides(before.totals, window),
    suspect: calm ? emptySides() : mergeSides(before.suspect, sides),
    past: merge(before.past, window.stable),
    ledger,
  };

  const fail = (metric: Metric, suspect: Sides, gross: boolean): Judgement => {
    const failure = { metric: metric.name, reason: compare(metric, suspect, limits), gross };
    return { verdict: 'fail', reason: failure.reason, undecided: false, state: { ...state, suspect, failure } };
  };
  const gross = [sides, withBaseline(state.totals, window.weight, before.past)].find((one) =>
    isGrossFailure(one, limits.harm),
  );
  if (gross) return fail(ERRORS, gross, true);
  if (harm >= limits.failAt) return fail(worstMetric(ledger, metrics), state.suspect, false);
  if (!warming) return { ...passOrWait(rules, state, window, limits, metrics), state };

  const idle = window.candidate.requests === 0;
  const reason = idle
    ? (doubtAbout(window, state.totals) ?? 'insufficient evidence: the candidate had no request in the last window')
    : `warming up for ${formatDuration(1000 * state.warmUp.seconds)} of ${formatDuration(1000 * rules.warmupSeconds)}`;
  return { verdict: 'wait', reason, undecided: idle, state };
}

/** Judges a window that is missing in part or in whole. What there is of it can fail a step, but earns it nothing. */
export function judgeIncomplete(
  rules: GateRules,
  before: GateState,
  window: Window | undefined,
  gap: string,
): Judgement {
  const seen = window ? judge(rules, before, window).state : before;
  if (seen.failure) return { verdict: 'fail', reason: seen.failure.reason, undecided: false, state: seen };
  const ledger = mapAccounts(seen.ledger, (_, name) => ({
    safety: before.ledger[name]?.safety ?? noWealth(),
    safe: before.ledger[name]?.safe ?? false,
  }));
  return {
    verdict: 'wait',
    reason: `no data: ${gap}`,
    undecided: true,
    state: { ...seen, heldSeconds: before.heldSeconds, ledger },
  };
}
