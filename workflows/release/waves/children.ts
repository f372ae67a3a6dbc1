// Starts the workflow of a wave, and records how it ends.

import {
  ApplicationFailure,
  CancellationScope,
  isCancellation,
  sleep,
  startChild,
  upsertMemo,
} from '@temporalio/workflow';
import { UNIT_MS } from '../../../src/common/format.js';
import { acceptancesOf } from '../../../src/release/acceptance.js';
import { confirmsRestore } from '../../../src/release/audit.js';
import type { WaveRecord } from '../../../src/release/leader-state.js';
import type { GuardOutcome, ReleaseReport } from '../../../src/release/status.js';
import {
  beginWave,
  markStarted,
  recordGuardOutcome,
  recordTermination,
  recordWaveEnd,
} from '../../../src/release/transitions/leader.js';
import { endedWell } from '../../../src/release/waves.js';
import { uiPlan, uiSummary } from '../../../src/report/web-ui.js';
import type { ReleasePlan } from '../../../src/spec/plan/release.js';
import { activities, reasonOf } from '../../shared/activities.js';
import { confirmsTerminatedWave } from '../patches.js';
import type { LeaderRun } from './leader-run.js';
import { copyAuditEntries, passOnLeaderPause } from './progress.js';

const MAX_POLL_INTERVAL_MS = 30_000;

const waveAt = (run: LeaderRun, index: number): WaveRecord => run.state.waves[index] as WaveRecord;

export async function startWave(run: LeaderRun, index: number, ignoredAlerts?: string[]): Promise<void> {
  const plan = run.plan.waves?.[index] as ReleasePlan;
  // If the leader is terminated, clients find its waves through the memo.
  upsertMemo({ waves: run.state.waves.slice(0, index + 1).map((wave) => run.workflowIdOf(wave)) });
  run.applyAndShow(beginWave, index, Date.now());

  // Stopping the leader must not cancel the wave. The wave is rolled back by a signal, so that it returns a report.
  await CancellationScope.nonCancellable(async () => {
    const child = await startChild('release', {
      workflowId: run.workflowIdOf(waveAt(run, index)),
      args: [
        {
          ...plan,
          ignoredAlerts,
          accepted: run.state.accepted && acceptancesOf(run.state),
          ...(run.state.override && !plan.ignoreFreeze && { ignoreFreeze: true, reason: run.state.override }),
        },
      ],
      parentClosePolicy: 'REQUEST_CANCEL',
      staticSummary: uiSummary(plan),
      staticDetails: uiPlan(plan),
    });
    run.apply(markStarted, index);
    child.result().then(
      (report: ReleaseReport) => onReport(run, index, report),
      (error: unknown) => onFailure(run, index, error),
    );
  });
  // A pause that arrived while the wave was starting could not be passed on to it.
  passOnLeaderPause(run);
}

function onReport(run: LeaderRun, index: number, report: ReleaseReport): void {
  const { outcome = 'rolled-back', reason, error, audit } = report;
  copyAuditEntries(run, index, audit);
  run.apply(recordWaveEnd, index, { ending: { outcome, reason, error }, restored: confirmsRestore(audit), report });
  if (endedWell(waveAt(run, index))) run.show();
  else stopAsRecorded(run);
}

/** A wave that ends badly fails with its report. One that someone cancelled or terminated leaves none. */
async function onFailure(run: LeaderRun, index: number, error: unknown): Promise<void> {
  const { cause } = error as { cause?: unknown };
  const report = cause instanceof ApplicationFailure ? (cause.details?.[0] as ReleaseReport | undefined) : undefined;
  if (report) return onReport(run, index, report);

  const reason = `its workflow was ended (${reasonOf(error)})`;
  // A wave closes as cancelled only after the router has confirmed its rollback.
  if (isCancellation(error) || !confirmsTerminatedWave()) {
    run.apply(recordWaveEnd, index, { ending: { outcome: 'rolled-back', reason }, restored: false });
    return stopAsRecorded(run);
  }
  run.apply(recordTermination, index, reason);
  stopAsRecorded(run);
  const workflowId = run.workflowIdOf(waveAt(run, index));
  const outcome = await CancellationScope.nonCancellable(() => awaitGuardOutcome(workflowId));
  run.applyAndShow(recordGuardOutcome, index, outcome);
}

/** Interrupts the leader's main work, for the reason that a transition has put into the state. */
function stopAsRecorded(run: LeaderRun): void {
  if (run.state.stop) run.stop(run.state.stop);
}

/** Waits until the guard of a terminated wave has restored the router, kept the promotion, or reported that it cannot. */
async function awaitGuardOutcome(workflowId: string): Promise<GuardOutcome> {
  const { readGuardOutcome } = activities("Ask the terminated wave's guard", 10 * UNIT_MS.m);
  try {
    for (let intervalMs = 500; ; intervalMs = Math.min(2 * intervalMs, MAX_POLL_INTERVAL_MS)) {
      const outcome = await readGuardOutcome(workflowId);
      if (outcome) return outcome;
      await sleep(intervalMs, { summary: "Wait for the terminated wave's guard" });
    }
  } catch (error) {
    return { outcome: 'not-restored', problem: reasonOf(error) };
  }
}
