import { ApplicationFailure, CancellationScope, isCancellation, sleep } from '@temporalio/workflow';
import { masksOf } from '../../src/availability/drill/evidence.js';
import { namesOf } from '../../src/availability/drill/rounds.js';
import type { Aim } from '../../src/availability/drill/status.js';
import { doubtOf, excessOf } from '../../src/availability/drill/verdict.js';
import { isDown } from '../../src/availability/health.js';
import { formatDuration, formatSetting } from '../../src/common/format.js';
import { FAILURES } from '../../src/runs/names.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { activities, failedWith, lasting, reasonOf } from '../shared/activities.js';
import { briefGuard } from './guard.js';
import { tell } from './notices.js';
import { stopIfBreached } from './probes.js';
import type { DrillRun } from './run.js';
import { faultTarget, hookTimeout, undo } from './undo.js';

/** Long enough for the guard of a run that was just terminated to clear up. */
const PATIENCE_MS = 4000;
const LOOKS = 60;

/** Chooses the victims, and checks all that can be checked without changing anything. */
export async function aim(plan: DrillPlan): Promise<Aim[]> {
  const aims: Aim[] = [];
  for (const i of plan.settings.fault.keys()) {
    aims.push(
      await activities('Preflight: choose the targets', PATIENCE_MS).aimFault(faultTarget(plan, 'preflight', i)),
    );
  }
  const excess = excessOf(plan, aims);
  if (excess) throw ApplicationFailure.nonRetryable(excess, FAILURES.badInput);
  if (plan.notify.length > 0)
    await activities('Preflight: check the secrets', PATIENCE_MS).checkEndpoints([], plan.notify);

  const { names, all } = masksOf(plan);
  const { components } = await activities('Preflight: run the probes', PATIENCE_MS, lasting(60_000)).runProbes(
    plan.probes,
  );
  const down = components.find((one) => isDown(one) && namesOf(names, all).includes(one.name));
  if (down)
    throw ApplicationFailure.nonRetryable(`no steady state: ${down.name}: ${down.detail}`, FAILURES.unavailable);
  return aims;
}

export async function inject(run: DrillRun): Promise<void> {
  const { plan } = run;
  const what = run.shots.map((shot) => shot.aim.what).join('; ');
  run.notices.push(
    tell(plan, run.id, 'started', `Started by ${plan.by}, for ${formatSetting(plan.settings.duration)}: ${what}`),
  );
  for (const [i, shot] of run.shots.entries()) {
    run.throwIfStopped();
    run.show(shot.aim.what, 'injecting');
    const target = faultTarget(plan, run.id, i);
    // Once, and to its end: an undo must never overtake the fault that it is for.
    await CancellationScope.nonCancellable(async () => {
      await briefGuard(run, run.shots.with(i, { ...shot, state: 'injecting', firedAt: Date.now() }));
      Object.assign(shot, { state: 'injecting', firedAt: Date.now() });
      const options = { ...lasting(hookTimeout(target)), scheduleToStartTimeout: 10_000 };
      try {
        run.evidence.injections.push(await activities('Inject the fault', 0, options).injectFault(target, shot.aim));
        shot.state = 'injected';
        run.note('injected', shot.aim.what);
      } catch (error) {
        // Only a hook's refusal is sure to have changed nothing.
        if (!shot.aim.radius && failedWith(error, 'refused')) shot.state = 'refused';
        throw error;
      } finally {
        await briefGuard(run).catch(() => undefined);
      }
    });
  }
  run.throwIfStopped();
}

/** A look that fails proves nothing. A fault that has gone ends the drill. */
async function tend(run: DrillRun): Promise<void> {
  const { plan, evidence } = run;
  const looks = run.shots.map(async ({ aim: aimed }, i) => {
    if (!aimed.radius) return;
    try {
      const state = await activities('Renew and check the fault', 0).tendFault(faultTarget(plan, run.id, i), aimed);
      evidence.states[i] = { ...state, tookHold: state.tookHold || evidence.states[i]?.tookHold === true };
    } catch (error) {
      if (isCancellation(error) || failedWith(error, 'lapsed')) throw error;
      run.show(`the fault could not be checked: ${reasonOf(error)}`);
    }
  });
  await Promise.all(looks);
}

export async function holdFaults(run: DrillRun): Promise<void> {
  const { duration, lease } = run.plan.settings;
  const [endsAt, pause] = [Date.now() + duration, Math.min(lease / 3, Math.max(1000, duration / LOOKS))];
  run.show('waiting for proof that the fault has taken hold', 'fault');
  for (let proved = false; Date.now() < endsAt; ) {
    await sleep(Math.ceil(Math.min(pause, endsAt - Date.now())), { summary: 'Watch the service under the fault' });
    await tend(run);
    stopIfBreached(run);
    run.throwIfStopped();
    if (!proved && !doubtOf(run.plan, run.evidence)) {
      proved = true;
      run.note('took hold', 'the fault is having its effect');
    }
    if (proved) run.show(`the fault ends in ${formatDuration(Math.max(0, endsAt - Date.now()))}`);
  }
}

/** Undoes all at once, so that one that hangs keeps no other in place. Gives why one could not be, if so. */
export async function undoFaults(run: DrillRun): Promise<string | undefined> {
  const { plan, evidence } = run;
  run.show('undoing the fault', 'undoing');
  const troubles = await Promise.all(
    run.shots.map(async (shot, i) => {
      const result = await undo(plan, run.id, shot, i, (why, attempt) => {
        if (attempt <= 3) run.note('retrying undo', why);
        run.show(`the undo is not confirmed yet, and is being tried again: ${why}`);
      });
      if (!result || 'trouble' in result) return result?.trouble;
      // The fault was there until the last undo, but it may have been fading since the first.
      evidence.undoneAt = Math.min(evidence.undoneAt ?? Infinity, result.from);
      if (result.state) evidence.states[i] = result.state;
      shot.state = 'undone';
      run.note('undone', shot.aim.what);
      return undefined;
    }),
  );
  return troubles.find(Boolean);
}
