// What a release does differently when it is one wave of another. It reports to its leader, and if a later wave's
// failure is to roll it back, it soaks: it stays in its last step, still judged, until the last wave has passed.
import { getExternalWorkflowHandle, setHandler, workflowInfo } from '@temporalio/workflow';
import type { GateResult } from '../../../src/analysis/gate/judge.js';
import type { ReleaseState } from '../../../src/release/state.js';
import {
  beginSoak,
  countProgressSignal,
  countSoakWindow,
  endSoak,
  recordLastWavePassed,
  setHeldUp,
} from '../../../src/release/transitions/wave.js';
import { progressOf } from '../../../src/release/waves.js';
import { judgesToTheEnd, reportsDifferencesToLeader } from '../patches.js';
import type { ReleaseRun } from '../run.js';
import { finishSignal, holdUpSignal, progressSignal, signalInBackground } from './signals.js';

/** The longest that a soaked wave may lack a verdict before it loses its pass, and holds up the waves after it. */
const MAX_SOAK_UNDECIDED_MS = 60_000;

/** Handles the leader's signals, and reports progress to it. It does nothing in a release that is not a wave. */
export function connectToLeader(run: ReleaseRun): void {
  const { wave } = run.plan;
  const { parent } = workflowInfo();
  if (!wave || !parent) return;

  const onFinish = (): void => {
    run.apply(recordLastWavePassed);
    run.woken = true;
  };
  setHandler(finishSignal, onFinish, { description: 'Sent by the leading release once the last wave has passed' });

  const onHoldUp = (payload?: { heldUp: boolean }): void => {
    const heldUp = payload?.heldUp === true;
    if (heldUp) run.note('held up', 'an earlier wave has lost its pass');
    else run.note('no longer held up', 'every earlier wave has passed');
    run.applyAndShow(setHeldUp, heldUp);
  };
  setHandler(holdUpSignal, onHoldUp, {
    description: 'Sent by the leading release when an earlier wave loses or regains its pass',
  });

  // Temporal limits the signals that a workflow receives, so progress is sent only for a new phase, weight or action.
  let lastReported = '';
  run.onShow = (): void => {
    const { phase, weight, differences } = run.status;
    const news = differences &&
      reportsDifferencesToLeader() && [differences.acceptable?.seen, differences.accepted.at(-1)?.by];
    const present = `${phase} ${weight} ${run.actionCount} ${news || ''}`;
    if (present === lastReported) return;
    lastReported = present;
    run.apply(countProgressSignal);
    // If the leader has closed, Temporal cancels this release, so a signal that is lost needs no handling.
    const leader = getExternalWorkflowHandle(parent.workflowId, parent.runId);
    signalInBackground(leader, progressSignal.name, progressOf(wave.name, run.state));
  };
}

/** Begins the soak if a wave that has just passed its last step must wait for later waves. Returns whether it did. */
export function soakForLaterWaves(run: ReleaseRun): boolean {
  if (!run.plan.wave?.held || run.state.wave.lastWavePassed || run.nextStep) return false;
  run.note('soaked', 'the old version stays ready until the last wave has passed', 'gate');
  run.applyAndShow(beginSoak);
  return true;
}

/** Ends a soak, so that the wave must pass again. A pass holds only for the evidence that it rested on. */
export function requireFreshPass(run: ReleaseRun): void {
  if (run.state.step.soaked && judgesToTheEnd()) run.apply(endSoak);
}

/** Ends the soak once the last wave has passed. The wave is then promoted as soon as a window passes again. */
export function endSoakAfterLastWave(run: ReleaseRun): void {
  if (run.state.wave.lastWavePassed) requireFreshPass(run);
}

/** True only in the replay of a history from before `judgesToTheEnd`, where a soaked wave needed no fresh pass. */
export const finishesOnOldPass = ({ step, wave, paused }: ReleaseState): boolean =>
  step.soaked === true && wave.lastWavePassed === true && !paused;

/** Ends the soak of a wave that has had no verdict for a while. Its step is then in progress again, with its timeout. */
export function expireStaleSoak(run: ReleaseRun, { undecided, reason }: GateResult, windowLengthMs: number): void {
  if (!run.state.step.soaked) return;
  run.apply(countSoakWindow, undecided, windowLengthMs);
  const limitMs = Math.min(MAX_SOAK_UNDECIDED_MS, run.plan.settings.timeout / 2);
  if ((run.state.step.soakUndecidedMs ?? 0) < limitMs || !judgesToTheEnd()) return;
  run.note('no longer soaked', reason, 'gate');
  run.applyAndShow(endSoak);
}
