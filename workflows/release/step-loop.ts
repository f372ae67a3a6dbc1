import { condition } from '@temporalio/workflow';
import { combine } from '../../src/analysis/gate/combine.js';
import type { Restart, Ruling } from '../../src/analysis/gate/judge.js';
import { isHeld, LATE_MS, webhooksDue, windowMs } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { StepStatus } from '../../src/release/status.js';
import { NO_WAITS, withWait } from '../../src/release/waits.js';
import { now } from '../shared/visibility.js';
import { judgeAlerts } from './alerts.js';
import { whileJudged } from './background-judging.js';
import { judgeWindow } from './gate.js';
import { keepGuarded } from './guard.js';
import { nameSenders } from './handlers.js';
import { keepHistoryShort } from './housekeeping.js';
import { announce } from './notices.js';
import { judgeProbes } from './objectives.js';
import type { Run } from './run.js';
import { beginWatch, copiesRecords, endRecords, judgeShadow } from './shadow.js';
import { awaitCandidate, setMirror, setWeight } from './traffic.js';
import { act } from './verdicts.js';
import { awaitsLaterWaves, needFreshPass, reviewSoak } from './waves/wave.js';
import { withWebhooks } from './webhooks.js';
import { tend } from './workload.js';

const MAX_LAPSES = 5;
const MAX_DRIFTS = 3;
const NOTHING_TO_JUDGE: Ruling = {
  verdict: 'pass',
  reason: 'the candidate is ready, and no traffic has moved yet',
  undecided: false,
};

/** Tells the next judgement that the evidence starts anew, once the proxies have caught up. A stronger reason outlasts a weaker. */
function restartEvidence(run: Run, kind: Restart): void {
  const { plan, state } = run;
  needFreshPass(run);
  state.restart = {
    kind: kind === 'warm' || state.restart?.kind === 'forgiven' ? (state.restart?.kind ?? kind) : kind,
    at: Date.now() + (plan.slots?.settleMs ?? 0),
  };
}

/** Resuming after a failure overrules it. The step is then judged afresh, webhooks included. */
async function forgiveIfResumed(run: Run, claim: Claim): Promise<void> {
  const { state, step } = run;
  if (!state.failed || state.paused) return;
  Object.assign(state, { failed: false, overruled: state.overruled + 1, webhooks: {}, ...NO_WAITS, downWindows: 0 });
  if (step) Object.assign(step, { state: 'running', attempts: step.attempts + 1 });
  restartEvidence(run, 'forgiven');
  // A mirror forgets a step's mismatches when it is set again.
  if (!step || (state.weight === step.weight && step.kind !== 'shadow')) return;
  const isReady = await whileJudged(run, claim, 'while it was not ready', () => awaitCandidate(run));
  if (isReady) await shiftTo(run, claim, step);
}

/** The step goes on at the percentage that someone asked for, and is judged afresh. */
async function changePercent(run: Run, claim: Claim): Promise<void> {
  const { state, step } = run;
  if (!step || state.wantedPercent === undefined) return;
  step.percent = state.wantedPercent;
  const approval = state.approval === 'waiting' ? 'none' : state.approval;
  Object.assign(state, { wantedPercent: undefined, ...NO_WAITS, approval });
  await shiftTo(run, claim, step);
}

/** Before the first step there is nothing to judge, but the scaler still relies on the release to grow stable. */
async function waitOutPause(run: Run, claim: Claim): Promise<void> {
  const { plan, state } = run;
  const mayGoOn = (): boolean => !state.paused && (!state.heldUp || state.forced !== undefined);
  for (;;) {
    await condition(() => mayGoOn() || (state.need ?? 0) > (state.growth?.sizes.whole ?? Infinity));
    if (mayGoOn()) return;
    await tend(run, claim);
    await condition(mayGoOn, windowMs(plan.settings));
  }
}

/** Time without evidence counts toward the step's timeout, unless the release is waiting for a person anyway. */
function countWait(run: Run, ruling: Ruling, ms: number): void {
  const { state } = run;
  if (state.soaked) reviewSoak(run, ruling, ms);
  if (!ruling.undecided || isHeld(state)) return;
  state.undecidedMs += ms;
  state.waits = withWait(state.waits, ruling.reason, ms);
}

/** Judges window after window, through pauses and approvals too, until the release may move on. */
export async function holdStep(run: Run, claim: Claim): Promise<void> {
  const { plan, state, step } = run;
  if (!step) {
    if (webhooksDue(plan.settings, state).length === 0) return waitOutPause(run, claim);
    run.woken = true;
  }
  const length = windowMs(plan.settings);
  while (!state.forced) {
    const openedAt = Date.now();
    await keepGuarded(run, claim);
    const activity = state.paused ? 'Paused' : isHeld(state) ? 'Wait for approval' : 'Collect evidence';
    if (!copiesRecords(run)) await condition(() => run.woken, length, { summary: `${activity}: ${run.stepName}` });
    run.woken = false;
    if (state.lastWavePassed) needFreshPass(run);
    if (state.forced || (state.soaked && state.lastWavePassed && !state.paused)) return;

    await changePercent(run, claim);
    await forgiveIfResumed(run, claim);
    // This renews the lease, and a webhook may want to test the candidate.
    if (!step) await awaitCandidate(run);
    const judge = step?.kind === 'shadow' ? judgeShadow : judgeWindow;
    const measured = step ? await judge(run, claim, step) : NOTHING_TO_JUDGE;
    const gate = combine(measured, step && measured.verdict !== 'fail' ? await judgeAlerts(run) : undefined);
    const growing = gate.verdict === 'fail' && plan.settings.gate.autoRollback ? undefined : await tend(run, claim);
    const probed = step && gate.verdict !== 'fail' ? await judgeProbes(run) : undefined;
    const ruling = combine(withWebhooks(run, combine(gate, probed)), growing);
    countWait(run, ruling, Math.min(Date.now() - openedAt, length + LATE_MS));
    if (act(run, ruling) && !awaitsLaterWaves(run)) return;
    // Copying that fails at once must not make the loop spin.
    if (copiesRecords(run) && Date.now() - openedAt < length / 2) await condition(() => run.woken, length);
    await nameSenders(run);
    await keepHistoryShort(run);
  }
}

export function leaveStep(run: Run): void {
  const { step, state } = run;
  if (step?.state !== 'running') return;
  if (!state.forced) run.note('passed', `${run.stepName}: ${state.detail}`, 'gate');
  Object.assign(step, { state: state.forced ? 'skipped' : 'passed', endedAt: now() });
}

async function shiftTo(run: Run, claim: Claim, step: StepStatus): Promise<void> {
  // A shift that has to be retried may be in effect long before it is confirmed, and is judged from its first try on.
  restartEvidence(run, 'warm');
  const isSet = await whileJudged(run, claim, 'while the weight was being set', () =>
    step.percent === undefined ? setWeight(run, claim, step.weight) : setMirror(run, claim, step.percent),
  );
  if (!isSet) return;
  restartEvidence(run, 'warm');
  announce(run, 'shifted', run.note('shifted', run.stepName));
  run.update({ detail: 'collecting evidence' });
}

export async function enterStep(run: Run, claim: Claim, step: StepStatus): Promise<void> {
  const { state } = run;
  const leavesShadow = run.step?.kind === 'shadow' && step.kind !== 'shadow';
  leaveStep(run);
  // Copies are no evidence of how the candidate serves users.
  if (leavesShadow) Object.assign(state, { evidence: { shadow: state.evidence }, endpoints: undefined });
  Object.assign(step, { state: 'running', attempts: 1, startedAt: now() });
  Object.assign(state, { current: state.current + 1, approval: 'none', ...NO_WAITS, webhooks: {} });
  if (state.growth) state.growth.shortMs = 0;
  if (step.kind === 'shadow') await beginWatch(run, claim);
  await shiftTo(run, claim, step);
  if (leavesShadow) await endRecords(run);
}

/** The gateway fell back to stable while nobody renewed its lease, so the step's evidence no longer holds. */
export async function redoStep(run: Run, claim: Claim): Promise<void> {
  const { state, step } = run;
  needFreshPass(run);
  run.note(
    'lease lapsed',
    `${step?.kind === 'shadow' ? 'the copying stopped' : 'traffic fell back to stable'}, ${state.failed ? 'and stays so until someone decides' : `so ${run.stepName} starts again`}`,
  );
  if (++state.lapses > MAX_LAPSES) {
    run.abort({ outcome: 'inconclusive', reason: `the lease lapsed ${state.lapses} times in ${run.stepName}` });
  }
  const approval = state.approval === 'waiting' ? 'none' : state.approval;
  run.update({ stage: 'running', weight: 0, approval });

  await setWeight(run, claim, 0, { afterLapse: true });
  // Users are never sent back to a candidate that has failed, unless a person says so.
  if (!step || state.failed) return;
  Object.assign(step, { state: 'running', attempts: step.attempts + 1, endedAt: undefined });
  restartEvidence(run, 'cold');
  await awaitCandidate(run);
  await shiftTo(run, claim, step);
}

/** Something else changed the route, and it has been put back. A fight over it would never end, so it is not fought long. */
export function discardWindow(run: Run, what: string): void {
  const { state } = run;
  state.drifts = (state.drifts ?? 0) + 1;
  if (state.drifts >= MAX_DRIFTS) {
    const reason = `the route was changed ${state.drifts} times during the release; have whatever manages it leave the weights alone: ${what}`;
    run.note('drift', what);
    run.abort({ outcome: 'rolled-back', reason });
  }
  run.note('drift', `${what}; it was put back, and the window is discarded`);
  restartEvidence(run, 'warm');
  state.restart = state.restart && { ...state.restart, discard: true };
  run.update();
}
