// Judges a shadow of a stream: whether the copies reach the shadow topic, and whether the candidate keeps up with them.

import { formatCount, formatDuration, formatSetting, formatShare, plural } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { RecordSettings } from '../../spec/service/shadow.js';
import { type CheckOutcome, type Finding, roundEvidence } from '../gate/explain/findings.js';
import type { GateRules, Limits } from '../gate/limits.js';
import type { StepRestart } from '../gate/state.js';
import { combineResults, fail, type GateResult, pass, waitForEvidence, waitForTime } from '../gate/verdict.js';
import { testRate } from './binomial.js';

/** A consumer commits only every few seconds, so a lag in records must stay high for this long to fail. */
const SUSTAINED_MS = 10_000;
/** A lag in time is measured from about this many past ends of the shadow topic. */
const MAX_MARKS = 8;

/** An offset for each partition. */
export type Offsets = number[];

export interface RecordCounts {
  copied: number;
  failed: number;
}

/** The outcome of one window of copying. */
export interface RecordWindow extends RecordCounts {
  /** When the window ended, in epoch milliseconds. */
  at: number;
  seconds: number;
  /** How many live records were read, whether or not they were sampled. */
  read: number;
  /** How many live records were there at the start of the window, and are still unread. */
  behind: number;
  /** Why the shadow topic refused the last record that it refused. */
  refusal?: string;
  /** The shadow topic's end, and how far the candidate has committed. Absent if they could not be read. */
  positions?: { ends: Offsets; consumed: Offsets };
  /** What went wrong with the cluster. A window with a gap passes nothing. */
  gap?: string;
  /** Whether the gap is a missing permission, which no waiting mends. */
  denied?: boolean;
}

/** The evidence on a shadow of a stream. It is plain JSON, and its keys are stored in running workflows. */
export interface RecordState extends RecordCounts {
  /** How much of the warm-up has passed, and how much of this step's hold. */
  warmSeconds: number;
  heldSeconds: number;
  refusal?: string;
  /** Past ends of the shadow topic that the candidate has yet to reach, oldest first. */
  marks: { at: number; ends: Offsets }[];
  /** The end of the shadow topic when every other check had passed. The step passes when the candidate gets there. */
  goal?: Offsets;
  /** Since when the lag has been above a limit that is given in records. */
  overSince?: number;
}

export function resumeRecordState(state: RecordState | undefined, restart?: StepRestart): RecordState {
  if (state && !restart) return state;
  const marks = restart === 'warm' ? (state?.marks ?? []) : [];
  return { copied: 0, failed: 0, heldSeconds: 0, warmSeconds: state?.warmSeconds ?? 0, marks };
}

const recordsBehind = (ends: Offsets, consumed: Offsets): number =>
  sum(ends.map((end, i) => Math.max(0, end - (consumed[i] ?? 0))));

function judgeDelivery(
  state: RecordState,
  { maxFailures, shadowTopic }: RecordSettings,
  limits: Limits,
  steps: number,
): CheckOutcome {
  const { copied, failed, refusal } = state;
  const of = copied + failed;
  const { harm, safety } = testRate({ bad: failed, possiblyBad: 0, of }, maxFailures / 100, limits, steps);
  const rate = formatShare(failed / (of || 1));
  const limit = formatShare(maxFailures / 100);
  const figures = `delivery failure rate is ${rate} (${formatCount(failed)} of ${plural(of, 'record')}); the limit is ${limit}`;
  const outcome = (findingState: Finding['state'], result: GateResult): CheckOutcome => ({
    result,
    finding: {
      metric: 'delivery failure rate',
      candidate: rate,
      stable: '',
      limit,
      state: findingState,
      harm: failed > 0 ? roundEvidence(harm) : 0,
      safety: roundEvidence(safety),
    },
  });
  if (harm >= limits.failAt) return outcome('failed', fail(`${figures}; ${shadowTopic} said: ${refusal}`));
  if (safety >= 1) return outcome('safe', pass(figures));
  return outcome('undecided', waitForEvidence(`insufficient evidence on delivery after ${plural(of, 'record')}`));
}

function trackLag(state: RecordState, { at, positions }: RecordWindow, { maxLag }: RecordSettings): RecordState {
  if (!positions) return state;
  const { ends, consumed } = positions;
  const lag = recordsBehind(ends, consumed);
  if ('records' in maxLag) return { ...state, overSince: lag > maxLag.records ? (state.overSince ?? at) : undefined };
  const marks = state.marks.filter((mark) => recordsBehind(mark.ends, consumed) > 0);
  const due = lag > 0 && at - (marks.at(-1)?.at ?? -Infinity) >= maxLag.ms / MAX_MARKS && marks.length <= MAX_MARKS;
  return { ...state, marks: due ? [...marks, { at, ends }] : marks };
}

function measureLag(
  state: RecordState,
  at: number,
  behind: number,
  maxLag: RecordSettings['maxLag'],
): { lag: string; limit: string; isTooHigh: boolean } {
  const records = plural(behind, 'record');
  if ('records' in maxLag) {
    const isTooHigh = at - (state.overSince ?? at) >= SUSTAINED_MS;
    return { lag: records, limit: plural(maxLag.records, 'record'), isTooHigh };
  }
  const ms = at - (state.marks[0]?.at ?? at);
  return { lag: `${formatDuration(ms)} (${records})`, limit: formatSetting(maxLag.ms), isTooHigh: ms > maxLag.ms };
}

/** Judges the candidate's consumer lag, or returns undefined if its offsets could not be read. */
function judgeLag(
  state: RecordState,
  { at, positions }: RecordWindow,
  { maxLag, consumerGroup }: RecordSettings,
): CheckOutcome | undefined {
  if (!positions) return undefined;
  const { lag, limit, isTooHigh } = measureLag(state, at, recordsBehind(positions.ends, positions.consumed), maxLag);
  const reason = `consumer lag of ${consumerGroup} is ${lag}; the limit is ${limit}`;
  const outcome = (findingState: Finding['state'], result: GateResult): CheckOutcome => ({
    result,
    finding: { metric: 'consumer lag', candidate: lag, stable: '', limit, state: findingState },
  });
  if (isTooHigh) return outcome('failed', fail(reason));
  if (state.goal === undefined) return outcome('undecided', waitForTime(reason));
  const hasCaughtUp = recordsBehind(state.goal, positions.consumed) === 0 && state.overSince === undefined;
  return hasCaughtUp ? outcome('safe', pass(reason)) : outcome('undecided', waitForEvidence(reason));
}

/** Returns why the step may not pass yet, whatever was delivered and consumed. */
function checkProgress(
  state: RecordState,
  { gap, denied, behind }: RecordWindow,
  { warmupSeconds, holdSeconds }: GateRules,
): GateResult | undefined {
  if (denied) return fail(`the records cannot be copied: ${gap}`);
  if (gap) return waitForEvidence(`no data: ${gap}`);
  if (behind > 0) return waitForEvidence(`the copying is ${plural(behind, 'record')} behind the live topic`);
  if (state.warmSeconds < warmupSeconds) {
    return state.copied === 0 ? waitForEvidence('warming up') : waitForTime('warming up');
  }
  const holdLeft = holdSeconds - state.heldSeconds;
  return holdLeft > 0
    ? waitForTime(`${plural(state.copied, 'record')} copied; holding ${formatDuration(1000 * holdLeft)} more`)
    : undefined;
}

/**
 * Judges one window of copying. A step passes once few enough deliveries have failed, its hold is over, and the
 * candidate has consumed all that had been copied by then.
 */
export function judgeRecords(
  before: RecordState,
  window: RecordWindow,
  settings: RecordSettings,
  { rules, limits, steps }: { rules: GateRules; limits: Limits; steps: number },
): { state: RecordState; result: GateResult; findings: Finding[] } {
  const warming = before.warmSeconds < rules.warmupSeconds;
  const seconds = window.gap ? 0 : window.seconds;
  const copied = before.copied + window.copied;
  const counted: RecordState = {
    ...before,
    copied,
    failed: before.failed + window.failed,
    refusal: window.refusal ?? before.refusal,
    warmSeconds: before.warmSeconds + (warming && copied > 0 ? seconds : 0),
    heldSeconds: before.heldSeconds + (warming ? 0 : seconds),
  };
  const state = warming ? counted : trackLag(counted, window, settings);
  const delivery = judgeDelivery(state, settings, limits, steps);
  const objection = checkProgress(state, window, rules);
  if (!objection && delivery.result.verdict === 'pass') state.goal ??= window.positions?.ends;
  const lag = judgeLag(state, window, settings);
  const lagResult = lag?.result ?? waitForEvidence('no data: the consumer lag could not be read');
  const result = combineResults(delivery.result, objection, lagResult);
  return {
    state,
    result: result.verdict === 'pass' ? pass(`${result.reason}; ${lagResult.reason}`) : result,
    findings: [delivery.finding, ...(lag ? [lag.finding] : [])],
  };
}
