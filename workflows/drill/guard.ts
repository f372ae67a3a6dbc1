// Terminating a workflow runs none of its code. So each drill has a child that outlives it, and undoes it.
import {
  CancellationScope,
  condition,
  defineSignal,
  getExternalWorkflowHandle,
  isCancellation,
  setHandler,
  sleep,
  startChild,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import type { DrillGuardResult, DrillReport } from '../../src/availability/drill/status.js';
import { isDown, whyDown } from '../../src/availability/health.js';
import { formatSetting, UNIT_MS } from '../../src/common/format.js';
import { workflowIdOf } from '../../src/runs/names.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { shieldTidying } from '../sdk-workarounds/cancellation-flag.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import { tell } from './notices.js';
import type { DrillRun, Shot } from './run.js';
import { faultTarget, hookTimeout, undo } from './undo.js';

const RECOVERY_LOOKS = 100;
const LONGEST_PAUSE_MS = 15 * UNIT_MS.m;

const brief = defineSignal<[Shot[]]>('brief');
const dismiss = defineSignal('dismiss');

async function unrecovered({ probes, settings: { expect } }: DrillPlan): Promise<string | undefined> {
  const { runProbes } = activities('Check that the service has recovered', 10_000, lasting(UNIT_MS.m));
  for (
    const deadline = Date.now() + expect.recoverWithin;
    ;
    await sleep(Math.max(1000, expect.recoverWithin / RECOVERY_LOOKS))
  ) {
    const why = await runProbes(probes).then((health) => isDown(health) && whyDown(health), reasonOf);
    if (!why) return undefined;
    if (Date.now() >= deadline)
      return `not recovered within ${formatSetting(expect.recoverWithin)} of the undo: ${why}`;
  }
}

/** Goes on trying for a day, whatever the error: a permission or a worker's flag may be put right meanwhile. */
async function keepTrying(plan: DrillPlan, id: string, shots: Shot[]): Promise<void> {
  const giveUpAt = Date.now() + UNIT_MS.d;
  async function insist({ aim, state }: Shot, i: number): Promise<string | undefined> {
    if (!state.startsWith('inject')) return undefined;
    const target = faultTarget(plan, id, i);
    const calls = activities('Keep trying to undo the fault', 0, lasting(hookTimeout(target)));
    for (let pause = 5000; ; pause = Math.min(LONGEST_PAUSE_MS, 1.5 * pause)) {
      const why = await calls.undoFault(target, aim).then(() => undefined, reasonOf);
      if (!why || Date.now() >= giveUpAt) return why;
      await sleep(Math.round(pause), { summary: 'Wait to try the undo again' });
    }
  }
  const why = (await Promise.all(shots.map(insist))).find(Boolean);
  if (why) await tell(plan, `${id}-guard`, 'not-restored', `after a day, the undo is no longer tried: ${why}`);
}

async function takeOver(plan: DrillPlan, id: string, shots: Shot[]): Promise<DrillGuardResult> {
  const results = await Promise.all(shots.map((shot, i) => undo(plan, id, shot, i, () => undefined)));
  const troubles = results.map((result) => (result && 'trouble' in result ? result.trouble : undefined));
  const trouble = troubles.find(Boolean) ?? (results.some(Boolean) ? await unrecovered(plan) : undefined);
  await tell(
    plan,
    id,
    trouble ? 'not-restored' : 'inconclusive',
    trouble ?? "the drill's workflow had ended, so its guard undid the fault",
  );
  // The report is a courtesy. Without it, the outcome is still known.
  const report = await activities('Keep the report', 2000)
    .readReport<DrillReport>(workflowIdOf(plan.service), id)
    .catch(() => undefined);
  if (trouble) upsertMemo({ notRestored: trouble });
  await keepTrying(
    plan,
    id,
    shots.map((shot, i) => (troubles[i] ? shot : { ...shot, state: 'undone' })),
  );
  return { trouble, report };
}

export async function drillGuard(plan: DrillPlan, id: string): Promise<DrillGuardResult> {
  shieldTidying();
  let shots: Shot[] = [];
  let dismissed = false;
  const description = 'Sent by the drill itself';
  setHandler(
    brief,
    (latest) => {
      if (Array.isArray(latest)) shots = latest;
    },
    { description },
  );
  setHandler(
    dismiss,
    () => {
      dismissed = true;
    },
    { description },
  );

  // Temporal cancels the guard when the drill closes.
  await condition(() => dismissed).catch((error: unknown) => {
    if (!isCancellation(error)) throw error;
  });
  return CancellationScope.nonCancellable(() =>
    dismissed ? keepTrying(plan, id, shots).then(() => ({})) : takeOver(plan, id, shots),
  );
}

/** Registers the undo. Nothing is injected before Temporal holds it. */
export async function postGuard(run: DrillRun): Promise<void> {
  const guard = `${workflowInfo().workflowId}/guard/${run.id}`;
  // A cancelled drill undoes itself, and needs its guard until it has.
  await CancellationScope.nonCancellable(async () => {
    const child = await startChild(drillGuard, {
      workflowId: guard,
      args: [run.plan, run.id],
      parentClosePolicy: 'REQUEST_CANCEL',
      staticSummary: 'Guard: undoes the fault if this drill is terminated',
    });
    const gone = (): void => {
      run.guard = undefined;
    };
    run.guard = guard;
    child.result().then(gone, gone);
    upsertMemo({ guard });
  });
}

/** Throws if the guard has gone. */
export async function briefGuard(run: DrillRun, shots = run.shots): Promise<void> {
  if (!run.guard) throw new Error('its guard has ended');
  await getExternalWorkflowHandle(run.guard).signal(brief, shots);
}

export async function dismissGuard(run: DrillRun): Promise<void> {
  const { guard, shots } = run;
  if (!guard) return;
  // A signal fails only when the guard has already ended.
  await briefGuard(run)
    .then(() => getExternalWorkflowHandle(guard).signal(dismiss))
    .catch(() => undefined);
  if (shots.some(({ state }) => state.startsWith('inject'))) return;
  // Or the finished drill would show its guard as running for ever.
  await condition(() => !run.guard, '3s', { summary: 'Let the guard finish' });
}
