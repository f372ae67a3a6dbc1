// Transitions of a release that leads waves. A wave is addressed by its index.
import { toRows } from '../../analysis/gate/endpoints/coverage.js';
import { type Command, UNKNOWN_SENDER } from '../../runs/commands.js';
import type { CommandName } from '../../runs/names.js';
import { requestStop } from '../../runs/state.js';
import { FORCED_DETAIL, forcedReason, requestedRollback } from '../command-rules.js';
import { isLive, type LeaderState, type WaveRecord } from '../leader-state.js';
import { type Ending, overrideOf, secondsSinceStart } from '../state.js';
import { closedSteps, type GuardOutcome, type Outcome, type ReleaseReport } from '../status.js';
import type { Position } from '../view.js';
import { endedWell, type WaveProgress } from '../waves.js';
import { weightHistory } from './lifecycle.js';

function withWave(state: LeaderState, index: number, change: Partial<WaveRecord>): LeaderState {
  return { ...state, waves: state.waves.map((wave, i) => (i === index ? { ...wave, ...change } : wave)) };
}

const withPosition = (state: LeaderState, change: Partial<Position>): LeaderState => ({
  ...state,
  position: { ...state.position, ...change },
});

export const showWeight = (state: LeaderState, weight: number, now: number): LeaderState => ({
  ...withPosition(state, { weight }),
  weights: weightHistory(state, state.position.weight, weight, now),
});

/** Makes a wave the one in progress, before its workflow is started. */
export function beginWave(state: LeaderState, index: number, now: number): LeaderState {
  const reset = withPosition(state, {
    stage: 'running',
    current: -1,
    approval: 'none',
    forced: undefined,
    frozen: undefined,
    promotionFrozen: undefined,
  });
  return { ...showWeight(reset, 0, now), currentWave: index, detail: `wave ${state.waves[index]?.name}: starting` };
}

export const markStarted = (state: LeaderState, index: number): LeaderState =>
  withWave(state, index, { state: 'running' });

export const markHeldUp = (state: LeaderState, index: number, heldUp: boolean): LeaderState =>
  withWave(state, index, { heldUp });

export const markEntrySeen = (state: LeaderState, index: number, lastEntry: number): LeaderState =>
  withWave(state, index, { lastEntry });

/** Whether a progress signal is news: its wave is still running, and no later signal has overtaken it. */
export const isNews = (wave: WaveRecord, { nth }: WaveProgress): boolean =>
  isLive(wave) && !wave.terminated && nth > wave.lastSignal;

/** Records a wave's progress. If it is the wave in progress, the leader shows its position. */
export function recordProgress(state: LeaderState, index: number, progress: WaveProgress, now: number): LeaderState {
  const { stage, weight, steps, current, detail, paused, approval, forced, frozen, promotionFrozen } = progress.shown;
  const before = state.waves[index];
  const recorded = withWave(state, index, {
    state: progress.soaked ? 'soaked' : 'running',
    reason: detail,
    paused,
    restored: before?.restored || progress.restored,
    lastSignal: progress.nth,
  });
  if (index !== state.currentWave) return recorded;

  const position = {
    stage: state.stop ? 'rolling-back' : stage,
    steps,
    current,
    paused,
    approval,
    forced,
    frozen,
    promotionFrozen,
  } as const;
  // A person may resume the wave directly, and the leader must not stay paused after that.
  const wasResumed = before?.paused === true && !paused;
  return {
    ...showWeight(withPosition(recorded, position), weight, now),
    shadow: progress.differences?.shadow,
    accepted: progress.differences?.accepted ?? state.accepted,
    shadowPause: progress.differences?.shadowPause,
    failedOnDifferences: progress.differences?.failedOnDifferences,
    detail: `wave ${progress.name}: ${detail}`,
    holdsNextWave: state.holdsNextWave && !wasResumed,
  };
}

/** Shows the release as paused if any live wave is. */
export const showPauseOfWaves = (state: LeaderState): LeaderState =>
  withPosition(state, { paused: state.waves.some((wave) => wave.paused && isLive(wave)) });

/** Stops showing the promotion of the last wave, so that commands for an earlier wave are accepted again. */
export const reopenForCommands = (state: LeaderState): LeaderState =>
  withPosition(state, { stage: 'running', forced: undefined });

/** Stops the release because of a wave's ending, unless it is stopping already. */
function blameWave(state: LeaderState, index: number, { outcome, reason, error }: Ending): LeaderState {
  if (state.stop) return state;
  const stop = { outcome, reason: `wave ${state.waves[index]?.name}: ${reason}`, error };
  return { ...requestStop(state, stop), culprit: index };
}

/** Records how a wave ended. Unless it ended well, that stops the release. */
export function recordWaveEnd(
  state: LeaderState,
  index: number,
  { ending, restored, report }: { ending: Ending; restored: boolean; report?: ReleaseReport },
): LeaderState {
  const wave = state.waves[index] as WaveRecord;
  const change = { state: ending.outcome, reason: ending.reason, restored: wave.restored || restored, report };
  const recorded = withWave(state, index, change);
  return endedWell({ ...wave, ...change }) ? recorded : blameWave(recorded, index, ending);
}

/** Records how a wave of a revert ended. The other waves go on whatever that was. */
export const recordRevertedWave = (state: LeaderState, index: number, { outcome, reason }: Ending): LeaderState =>
  withWave(state, index, { state: outcome, reason });

/** Records that a wave's workflow was terminated, which stops the release. The wave's outcome is not yet known. */
export const recordTermination = (state: LeaderState, index: number, reason: string): LeaderState =>
  blameWave(withWave(state, index, { terminated: true, reason }), index, { outcome: 'rolled-back', reason });

/** Gives a terminated wave the outcome that its guard has brought about. */
export function recordGuardOutcome(state: LeaderState, index: number, guard: GuardOutcome): LeaderState {
  const outcome: Outcome = guard.outcome;
  const remark = guard.outcome === 'not-restored' ? `; the rollback could not be confirmed: ${guard.problem}` : '';
  const reason = `${state.waves[index]?.reason}${remark}`;
  return withWave(state, index, { state: outcome, reason, restored: outcome === 'rolled-back' });
}

/** Records a command that `leaderRejectionReason` has accepted, until the wave that it is passed to reports back. */
export function recordLeaderCommand(state: LeaderState, name: CommandName, command: Command): LeaderState {
  switch (name) {
    case 'rollback':
      return {
        ...requestStop(state, requestedRollback(command)),
        rollbackRequest: { by: command.by ?? UNKNOWN_SENDER, reason: command.reason },
      };
    case 'promote':
      return {
        ...withPosition(state, { forced: forcedReason(command), paused: false, approval: 'none' }),
        detail: FORCED_DETAIL,
        holdsNextWave: false,
      };
    case 'approve':
      return withPosition(state, { approval: 'given' });
    case 'pause':
      return withPosition(state, { paused: true });
    case 'resume':
      return { ...withPosition(state, { paused: false }), holdsNextWave: false };
    case 'override':
      return { ...state, override: overrideOf(command) };
    case 'accept':
    case 'mirror':
      return state;
  }
}

export const holdNextWave = (state: LeaderState): LeaderState => ({ ...state, holdsNextWave: true });

export const beginLeaderRollback = (state: LeaderState, reason: string): LeaderState => ({
  ...withPosition(state, { stage: 'rolling-back' }),
  detail: reason,
});

/** Takes a wave's steps and figures for the leader's report, on the leader's clock. A wave with no report has none. */
export function takeFiguresOf(state: LeaderState, index: number): LeaderState {
  const report = state.waves[index]?.report;
  if (!report) return state;
  const skipped = state.waves.flatMap((wave) =>
    (wave.report?.skipped ?? []).map((what) => `${what} in wave ${wave.name}`),
  );
  const offset = secondsSinceStart(state, Date.parse(report.startedAt));
  const shifted = <T extends { at: number }>(points: T[]): T[] =>
    points.map((point) => ({ ...point, at: point.at + offset }));
  return {
    ...withPosition(state, { steps: report.steps }),
    weights: shifted(report.weights),
    timeline: shifted(report.timeline),
    findings: report.findings,
    shadow: report.shadow,
    endpoints: report.endpoints && toRows(report.endpoints),
    replay: report.evidence,
    hooks: report.hooks,
    skipped: skipped.length > 0 ? skipped : undefined,
  };
}

/** Records the outcome, and closes the steps that were still open at the time `at`. */
export function endLeader(state: LeaderState, ending: Ending, at: string): LeaderState {
  const ended = { ...withPosition(state, { steps: closedSteps(state.position.steps, at) }), ending: { ...ending, at } };
  return ending.outcome === 'promoted' ? showWeight(ended, 100, Date.parse(at)) : ended;
}
