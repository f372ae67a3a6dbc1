// Decides when a release may leave its windows to a watch: an activity that judges each window as usual, and reports to
// the workflow only when the verdict changes. A window in a watch adds nothing to the workflow's history.

import type { GateResult } from '../analysis/gate/verdict.js';
import type { ShadowSummary } from '../analysis/shadow/summary.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import { digestOf, openChanges } from './acceptance.js';
import { isOnHold, webhooksDue } from './decision.js';
import type { ReleaseState } from './state.js';
import { windowMs } from './timing.js';
import { kindOfReason } from './waits.js';

/**
 * The figures in a release's status are at most this many windows old, unless the evidence is unusually large. Within a
 * step, a watch lasts as long as nothing has changed so far. On hold, it has the full length at once.
 */
const WINDOWS_PER_WATCH = { min: 6, max: 18 };
/** Larger evidence is watched for longer, so that its two copies in the history cost a window no more than this. */
const EVIDENCE_BYTES_PER_WINDOW = 2000;

export interface WatchPlan {
  /** The verdict on the last window before the watch. */
  expected: GateResult;
  /** Whether the release waits for a person, or for other waves. A pass is then no news. */
  onHold: boolean;
  /** The kinds of reason that the step has shown. A quiet service swings between two, which is no news either. */
  knownReasons: string[];
  /** Whether the workflow counts the time without a verdict, and so has to know when that begins and ends. */
  countsUndecided: boolean;
  /** The code of the shadow's differences. People read those while a release waits, so a new one is news. */
  differences?: string;
  windows: number;
  windowMs: number;
  firstDelayMs: number;
  /** When the window before was judged, by a worker's clock. It is set if a watch judged that window. */
  lastJudgedAt?: number;
}

/** Whether more windows with the verdict `last` would leave the release as it is. */
export function isSteady({ settings }: ReleasePlan, state: ReleaseState, last: GateResult): boolean {
  const hasPendingChange = state.restart !== undefined || state.forced || state.wantedPercent !== undefined;
  if (hasPendingChange) return false;
  // A wave that is held up goes on asking its webhooks, each time that its metrics pass.
  if (state.wave.heldUp && webhooksDue(settings, state).length > 0) return false;
  if (last.verdict === 'fail') return state.step.failed && state.paused;
  // A soaked wave loses its pass after a short time without a verdict, so each such window has to be counted.
  if (state.step.soaked && last.undecided) return false;
  return last.verdict === 'wait' || isOnHold(state);
}

/** Whether the workflow has to ask something besides the metrics in each window. */
export const hasOtherSources = ({ settings, probes, workload }: ReleasePlan): boolean =>
  Boolean(settings.alerts ?? probes ?? workload);

interface JudgedSoFar {
  last: GateResult;
  sinceLastMs: number;
  lastJudgedAt?: number;
  /** How many windows in a row watches have found unchanged. */
  unchangedWindows: number;
  knownReasons: string[];
}

/** Plans the watch that follows a window. It ends in time for the step's timeout. */
export function planWatch(
  plan: ReleasePlan,
  state: ReleaseState,
  { last, sinceLastMs, lastJudgedAt, unchangedWindows, knownReasons }: JudgedSoFar,
): WatchPlan {
  const length = windowMs(plan.settings);
  const onHold = isOnHold(state);
  const evidenceBytes = JSON.stringify(state.evidence ?? null).length;
  const wanted = Math.max(
    WINDOWS_PER_WATCH.min,
    onHold ? WINDOWS_PER_WATCH.max : Math.min(unchangedWindows, WINDOWS_PER_WATCH.max),
    Math.ceil((2 * evidenceBytes) / EVIDENCE_BYTES_PER_WINDOW),
  );
  const untilTimeout = Math.ceil((plan.settings.timeout - state.step.undecidedMs) / length);
  return {
    expected: last,
    onHold,
    knownReasons,
    countsUndecided: !onHold || state.step.soaked === true,
    differences: digestOf(openChanges(state)),
    windows: last.undecided && !onHold ? Math.max(1, Math.min(wanted, untilTimeout)) : wanted,
    windowMs: length,
    firstDelayMs: Math.max(1, length - sinceLastMs),
    lastJudgedAt,
  };
}

/**
 * Returns how long a watch waits for its first window. The workflow cannot see how long its own task waited for a
 * worker, as after a failover, so this shortens the planned delay by the worker's clock.
 */
export function firstDelayMs(plan: WatchPlan, now: number): number {
  const untilDueMs = (plan.lastJudgedAt ?? now) + plan.windowMs - now;
  return Math.max(0, Math.min(plan.firstDelayMs, untilDueMs));
}

/** Whether the workflow has to see a window's result at once. New figures in the same reason are no such change. */
export function hasChanged(
  { expected, onHold, knownReasons, countsUndecided, differences }: WatchPlan,
  result: GateResult & { summary?: ShadowSummary },
): boolean {
  if (result.onlyDifferences !== expected.onlyDifferences) return true;
  if (differences && result.summary && digestOf(openChanges({ shadow: result.summary })) !== differences) return true;
  if ((result.verdict === 'fail') !== (expected.verdict === 'fail')) return true;
  if (result.verdict === 'pass' && !onHold) return true;
  if (countsUndecided && result.undecided !== expected.undecided) return true;
  return !knownReasons.includes(kindOfReason(result.reason));
}
