// How the leader follows its waves, and keeps the wave in progress from getting ahead of an earlier one in trouble.
import { setHandler } from '@temporalio/workflow';
import { hasAction, type ReleaseAction } from '../../../src/release/audit.js';
import { isLive, type WaveRecord } from '../../../src/release/leader-state.js';
import {
  isNews,
  markEntrySeen,
  markHeldUp,
  recordProgress,
  reopenForCommands,
  showPauseOfWaves,
} from '../../../src/release/transitions/leader.js';
import { endedWell, parseProgress, type WaveProgress } from '../../../src/release/waves.js';
import { type AuditEntry, ignoredAction } from '../../../src/runs/audit.js';
import { COMMAND_NAMES } from '../../../src/runs/names.js';
import { judgesToTheEnd } from '../patches.js';
import type { LeaderRun } from './leader-run.js';
import { holdUpSignal, progressSignal } from './signals.js';

/** The leader has entries of its own for these actions, so it does not copy a wave's. */
const LEADER_ACTIONS: ReleaseAction[] = ['started', ...COMMAND_NAMES, ...COMMAND_NAMES.map(ignoredAction)];

export function followWaves(run: LeaderRun): void {
  run.onShow = (): void => updateHoldUp(run);
  const onSignal = (payload: unknown): void => {
    const progress = parseProgress(payload);
    if (progress) onProgress(run, progress);
  };
  setHandler(progressSignal, onSignal, { description: 'Sent by each wave, to say how it is going' });
}

function onProgress(run: LeaderRun, progress: WaveProgress): void {
  const index = run.state.waves.findIndex(({ name }) => name === progress.name);
  const before = run.state.waves[index];
  if (!before) return;
  const stageBefore = run.state.position.stage;
  if (isNews(before, progress)) {
    copyAuditEntries(run, index, progress.audit);
    run.applyAndShow(recordProgress, index, progress, Date.now());
  }

  const wave = run.state.waves[index] as WaveRecord;
  const { currentWave } = run;
  if (wave === currentWave) {
    // A wave ignores a pause while it is being promoted, so it is told again if its promotion is interrupted.
    if (stageBefore === 'promoting' && run.state.position.stage === 'running') passOnLeaderPause(run);
  } else {
    // An earlier wave that has failed, and waits for a person, pauses the wave in progress too.
    if (wave.paused && !before.paused) run.signalWave(currentWave, 'pause', { reason: `wave ${wave.name} is paused` });
    // An earlier wave that rolls back ends only after its drain, and by then the last wave could have been promoted.
    if (isLive(wave) && progress.shown.stage === 'rolling-back') {
      run.stop({ outcome: 'rolled-back', reason: `wave ${wave.name}: ${progress.shown.detail}` });
    }
  }
  // The last wave may have been promoted while an earlier one is paused, and a person must be able to steer that one.
  if (wave.paused && currentWave && endedWell(currentWave) && judgesToTheEnd()) run.apply(reopenForCommands);
  run.applyAndShow(showPauseOfWaves);
}

/** Pauses the wave in progress, if the leader is paused and that wave is not. */
export function passOnLeaderPause(run: LeaderRun): void {
  if (!run.state.holdsNextWave || run.currentWave?.paused) return;
  run.signalWave(run.currentWave, 'pause', { by: 'slipway', reason: 'the release is paused' });
}

/** Copies the entries of a wave's audit trail that the leader has not yet seen into its own. */
export function copyAuditEntries(run: LeaderRun, index: number, entries: AuditEntry[]): void {
  const { name, lastEntry } = run.state.waves[index] as WaveRecord;
  for (const entry of entries.filter(({ n }) => n > lastEntry)) {
    run.apply(markEntrySeen, index, entry.n);
    if (!hasAction(entry, LEADER_ACTIONS)) run.note(`wave ${name} ${entry.action}`, entry.reason, entry.by);
  }
}

/** Tells the wave in progress when an earlier wave has lost its pass, and when it has regained it. */
function updateHoldUp(run: LeaderRun): void {
  const { currentWave } = run;
  if (!currentWave || !isLive(currentWave)) return;
  const heldUp = run.state.waves.some((wave) => wave !== currentWave && wave.state === 'running');
  if (heldUp === currentWave.heldUp || !judgesToTheEnd()) return;
  run.apply(markHeldUp, run.state.currentWave, heldUp);
  run.signalWave(currentWave, holdUpSignal.name, { heldUp });
}
