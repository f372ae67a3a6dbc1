// Turns the evidence into a verdict: fail on harm, pass on safety, and otherwise say what is missing.
import { formatCount, formatDuration, plural } from '../../common/format.js';
import { isSlowingDown, withBaseline } from './confounders/baseline.js';
import { coverageOf, listEndpoints, neverServed, unexercised } from './endpoints/coverage.js';
import { culpritOf, suspectTest, worstTest } from './endpoints/table.js';
import { noWealth } from './stats/wealth.js';
import { grossHarm, isFailingOutright } from './decision/severe-harm.js';
import { doubtAbout } from './decision/guardrails.js';
import { P50 } from './metrics/latency.js';
import { mapAccounts, SUSPECT_AT, worstMetric } from './metrics/evidence.js';
import type { GateRules } from './limits.js';
import { isSlowness, type Metric } from './metrics/metric.js';
import { ERRORS } from './metrics.js';
import { limitsFor, type Observation, observe } from './observe.js';
import { endpointReason, type Setting, serviceReason } from './explain/reasons.js';
import { emptySides, mergeSides, type Sides, type Window } from './sample.js';
import { type GateState, harmSoFar, metricsIn } from './state.js';
import { windowFault } from './decision/validation.js';
import { mayBeCold, whyExtended } from './confounders/warm-up.js';

export { SUSPECT_AT } from './metrics/evidence.js';
export { newGateState, type Restart, startStep } from './state.js';

export type Verdict = 'pass' | 'fail' | 'wait';

export interface Ruling {
  verdict: Verdict;
  reason: string;
  /** Whether a wait is for evidence, and not just for the warm-up or the hold to end. */
  undecided: boolean;
}

export type Judgement = Ruling & { state: GateState };

/** The odds at which an endpoint's few requests hold up a promotion: for `SUSPICION_SECONDS`, and until they are cleared. */
const SUSPICION = { slight: 10, strong: 300 };
const SUSPICION_SECONDS = 300;

/** An endpoint that stable has served this often is worth one more hold, if the candidate has yet to serve it. */
const WORTH_WAITING_FOR = 3;

const wait = (reason: string, undecided = true): Ruling => ({ verdict: 'wait', reason, undecided });

/** The state with the failure that this window shows, if it shows one. */
function failureIn(rules: GateRules, { state, users, sides }: Observation, setting: Setting): GateState | undefined {
  const { limits, endpoints } = setting;
  const failed = (metric: Metric, suspect: Sides, gross: boolean): GateState => ({
    ...state,
    suspect,
    failure: { metric: metric.name, reason: serviceReason(metric, suspect, setting), gross },
  });

  const inWindow = grossHarm(sides, limits.harm, users.seconds);
  if (inWindow) return failed(inWindow, sides, true);
  const step = withBaseline(state.balanced ?? emptySides(), users.weight, state);
  const inStep = grossHarm(step, limits.harm);
  if (inStep) return failed(inStep, step, true);
  if (state.streak && isFailingOutright(state.streak, state.past, limits.harm))
    return failed(ERRORS, state.streak, true);

  const harm = harmSoFar(rules, state);
  if (harm.total < limits.failAt) return undefined;
  const test = harm.service < limits.failAt ? worstTest(endpoints) : undefined;
  const worst = worstMetric(state.ledger, metricsIn(rules, state.ledger));
  if (!test) return failed(worst, state.suspect, false);

  // The busiest endpoint may be the first to show a harm that all of them have.
  if (!culpritOf(endpoints, test.check.harm, limits.endpointHarm)) {
    if (harm.service >= SUSPECT_AT) return failed(worst, state.suspect, false);
    const isAllSlower = (state.warmUp.recent?.log ?? 0) > Math.log1p(limits.endpointHarm.slower);
    if (test.check.harm === 'latency' && isAllSlower) return failed(P50, sides, false);
  }
  return { ...state, failure: { metric: '', reason: endpointReason(test, setting), gross: false } };
}

/** Whether the promotion comes next, with no other step in which stable can be compared. */
const isBeforePromotion = (rules: GateRules, { limits, isBake }: Setting): boolean =>
  rules.smallerBy === undefined && (limits.decisive || isBake);

function possibleHarm(rules: GateRules, state: GateState, setting: Setting): string | undefined {
  const { limits, endpoints, isBake } = setting;
  const harm = harmSoFar(rules, state);
  if (harm.service >= SUSPECT_AT) {
    return serviceReason(worstMetric(state.ledger, metricsIn(rules, state.ledger)), state.suspect, setting);
  }
  // An earlier step lets a mere suspicion go on, since the next step has more requests to settle it with.
  const isPatient = !isBake && state.heldSeconds < rules.holdSeconds + SUSPICION_SECONDS;
  const suspect =
    limits.decisive || isBake
      ? suspectTest(endpoints, limits.endpointHarm, isPatient ? SUSPICION.slight : SUSPICION.strong)
      : undefined;
  const test = harm.endpoints >= SUSPECT_AT ? worstTest(endpoints) : suspect;
  return test && endpointReason(test, setting);
}

/** What has yet to be shown within tolerance. */
function missingEvidence(rules: GateRules, { state, sides }: Observation, setting: Setting): string | undefined {
  const { requests } = state.totals.candidate;
  const basis = plural(requests, 'candidate request');
  const open = metricsIn(rules, state.ledger).filter(
    ({ name, failsOnly, appliesTo }) => !failsOnly && !state.ledger[name]?.safe && (appliesTo?.(sides) ?? true),
  );
  if (mayBeCold(state.warmUp) && open.some(({ harm }) => isSlowness(harm))) return whyExtended(rules, state.warmUp);
  if (open.length > 0) return `insufficient evidence on ${open.map(({ label }) => label).join(', ')} after ${basis}`;

  const { minRequests = 0 } = rules;
  if (requests < minRequests) return `insufficient evidence: ${basis}, and the minimum is ${formatCount(minRequests)}`;

  const critical = isBeforePromotion(rules, setting) ? unexercised(setting.endpoints, rules.endpoints?.critical) : [];
  if (critical.length === 0) return undefined;
  const cause = state.endpoints ? '' : ', as the source of metrics counts no endpoints';
  return `insufficient evidence: the candidate has not yet served ${listEndpoints(critical)}, which ${critical.length > 1 ? 'are' : 'is'} critical${cause}`;
}

/** The verdict on a window that has not failed the release. */
function passOrWait(rules: GateRules, before: GateState, observation: Observation, setting: Setting): Ruling {
  const { state, users, sides } = observation;
  const doubt = doubtAbout(users, state);
  if (doubt) return wait(doubt);
  const harm = possibleHarm(rules, state, setting);
  if (harm) return wait(`possible harm: ${harm}`);
  const missing = missingEvidence(rules, observation, setting);
  if (missing) return wait(missing);

  const basis = plural(state.totals.candidate.requests, 'candidate request');
  const reason = `errors and latency are within tolerance over ${basis}`;
  const holdLeft = rules.holdSeconds - state.heldSeconds;
  if (holdLeft > 0) return wait(`${reason}; holding ${formatDuration(1000 * holdLeft)} more`, false);

  if (isBeforePromotion(rules, setting) && !setting.isBake) {
    const unserved = holdLeft > -rules.holdSeconds ? neverServed(coverageOf(setting.endpoints), WORTH_WAITING_FOR) : [];
    if (unserved.length > 0) return wait(`${reason}; holding for a request to ${listEndpoints(unserved)}`, false);
    if (isSlowingDown(before, sides)) return wait(`${reason}; holding, as stable has just slowed down`, false);
  }
  return { verdict: 'pass', reason, undecided: false };
}

function duringWarmUp(rules: GateRules, { state, users }: Observation, window: Window): Ruling {
  if (window.candidate.requests === 0) {
    return wait(doubtAbout(users, state) ?? 'insufficient evidence: the candidate had no request in the last window');
  }
  const [spent, given] = [Math.min(state.warmUp.seconds, rules.warmupSeconds), rules.warmupSeconds];
  return wait(`warming up for ${formatDuration(1000 * spent)} of ${formatDuration(1000 * given)}`, false);
}

/** Takes one more window into account. A failure is final. */
export function judge(rules: GateRules, before: GateState, window: Window): Judgement {
  const fault = windowFault(window);
  if (before.failure) {
    // The figures stay live, for a person who has yet to decide.
    const totals = fault ? before.totals : mergeSides(before.totals, window);
    return { verdict: 'fail', reason: before.failure.reason, undecided: false, state: { ...before, totals } };
  }
  if (fault) return { ...wait(`bad data: ${fault}`), state: before };

  const observation = observe(rules, before, window);
  const { state } = observation;
  const setting = {
    limits: limitsFor(rules, state, window.weight),
    isBake: window.weight >= 100,
    endpoints: state.endpoints ?? [],
  };
  const failed = failureIn(rules, observation, setting);
  if (failed?.failure) return { verdict: 'fail', reason: failed.failure.reason, undecided: false, state: failed };
  const ruling = observation.warming
    ? duringWarmUp(rules, observation, window)
    : passOrWait(rules, before, observation, setting);
  return { ...ruling, state };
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
  return { ...wait(`no data: ${gap}`), state: { ...seen, heldSeconds: before.heldSeconds, ledger } };
}
