// How a release that is one wave keeps in touch with the release that leads it.
import {
  CancellationScope,
  defineSignal,
  getExternalWorkflowHandle,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import type { Ruling } from '../../../src/analysis/gate/judge.js';
import { NO_WAITS } from '../../../src/release/waits.js';
import { progressOf, type WaveProgress } from '../../../src/release/waves.js';
import { judgesToTheEnd } from '../background-judging.js';
import type { Run } from '../run.js';

/** The longest that a held wave may lack a verdict before it holds up the waves after it. */
const MAX_DOUBT_MS = 60_000;

export const progress = defineSignal<[WaveProgress]>('waveProgress');
export const finish = defineSignal('finishWave');
export const holdUp = defineSignal<[{ heldUp: boolean }]>('holdUpWave');

export function joinWaves(run: Run): void {
  const { wave } = run.plan;
  const { parent } = workflowInfo();
  if (!wave || !parent) return;
  const onFinish = (): void => {
    run.state.lastWavePassed = true;
    run.woken = true;
  };
  setHandler(finish, onFinish, { description: 'Sent by the leading release once the last wave has passed' });
  const onHoldUp = (news?: { heldUp: boolean }): void => {
    run.state.heldUp = news?.heldUp === true;
    if (run.state.heldUp) run.note('held up', 'an earlier wave has lost its pass');
    else run.note('no longer held up', 'every earlier wave has passed');
    run.update();
  };
  setHandler(holdUp, onHoldUp, {
    description: 'Sent by the leading release when an earlier wave loses or regains its pass',
  });

  // Only with a decision or a new phase, since a workflow takes only so many signals.
  let told = '';
  run.onUpdate = (): void => {
    const { phase, weight, audit } = run.status;
    const news = `${phase} ${weight} ${audit.findLast(({ action }) => !action.startsWith('ignored '))?.n}`;
    if (news === told) return;
    told = news;
    run.state.told = (run.state.told ?? 0) + 1;
    const leader = getExternalWorkflowHandle(parent.workflowId, parent.runId);
    // A leader that has gone cancels this release by itself.
    CancellationScope.nonCancellable(() => leader.signal(progress, progressOf(wave.name, run.state))).catch(
      () => undefined,
    );
  };
}

/** Whether a step that has passed must go on being judged, because a later wave may yet take it back. */
export function awaitsLaterWaves(run: Run): boolean {
  const { plan, state } = run;
  if (!plan.wave?.held || state.lastWavePassed || state.current < state.steps.length - 1) return false;
  Object.assign(state, { soaked: true, doubtedMs: 0, ...NO_WAITS });
  run.note('soaked', 'the old version stays ready until the last wave has passed', 'gate');
  run.update();
  return true;
}

/** A pass holds only for the evidence that it rested on, and a wave finishes only on its present verdict. */
export function needFreshPass({ state }: Run): void {
  if (state.soaked && judgesToTheEnd()) state.soaked = false;
}

/** A held wave that has had no verdict for a while is a step in progress again, with its timeout. */
export function reviewSoak(run: Run, { undecided, reason }: Ruling, ms: number): void {
  const { plan, state } = run;
  state.doubtedMs = undecided && !state.paused ? (state.doubtedMs ?? 0) + ms : 0;
  if (state.doubtedMs < Math.min(MAX_DOUBT_MS, plan.settings.timeout / 2) || !judgesToTheEnd()) return;
  state.soaked = false;
  run.note('no longer soaked', reason, 'gate');
  run.update();
}
