import { formatDuration, plural } from '../common/format.js';
import { sum } from '../common/lists.js';
import { doubtAbout, isGrossFailure } from './doubts.js';
import {
  type Bursts,
  bet,
  burstVariance,
  logOdds,
  noBursts,
  noWealth,
  trackBursts,
  type Wealth,
  worth,
} from './evidence.js';
import { FALSE_ALARM_RATE, type Limits, limitsAt } from './limits.js';
import { ERRORS, METRICS, type Metric, type MetricName } from './metrics.js';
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

export type Verdict = 'pass' | 'fail' | 'wait';

export interface GateRules {
  steps: readonly number[];
  holdSeconds: number;
  warmupSeconds: number;
}

interface MetricState {
  bursts: Bursts;
  harm: Wealth;
  safety: Wealth;
  /** Shown to be within tolerance in this step. */
  safe: boolean;
}

/** Plain JSON, so that a workflow can carry it between windows. */
export interface GateState {
  warmedSeconds: number;
  heldSeconds: number;
  /** Everything in this step, warm-up included. */
  totals: Sides;
  /** The windows over which the evidence of harm has been rising: what a failure quotes. */
  suspect: Sides;
  /** Everything that stable has served: the baseline once it has no traffic. */
  past: Sample;
  metrics: Partial<Record<MetricName, MetricState>>;
  failure?: string;
}

export interface Judgement {
  verdict: Verdict;
  reason: string;
  /** Whether the wait is for evidence, and not just for the warm-up or the hold to end. */
  undecided: boolean;
  state: GateState;
}

const WORSE_BY = [1.25, 2, 4, 12];
const BETTER_BY = [0.85, 0.65, 0.35, 0.05];
const FAIL_AT = 1 / FALSE_ALARM_RATE;
const SUSPECT_AT = 1;
/** Short of gross failure, no single window can fail a release. */
const WINDOW_CAP = Math.log(FAIL_AT);

export function newGateState(): GateState {
  return {
    warmedSeconds: 0,
    heldSeconds: 0,
    totals: emptySides(),
    suspect: emptySides(),
    past: emptySample(),
    metrics: {},
  };
}

/** Evidence of harm carries over into the next step. Evidence of safety does not: the load is different. */
export function startStep(state: GateState, { cold = false } = {}): GateState {
  const metrics = Object.fromEntries(
    Object.entries(state.metrics).map(([name, metric]) => [name, { ...metric, safety: noWealth(), safe: false }]),
  );
  return { ...state, metrics, heldSeconds: 0, totals: emptySides(), warmedSeconds: cold ? 0 : state.warmedSeconds };
}

function weigh(metric: Metric, before: MetricState | undefined, sides: Sides, limits: Limits): MetricState {
  const state = before ?? { bursts: noBursts(), harm: noWealth(), safety: noWealth(), safe: false };
  const [harm, tolerance] = [metric.contrast(sides, limits.harm), metric.contrast(sides, limits.tolerance)];
  if (!harm || !tolerance) return state;
  const bursts = trackBursts(state.bursts, harm, metric.burstiness);
  const variance = burstVariance(bursts, metric.burstiness);
  const safety = bet(state.safety, logOdds(tolerance, BETTER_BY, variance));
  return {
    bursts,
    harm: bet(state.harm, logOdds(harm, WORSE_BY, variance), WINDOW_CAP),
    safety,
    safe: state.safe || worth(safety) >= limits.passAt,
  };
}

const harmOf = (state: GateState, { name }: Metric): number => worth(state.metrics[name]?.harm ?? noWealth());
const harmIn = (state: GateState): number => sum(METRICS.map((metric) => harmOf(state, metric))) / METRICS.length;

/** Of metrics with much the same evidence, the plainest one. */
function worstMetric(state: GateState): Metric {
  const most = Math.max(...METRICS.map((metric) => harmOf(state, metric)));
  return METRICS.find((metric) => harmOf(state, metric) >= most / 3) ?? ERRORS;
}

function compare(metric: Metric, sides: Sides, limits: Limits): string {
  const { candidate, stable, limit } = metric.figures(sides, limits.harm);
  const basis = plural(sides.candidate.requests, 'request');
  return `${metric.label} is ${candidate} on the candidate and ${stable} on stable; the limit is ${limit} (${basis})`;
}

function addEvidence(state: GateState, sides: Sides, limits: Limits): GateState {
  if (sides.stable.requests === 0 || sides.candidate.requests === 0) return state;
  const weighed = METRICS.map((metric) => [metric.name, weigh(metric, state.metrics[metric.name], sides, limits)]);
  const next: GateState = { ...state, metrics: Object.fromEntries(weighed) };
  const calm = harmIn(next) < SUSPECT_AT && harmIn(next) <= harmIn(state);
  return { ...next, suspect: calm ? emptySides() : mergeSides(state.suspect, sides) };
}

/** Takes one more window into account. A failure is final. */
export function judge(rules: GateRules, before: GateState, window: Window): Judgement {
  let state = before;
  const fail = (reason: string): Judgement => ({
    verdict: 'fail',
    reason,
    undecided: false,
    state: { ...state, failure: reason },
  });
  const wait = (reason: string, undecided = true): Judgement => ({ verdict: 'wait', reason, undecided, state });

  if (state.failure) return fail(state.failure);
  const fault = windowFault(window);
  if (fault) return wait(`bad data: ${fault}`);

  const limits = limitsAt(window.weight, rules.steps);
  const withBaseline = ({ stable, candidate }: Sides): Sides => ({
    candidate,
    stable: window.weight < 100 ? stable : shrink(before.past, 10 * candidate.requests),
  });
  state = { ...state, totals: mergeSides(state.totals, window), past: merge(state.past, window.stable) };
  const gross = [window, state.totals].map(withBaseline).find(isGrossFailure);
  if (gross) return fail(compare(ERRORS, gross, limits));

  if (state.warmedSeconds < rules.warmupSeconds) {
    // Only traffic warms a version.
    if (window.candidate.requests === 0)
      return wait(doubtAbout(window, state.totals) ?? 'no data: the candidate has had no request');
    state = { ...state, warmedSeconds: state.warmedSeconds + window.seconds };
    return wait(
      `warming up: ${formatDuration(1000 * Math.max(0, rules.warmupSeconds - state.warmedSeconds))} left`,
      false,
    );
  }

  state = addEvidence({ ...state, heldSeconds: state.heldSeconds + window.seconds }, withBaseline(window), limits);
  if (harmIn(state) >= FAIL_AT) return fail(compare(worstMetric(state), state.suspect, limits));

  const doubt = doubtAbout(window, state.totals);
  if (doubt) return wait(doubt);
  if (harmIn(state) >= SUSPECT_AT) return wait(`possible harm: ${compare(worstMetric(state), state.suspect, limits)}`);
  const basis = plural(state.totals.candidate.requests, 'candidate request');
  const open = METRICS.filter(({ name }) => !state.metrics[name]?.safe).map(({ label }) => label);
  if (open.length > 0) return wait(`too little evidence on ${open.join(', ')} after ${basis}`);

  const reason = `errors and latency are within tolerance over ${basis}`;
  const holdLeft = rules.holdSeconds - state.heldSeconds;
  if (holdLeft > 0) return wait(`${reason}; holding ${formatDuration(1000 * holdLeft)} more`, false);
  return { verdict: 'pass', reason, undecided: false, state };
}

/** Judges a window that is missing in part or in whole. What there is of it can fail a step, but earns it nothing. */
export function judgeIncomplete(
  rules: GateRules,
  before: GateState,
  window: Window | undefined,
  gap: string,
): Judgement {
  const judgement = window && judge(rules, before, window);
  if (judgement?.verdict === 'fail') return judgement;
  const seen = judgement?.state ?? before;
  const metrics = Object.entries(seen.metrics).map(([name, metric]) => {
    const { safety = noWealth(), safe = false } = before.metrics[name as MetricName] ?? {};
    return [name, { ...metric, safety, safe }];
  });
  const state = { ...seen, heldSeconds: before.heldSeconds, metrics: Object.fromEntries(metrics) };
  return { verdict: 'wait', reason: `no data: ${gap}`, undecided: true, state };
}
