// Judges a step. Time is cut into windows, and at the end of each the release reads the evidence and acts on it.
import { condition } from '@temporalio/workflow';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { combineResults } from '../../src/analysis/gate/verdict.js';
import { frozenReason, isOnHold, rollsBackByItself } from '../../src/release/decision.js';
import type { ReleaseState } from '../../src/release/state.js';
import { countedMs, windowMs } from '../../src/release/timing.js';
import { countUndecidedTime } from '../../src/release/transitions/step.js';
import { hasOtherSources } from '../../src/release/watch.js';
import { isSetback } from '../shared/activities.js';
import { judgeAlerts } from './alerts.js';
import { refreshFreezeIfDue } from './freeze.js';
import { ensureGuard } from './guard.js';
import { housekeeping } from './housekeeping.js';
import { MetricsJudge, type WatchedTime } from './metrics-judge.js';
import { judgeProbesOnceAWindow } from './objectives.js';
import type { ReleaseRun } from './run.js';
import { sendsFromWorker } from './shadow.js';
import { applyCommands } from './step-changes.js';
import { awaitCandidate } from './traffic.js';
import { actOnVerdict } from './verdicts.js';
import { endSoakAfterLastWave, expireStaleSoak, finishesOnOldPass, soakForLaterWaves } from './waves/wave.js';
import { addWebhookVerdicts } from './webhooks.js';
import { reconcileWorkload } from './workload.js';

export type StopCondition = (state: ReleaseState) => boolean;

const NOTHING_TO_JUDGE: GateResult = {
  verdict: 'pass',
  reason: 'the candidate is ready, and no traffic has moved yet',
  undecided: false,
};

/**
 * Judges window after window, through pauses and approvals too. It returns `done` once the step has passed or a person
 * has forced the promotion, and throws if the release must roll back.
 */
export async function judgeStep(run: ReleaseRun, stopEarly?: StopCondition): Promise<'done' | 'stopped-early'> {
  const metrics = new MetricsJudge(run);
  let hasStoppedEarly = false;
  try {
    while (!run.state.forced && !hasStoppedEarly) {
      const openedAt = Date.now();
      await waitForWindow(run, metrics);
      endSoakAfterLastWave(run);
      if (run.state.forced || finishesOnOldPass(run.state)) break;

      await refreshFreezeIfDue(run, Date.now() - openedAt);
      await applyCommands(run);
      const result = await collectVerdicts(run, metrics);
      countTowardTimeout(run, result, openedAt, metrics.takeWatchedTime());
      const decision = actOnVerdict(run, result);
      if (decision === 'advance' && !soakForLaterWaves(run)) break;

      await avoidSpinning(run, openedAt);
      // A continue-as-new would lose what the watch has judged, so it waits for the watch's end.
      if (!metrics.isWatching) await housekeeping(run);
      hasStoppedEarly = stopEarly?.(run.state) ?? false;
    }
    if (metrics.isWatching) await endWatch(run, metrics);
    return hasStoppedEarly ? 'stopped-early' : 'done';
  } catch (error) {
    run.keepWatched = metrics.abandonWatch();
    if (run.keepWatched && isSetback(error)) {
      await run.keepWatched();
      run.keepWatched = undefined;
    }
    throw error;
  }
}

/** Ends the watch. A failure that it has just found outranks the command that ends it. */
async function endWatch(run: ReleaseRun, metrics: MetricsJudge): Promise<void> {
  const result = await metrics.endWatch();
  if (result?.verdict === 'fail') actOnVerdict(run, result);
}

/**
 * Waits for one window of traffic, or for as many as a watch finds unchanged. It first makes sure that the guard is
 * running, which is a workflow that restores the route if this one is terminated. A command or a webhook's answer ends
 * the wait early, and the watch with it, since what follows must rest on a fresh verdict.
 */
async function waitForWindow(run: ReleaseRun, metrics: MetricsJudge): Promise<void> {
  await ensureGuard(run);
  metrics.watchIfSteady();
  if (metrics.isWatching && !hasOtherSources(run.plan)) {
    await condition(() => run.woken || metrics.isWatchOver || !run.guard.workflowId);
  } else if (!sendsFromWorker(run)) {
    // A step whose copies the worker sends needs no timer, since its activity runs for a whole window.
    const summary = `${describeWait(run.state)}: ${run.stepName}`;
    await condition(() => run.woken || metrics.hasNews, windowMs(run.plan.settings), { summary });
  }
  if (run.woken && metrics.isWatching) await endWatch(run, metrics);
  run.woken = false;
}

function describeWait(state: ReleaseState): string {
  if (state.paused) return 'Paused';
  if (frozenReason(state)) return 'Frozen';
  return isOnHold(state) ? 'Wait for approval' : 'Collect evidence';
}

/**
 * Asks every source for its verdict on the window, and combines them: any failure fails the step, and a pass needs
 * them all. After a failure, the sources that can no longer change the result are not asked.
 */
async function collectVerdicts(run: ReleaseRun, judge: MetricsJudge): Promise<GateResult> {
  const isInStep = run.currentStep !== undefined;
  const metrics = isInStep ? await judge.judge() : await awaitReadiness(run);
  const alerts = isInStep && metrics.verdict !== 'fail' ? await judgeAlerts(run) : undefined;
  const gate = combineResults(metrics, alerts);
  const hasFailed = gate.verdict === 'fail';

  // A failed candidate keeps its instances while it waits for a person's decision.
  const workload =
    hasFailed && rollsBackByItself(run.plan.settings, gate.onlyDifferences) ? undefined : await reconcileWorkload(run);
  const probes = isInStep && !hasFailed ? await judgeProbesOnceAWindow(run) : undefined;
  const withWebhooks = addWebhookVerdicts(run, combineResults(gate, probes));
  return combineResults(withWebhooks, workload);
}

/** Before the first step only the webhooks give a verdict. They may test the candidate, so it must be ready. */
async function awaitReadiness(run: ReleaseRun): Promise<GateResult> {
  await awaitCandidate(run);
  return NOTHING_TO_JUDGE;
}

/** Counts the time since `openedAt`. The part of it that a watch found unchanged counts for the watch's verdict. */
function countTowardTimeout(run: ReleaseRun, result: GateResult, openedAt: number, watched?: WatchedTime): void {
  const elapsedMs = Date.now() - openedAt;
  const watchedMs = Math.max(0, Math.min(watched?.ms ?? 0, elapsedMs - windowMs(run.plan.settings)));
  if (watched && !watched.plan.onHold) run.apply(countUndecidedTime, watched.plan.expected, watchedMs);
  const ms = countedMs(run.plan.settings, elapsedMs - watchedMs);
  expireStaleSoak(run, result, ms);
  run.apply(countUndecidedTime, result, ms);
}

/** A step whose copies the worker sends has no timer of its own, so copying that fails at once would be retried without pause. */
async function avoidSpinning(run: ReleaseRun, openedAt: number): Promise<void> {
  const length = windowMs(run.plan.settings);
  if (sendsFromWorker(run) && Date.now() - openedAt < length / 2) await condition(() => run.woken, length);
}
