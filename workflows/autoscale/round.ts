// A round makes the same calls whatever the engine decides, and tells only of what its activities report. So a better
// forecaster cannot break the replay of a scaler that is running.
import { isCancellation } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import type { ServiceEvent } from '../../src/runs/events.js';
import type { Decision } from '../../src/scaling/engine/decision.js';
import { driftIn, faultsIn, noteReadings, trackTrouble, viewIn, withMoment } from '../../src/scaling/run/rounds.js';
import type { Applied, Look } from '../../src/scaling/run/state.js';
import { activities, reasonOf } from '../shared/activities.js';
import { dispatch } from '../shared/notifications.js';
import { now } from '../shared/visibility.js';
import type { ScalerRun } from './run.js';

/** What was read or decided longer ago than this, as before an outage of the workers, is not acted on. */
const FRESH_MS = UNIT_MS.m;

export function tell(
  { plan, state }: ScalerRun,
  key: string,
  event: Pick<ServiceEvent, 'event' | 'title' | 'tone' | 'reason' | 'alert' | 'state'>,
): Promise<void> {
  return dispatch(plan.notify, {
    id: `${state.id}_${key}`,
    at: now(),
    service: plan.service,
    kind: 'autoscale',
    ...event,
  });
}

/** Nothing, if it has waited so long for a worker that it is no news. */
async function look({ plan: { subject, policy }, state }: ScalerRun): Promise<Look | undefined> {
  const askedAt = Date.now();
  try {
    const seen = await activities('Read the load and the target', 2000).lookAtLoad(
      subject,
      state.cursors,
      policy.every,
    );
    return Date.now() - askedAt > FRESH_MS ? undefined : seen;
  } catch (error) {
    if (isCancellation(error)) throw error;
    const fault = { fault: reasonOf(error) };
    return {
      readings: Object.fromEntries(subject.metrics.map(({ name }) => [name, fault])),
      cursors: {},
      holder: state.holder,
    };
  }
}

function decide(run: ScalerRun, time: number, seen: Look): Decision {
  const { plan, state } = run;
  const view = viewIn(seen);
  if (state.override && state.override.until <= Date.now()) {
    state.override = undefined;
    run.note('override ended', 'its time is up');
  }
  // A floor that we have raised hides a group's own, unless its platform keeps a record of that.
  if (plan.mode === 'scale' && view?.ownFloor !== undefined)
    state.ownFloor = view.floor ?? state.ownFloor ?? view.ownFloor;
  const limits = { floor: view?.floor ?? state.ownFloor, ceiling: view?.ceiling };
  // Recommendations follow on from each other, as if each had been carried out.
  const current = plan.mode === 'scale' ? view?.current : undefined;
  const decision = run.engine.decide({ time, readings: seen.readings, current, ...limits });

  noteReadings(state, plan.policy, seen, time);
  state.timeline = withMoment(
    state.timeline,
    time,
    decision,
    state.override?.replicas ?? decision.replicas,
    view?.current,
  );
  state.counts.decisions++;
  Object.assign(state, {
    cursors: seen.cursors,
    holder: seen.holder,
    target: view ?? state.target,
    left: view && { name: view.name, value: view.current },
  });
  return decision;
}

/** Gives what went wrong, if anything did. */
async function carryOut(run: ScalerRun, { replicas, wanted, limitedBy, reason }: Decision): Promise<Applied | string> {
  const { plan, state } = run;
  const { override } = state;
  const capped = !override && (limitedBy === 'max' || limitedBy === 'ceiling');
  const order = {
    replicas: Math.max(state.ownFloor ?? 0, override?.replicas ?? replicas),
    from: state.target?.current ?? 0,
    cappedFrom: capped ? wanted : undefined,
  };
  try {
    const applied = await activities('Set the replicas', 4000, {
      scheduleToCloseTimeout: FRESH_MS,
      cancellationType: 'WAIT_CANCELLATION_COMPLETED',
    }).applyScale(plan.subject, order);
    const { name, from, to } = applied;
    state.left = { name, value: to };
    state.target = state.target && { ...state.target, name, current: to };
    if (from === to) return applied;
    const change = run.note(
      to > from ? 'scaled out' : 'scaled in',
      `${name} from ${from} to ${to}: ${override ? `overridden by ${override.by}` : reason}`,
    );
    await tell(run, `scaled-${++state.counts.changes}`, {
      event: 'scaled',
      title: change.action,
      tone: 'plain',
      reason: change.reason,
    });
    return applied;
  } catch (error) {
    if (isCancellation(error)) throw error;
    // It may have landed all the same.
    state.left = undefined;
    return `the replicas could not be set: ${reasonOf(error)}`;
  }
}

async function raise(run: ScalerRun, troubles: string[], urgent: boolean): Promise<void> {
  const { state } = run;
  if (troubles.length > 0 && (urgent || state.troubles.length === 0)) run.note('failed', troubles.join('; '));
  if (troubles.length === 0 && state.troubles.length > 0) run.note('recovered', 'nothing is wrong');
  const alert = trackTrouble(state, troubles, urgent);
  if (!alert) return;
  const [title, tone] =
    alert.state === 'firing'
      ? (['the scaler is in trouble', 'bad'] as const)
      : (['the scaler is well again', 'good'] as const);
  const key = `trouble-${alert.n}`;
  await tell(run, `${key}_${alert.state}`, {
    event: 'scaling-trouble',
    title,
    tone,
    reason: alert.reason,
    alert: `${state.id}_${key}`,
    state: alert.state,
  });
}

/** Reads, decides and acts. `time` is the start of the step that the round stands for. */
export async function playRound(run: ScalerRun, time: number): Promise<void> {
  const { plan, state } = run;
  const roundAt = now();
  const seen = await look(run);
  if (!seen) return;
  const changed = driftIn(state, seen);
  // A floor that someone else has set is its owner's from then on.
  if (changed && state.ownFloor !== undefined) state.ownFloor = viewIn(seen)?.current;
  const decision = decide(run, time, seen);
  const acts = plan.mode === 'scale' && viewIn(seen) && (state.override ?? !state.paused) && !run.stopped;
  const drift = acts ? changed : undefined;
  const result = acts ? await carryOut(run, decision) : undefined;
  const [note, trouble] = typeof result === 'object' ? [result.note, result.cap] : [undefined, result];
  Object.assign(state, { latest: { ...decision, time, note }, roundAt });
  await raise(run, [...faultsIn(seen), drift ?? [], trouble ?? []].flat(), drift !== undefined);
}
