// The gate on a shadow topic: whether copies arrive, and whether the candidate keeps up with them.
import { formatCount, formatDuration, formatSetting, formatShare, plural } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { RecordSettings } from '../../spec/service/shadow.js';
import { combine } from '../gate/combine.js';
import { type Finding, rounded } from '../gate/findings.js';
import type { Restart, Ruling } from '../gate/judge.js';
import type { GateRules, Limits } from '../gate/limits.js';
import { testRate } from './binomial.js';

/** A consumer commits every few seconds, so a count of records must stay high for this long to mean anything. */
const SUSTAINED_MS = 10_000;
const MARKS = 8;

/** An offset for each partition. */
export type Offsets = number[];

export interface RecordCounts {
  copied: number;
  failed: number;
}

/** What one window of copying came to. */
export interface RecordWindow extends RecordCounts {
  /** Epoch milliseconds, at its end. */
  at: number;
  seconds: number;
  read: number;
  /** Live records that were there at the start of the window, and are still unread. */
  behind: number;
  /** Why the last record that failed did. */
  refusal?: string;
  /** The shadow topic's end, and how far the candidate has committed. Absent if they could not be read. */
  positions?: { ends: Offsets; consumed: Offsets };
  /** What went wrong with the cluster. A window with a gap passes nothing. */
  gap?: string;
  /** The gap is a missing permission, which no waiting mends. */
  denied?: boolean;
}

/** Plain JSON, carried from window to window. */
export interface RecordState extends RecordCounts {
  warmSeconds: number;
  heldSeconds: number;
  refusal?: string;
  /** Past ends of the shadow topic that the candidate has yet to reach, oldest first. */
  marks: { at: number; ends: Offsets }[];
  /** The end of the shadow topic when all else had passed. The step passes when the candidate gets there. */
  goal?: Offsets;
  /** Since when the lag has been above a limit that is given in records. */
  overSince?: number;
}

export function resumeRecords(state: RecordState | undefined, restart?: Restart): RecordState {
  if (state && !restart) return state;
  const marks = restart === 'warm' ? (state?.marks ?? []) : [];
  return { copied: 0, failed: 0, heldSeconds: 0, warmSeconds: state?.warmSeconds ?? 0, marks };
}

const shortfall = (ends: Offsets, consumed: Offsets): number =>
  sum(ends.map((end, i) => Math.max(0, end - (consumed[i] ?? 0))));
const wait = (reason: string, undecided = true): Ruling => ({ verdict: 'wait', reason, undecided });

interface Judged {
  ruling: Ruling;
  finding: Finding;
}

function judgeDelivery(
  state: RecordState,
  { maxFailures, shadowTopic }: RecordSettings,
  limits: Limits,
  steps: number,
): Judged {
  const { copied, failed, refusal } = state;
  const of = copied + failed;
  const { harm, safety } = testRate({ bad: failed, doubtful: 0, of }, maxFailures / 100, limits, steps);
  const [rate, limit] = [formatShare(failed / (of || 1)), formatShare(maxFailures / 100)];
  const figures = `delivery failure rate is ${rate} (${formatCount(failed)} of ${plural(of, 'record')}); the limit is ${limit}`;
  const stands = harm >= limits.failAt ? 'failed' : safety >= 1 ? 'safe' : 'undecided';
  const rulings: Record<typeof stands, Ruling> = {
    failed: { verdict: 'fail', reason: `${figures}; ${shadowTopic} said: ${refusal}`, undecided: false },
    undecided: wait(`insufficient evidence on delivery after ${plural(of, 'record')}`),
    safe: { verdict: 'pass', reason: figures, undecided: false },
  };
  return {
    ruling: rulings[stands],
    finding: {
      metric: 'delivery failure rate',
      candidate: rate,
      stable: '',
      limit,
      state: stands,
      harm: failed > 0 ? rounded(harm) : 0,
      safety: rounded(safety),
    },
  };
}

function trackLag(state: RecordState, { at, positions }: RecordWindow, { maxLag }: RecordSettings): RecordState {
  if (!positions) return state;
  const { ends, consumed } = positions;
  const lag = shortfall(ends, consumed);
  if ('records' in maxLag) return { ...state, overSince: lag > maxLag.records ? (state.overSince ?? at) : undefined };
  const marks = state.marks.filter((mark) => shortfall(mark.ends, consumed) > 0);
  const due = lag > 0 && at - (marks.at(-1)?.at ?? -Infinity) >= maxLag.ms / MARKS && marks.length <= MARKS;
  return { ...state, marks: due ? [...marks, { at, ends }] : marks };
}

function judgeLag(
  state: RecordState,
  { at, positions }: RecordWindow,
  { maxLag, consumerGroup }: RecordSettings,
): Judged | undefined {
  if (!positions) return undefined;
  const records = plural(shortfall(positions.ends, positions.consumed), 'record');
  const ms = at - (state.marks[0]?.at ?? at);
  const [lag, limit, failed] =
    'records' in maxLag
      ? [records, plural(maxLag.records, 'record'), at - (state.overSince ?? at) >= SUSTAINED_MS]
      : [`${formatDuration(ms)} (${records})`, formatSetting(maxLag.ms), ms > maxLag.ms];
  const caughtUp =
    state.goal !== undefined && shortfall(state.goal, positions.consumed) === 0 && state.overSince === undefined;
  const reason = `consumer lag of ${consumerGroup} is ${lag}; the limit is ${limit}`;
  return {
    ruling:
      failed || caughtUp
        ? { verdict: failed ? 'fail' : 'pass', reason, undecided: false }
        : wait(reason, state.goal !== undefined),
    finding: {
      metric: 'consumer lag',
      candidate: lag,
      stable: '',
      limit,
      state: failed ? 'failed' : caughtUp ? 'safe' : 'undecided',
    },
  };
}

/** Why the step may not pass yet, whatever was delivered and consumed. */
function holdUp(
  state: RecordState,
  { gap, denied, behind }: RecordWindow,
  { warmupSeconds, holdSeconds }: GateRules,
): Ruling | undefined {
  if (denied) return { verdict: 'fail', reason: `the records cannot be copied: ${gap}`, undecided: false };
  if (gap) return wait(`no data: ${gap}`);
  if (behind > 0) return wait(`the copying is ${plural(behind, 'record')} behind the live topic`);
  if (state.warmSeconds < warmupSeconds) return wait('warming up', state.copied === 0);
  const left = holdSeconds - state.heldSeconds;
  return left > 0
    ? wait(`${plural(state.copied, 'record')} copied; holding ${formatDuration(1000 * left)} more`, false)
    : undefined;
}

export function judgeRecords(
  before: RecordState,
  window: RecordWindow,
  settings: RecordSettings,
  { rules, limits, steps }: { rules: GateRules; limits: Limits; steps: number },
): { state: RecordState; ruling: Ruling; findings: Finding[] } {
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
  const held = holdUp(state, window, rules);
  if (!held && delivery.ruling.verdict === 'pass') state.goal ??= window.positions?.ends;
  const lag = judgeLag(state, window, settings);
  const ruling = combine(delivery.ruling, held, lag?.ruling ?? wait('no data: the consumer lag could not be read'));
  return {
    state,
    ruling: ruling.verdict === 'pass' ? { ...ruling, reason: `${ruling.reason}; ${lag?.ruling.reason}` } : ruling,
    findings: [delivery.finding, ...(lag ? [lag.finding] : [])],
  };
}
