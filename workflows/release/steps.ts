import { condition, isCancellation } from '@temporalio/workflow';
import type { WindowResult } from '../../activities/metrics/activities.js';
import { formatDuration } from '../../src/common/format.js';
import { gateRules, isHeld, nextMove, windowMs } from '../../src/release/moves.js';
import type { Claim } from '../../src/release/state.js';
import type { StepStatus } from '../../src/release/status.js';
import type { Split } from '../../src/spec/admin-api.js';
import { activities, failedWith, reasonOf } from '../calls.js';
import { keepGuarded } from './guard.js';
import { keepHistoryShort } from './history.js';
import { now, type Run } from './run.js';
import { nameSenders } from './steering.js';
import { awaitCandidate, setWeight } from './traffic.js';

const MAX_LAPSES = 5;
/** A window that took longer than planned by more than this was mostly an outage of ours, not of the evidence. */
const LATE_MS = 15_000;

type Judged = Pick<WindowResult, 'verdict' | 'reason' | 'undecided'>;

async function judgeWindow(run: Run, step: StepStatus): Promise<Judged> {
  const { plan, state } = run;
  const request = { split: state.split as Split, rules: gateRules(plan.settings, step), evidence: state.evidence };
  try {
    const calls = activities(`Judge ${run.stepName}`, 1000);
    const { stable, candidate, evidence, ...judged } = await calls.judgeWindow(run.target, request);
    Object.assign(step, { stable, candidate });
    state.evidence = evidence;
    return judged;
  } catch (error) {
    if (isCancellation(error) || failedWith(error, 'lapsed') || failedWith(error, 'refused')) throw error;
    return { verdict: 'wait', reason: `no data: ${reasonOf(error)}`, undecided: true };
  }
}

/** Acts on a verdict, and says whether the step may be left. */
function act(run: Run, step: StepStatus, { verdict, reason }: Judged): boolean {
  const { settings } = run.plan;
  const move = nextMove(settings, run.state, verdict);
  const undecided = `${run.stepName} had no verdict within ${formatDuration(settings.timeout)}: ${reason}`;
  if (verdict === 'pass') run.state.lapses = 0;
  if (move === 'fail') {
    step.state = 'failed';
    run.note('failed', `${run.stepName}: ${reason}`, 'gate');
    run.abort({ outcome: 'rolled-back', reason });
  } else if (move === 'give-up') {
    step.state = 'inconclusive';
    run.note('inconclusive', undecided, 'gate');
    run.abort({ outcome: 'inconclusive', reason: undecided });
  } else if (move === 'pause') {
    run.note('inconclusive, so paused', undecided, 'gate');
    Object.assign(run.state, { paused: true, undecidedMs: 0 });
  } else if (move === 'ask-approval') {
    run.note('awaiting approval', `${run.stepName}: ${reason}`, 'gate');
    run.state.approval = 'waiting';
  }
  run.update({ detail: reason });
  return move === 'advance';
}

/** Judges window after window, through pauses and approvals too, until the release may move on. */
export async function holdStep(run: Run, claim: Claim): Promise<void> {
  const { state, step } = run;
  if (!step) return condition(() => !state.paused);
  const length = windowMs(run.plan.settings);
  while (!state.forced) {
    const openedAt = Date.now();
    await keepGuarded(run, claim);
    const activity = state.paused ? 'Paused' : isHeld(state) ? 'Wait for approval' : 'Collect evidence';
    await condition(() => run.woken, length, { summary: `${activity}: ${run.stepName}` });
    run.woken = false;
    if (state.forced) return;

    const judged = await judgeWindow(run, step);
    if (judged.undecided && !isHeld(state)) state.undecidedMs += Math.min(Date.now() - openedAt, length + LATE_MS);
    if (act(run, step, judged)) return;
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

export async function enterStep(run: Run, claim: Claim, step: StepStatus): Promise<void> {
  const { state } = run;
  leaveStep(run);
  Object.assign(step, { state: 'running', attempts: 1, startedAt: now() });
  Object.assign(state, { current: state.current + 1, approval: 'none', undecidedMs: 0 });
  state.evidence.restart ??= 'warm';
  await setWeight(run, claim, step.weight);
  run.note('shifted', run.stepName);
  run.update({ detail: 'collecting evidence' });
}

/** The gateway fell back to stable while nobody renewed its lease, so the step's evidence no longer holds. */
export async function redoStep(run: Run, claim: Claim): Promise<void> {
  const { state, step } = run;
  run.note('lease lapsed', `traffic fell back to stable, so ${run.stepName} starts again`);
  if (++state.lapses > MAX_LAPSES) {
    run.abort({ outcome: 'inconclusive', reason: `the lease lapsed ${state.lapses} times in ${run.stepName}` });
  }
  if (step) Object.assign(step, { state: 'running', attempts: step.attempts + 1, endedAt: undefined });
  state.evidence.restart = 'cold';
  const approval = state.approval === 'waiting' ? 'none' : state.approval;
  run.update({ stage: 'running', weight: 0, approval, detail: 'starting the step again' });

  await setWeight(run, claim, 0, { afterLapse: true });
  if (!step) return;
  await awaitCandidate(run);
  await setWeight(run, claim, step.weight);
  run.note('shifted', run.stepName);
}
