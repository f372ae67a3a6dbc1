// One round of a scaler. It calls the same activities whatever the engine decides, and sends notices only about what
// they report. So a change to the forecaster cannot break the replay of a scaler that is running.
import { UNIT_MS } from '../../src/common/format.js';
import type { Decision } from '../../src/scaling/engine/decision.js';
import { driftIn, problemsIn, targetIn } from '../../src/scaling/run/snapshot.js';
import type { ScaleResult, ScalingSnapshot } from '../../src/scaling/run/state.js';
import {
  afterDecision,
  afterDrift,
  afterFailedScaling,
  afterRound,
  afterScaling,
  withOverride,
  withOwnFloor,
  withProblems,
} from '../../src/scaling/run/transitions.js';
import { activities, reasonOf } from '../shared/activities.js';
import { rethrowCancellation } from '../shared/cancellation.js';
import { now } from '../shared/visibility.js';
import type { ScalerRun } from './run.js';

/** A reading or a decision that is older than this, as after an outage of the workers, is not acted on. */
const STALE_AFTER_MS = UNIT_MS.m;

const ALERTS = {
  firing: { title: 'the scaler is in trouble', tone: 'bad' },
  resolved: { title: 'the scaler is well again', tone: 'good' },
} as const;

/** Reads, decides and acts. `time` is the start of the step that the round belongs to. */
export async function runRound(run: ScalerRun, time: number): Promise<void> {
  const roundAt = now();
  const snapshot = await readSnapshot(run);
  if (!snapshot) return;
  const drift = driftIn(run.state, snapshot);
  if (drift) run.apply(afterDrift, targetIn(snapshot));
  endExpiredOverride(run);

  const decision = decide(run, time, snapshot);
  const acts = mayAct(run, snapshot);
  const { note, problem } = acts ? await setReplicas(run, decision) : {};
  run.apply(afterRound, { ...decision, time, note }, roundAt);

  // Drift is a problem only while the scaler sets the target. During a pause, others are free to.
  const conflict = acts ? drift : undefined;
  await reportProblems(run, problemsIn(snapshot).concat(conflict ?? [], problem ?? []), conflict !== undefined);
}

/** Reads the load and the target. Returns undefined if that took so long that the reading is stale. */
async function readSnapshot(run: ScalerRun): Promise<ScalingSnapshot | undefined> {
  const { subject, policy } = run.plan;
  const { lookAtLoad } = activities('Read the load and the target', 2000);
  const askedAt = Date.now();
  try {
    const snapshot = await lookAtLoad(subject, run.state.cursors, policy.every);
    return Date.now() - askedAt > STALE_AFTER_MS ? undefined : snapshot;
  } catch (error) {
    rethrowCancellation(error);
    const unread = { fault: reasonOf(error) };
    const readings = Object.fromEntries(subject.metrics.map(({ name }) => [name, unread]));
    return { readings, cursors: {}, holder: run.state.holder };
  }
}

function endExpiredOverride(run: ScalerRun): void {
  const { override } = run.state;
  if (!override || override.until > Date.now()) return;
  run.apply(withOverride, undefined);
  run.note('override ended', 'its time is up');
}

function decide(run: ScalerRun, time: number, snapshot: ScalingSnapshot): Decision {
  const { mode, policy } = run.plan;
  const target = targetIn(snapshot);
  if (mode === 'scale') run.apply(withOwnFloor, target);
  const decision = run.engine.decide({
    time,
    readings: snapshot.readings,
    // Recommendations follow on from each other, as if each had been carried out.
    current: mode === 'scale' ? target?.current : undefined,
    floor: target?.floor ?? run.state.ownFloor,
    ceiling: target?.ceiling,
  });
  run.apply(afterDecision, policy, time, snapshot, decision);
  return decision;
}

/** Returns whether this round sets the target. An override is carried out even during a pause. */
function mayAct(run: ScalerRun, snapshot: ScalingSnapshot): boolean {
  if (run.plan.mode !== 'scale' || run.stopReason || !targetIn(snapshot)) return false;
  return run.state.override !== undefined || !run.state.paused;
}

/** Sets the target to the override or the decision. Returns why it was set to something else, and any problem. */
async function setReplicas(run: ScalerRun, decision: Decision): Promise<{ note?: string; problem?: string }> {
  const { override, ownFloor, target } = run.state;
  const isCapped = !override && (decision.limitedBy === 'max' || decision.limitedBy === 'ceiling');
  const { applyScale } = activities('Set the replicas', 4000, {
    scheduleToCloseTimeout: STALE_AFTER_MS,
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
  });
  try {
    const result = await applyScale(run.plan.subject, {
      replicas: Math.max(ownFloor ?? 0, override?.replicas ?? decision.replicas),
      from: target?.current ?? 0,
      cappedFrom: isCapped ? decision.wanted : undefined,
    });
    run.apply(afterScaling, result);
    const cause = override ? `overridden by ${override.by}` : decision.reason;
    if (result.from !== result.to) await reportChange(run, result, cause);
    return { note: result.note, problem: result.cap };
  } catch (error) {
    rethrowCancellation(error);
    run.apply(afterFailedScaling);
    return { problem: `the replicas could not be set: ${reasonOf(error)}` };
  }
}

function reportChange(run: ScalerRun, { name, from, to }: ScaleResult, cause: string): Promise<void> {
  const { action, reason } = run.note(
    to > from ? 'scaled out' : 'scaled in',
    `${name} from ${from} to ${to}: ${cause}`,
  );
  return run.notify(`scaled-${run.state.counts.changes}`, { event: 'scaled', title: action, tone: 'plain', reason });
}

/** Records the round's problems, and sends a notice if that opens or resolves the alert. */
async function reportProblems(run: ScalerRun, problems: string[], urgent: boolean): Promise<void> {
  const { troubles: earlier, alert: before } = run.state;
  if (problems.length > 0 && (urgent || earlier.length === 0)) run.note('failed', problems.join('; '));
  if (problems.length === 0 && earlier.length > 0) run.note('recovered', 'nothing is wrong');
  run.apply(withProblems, problems, urgent);

  const { alert: after } = run.state;
  if (after && !before) await sendAlert(run, after.n, 'firing', after.reason);
  if (before && !after) await sendAlert(run, before.n, 'resolved', `it is over: ${before.reason}`);
}

function sendAlert(run: ScalerRun, n: number, state: keyof typeof ALERTS, reason: string): Promise<void> {
  const key = `trouble-${n}`;
  const alert = `${run.state.id}_${key}`;
  return run.notify(`${key}_${state}`, { event: 'scaling-trouble', ...ALERTS[state], reason, alert, state });
}
