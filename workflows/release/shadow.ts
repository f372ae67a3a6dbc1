// The activities of the shadow phase, in which the candidate gets copies of live requests or of a stream's records.

import type { MetricsTarget } from '../../activities/metrics/provider.js';
import type { ShadowRequest } from '../../activities/shadow/window.js';
import { acceptedDifferences } from '../../src/release/acceptance.js';
import { copierName, mirrorOrder, recordSettingsOf, replayOrder } from '../../src/release/shadow.js';
import { slotWith } from '../../src/release/slots.js';
import { windowMs } from '../../src/release/timing.js';
import { beginMirrorCheck, setShadowOffsets } from '../../src/release/transitions/evidence.js';
import { activities, reasonOf } from '../shared/activities.js';
import { unlessCancelled } from '../shared/cancellation.js';
import { metricsTargetOf, windowRequest } from './gate.js';
import type { ReleaseRun } from './run.js';

/** A cluster that has never had a consumer group takes a moment to set itself up for one. */
const BEGIN_COPYING_RETRY_BUDGET_MS = 8000;
const BASELINE_RETRY_BUDGET_MS = 10_000;
/** How long a new mirror is checked for harm to stable's own traffic. */
const MIRROR_CHECK_MS = 180_000;

export const mirroredTarget = ({ plan, claim }: ReleaseRun): MetricsTarget => ({
  ...metricsTargetOf(plan, claim),
  mirrored: true,
});

/** Fixes the offsets from which records will be copied, if the plan copies any. */
export async function prepareCopyingRecords(run: ReleaseRun): Promise<void> {
  const settings = recordSettingsOf(run.plan);
  if (!settings) return;
  // The activity may store offsets and then fail, so there is something to remove from now on.
  run.apply(setShadowOffsets, []);
  const calls = activities('Preflight: find the end of the live topic', BEGIN_COPYING_RETRY_BUDGET_MS);
  const offsets = await calls.beginRecords(copierName(run.plan.service, run.state.id), settings);
  run.apply(setShadowOffsets, offsets);
}

/** Removes the copier's offsets. A failure is only a warning, since no traffic depends on them. */
export async function stopCopyingRecords(run: ReleaseRun): Promise<void> {
  const settings = recordSettingsOf(run.plan);
  const { id, shadowOffsets } = run.state;
  if (!settings || !shadowOffsets) return;
  await unlessCancelled(
    () => activities('Stop copying records', 0).endRecords(copierName(run.plan.service, id), settings),
    (error) => {
      if (shadowOffsets.length > 0)
        run.note('warning', `the shadow's own offsets were not removed: ${reasonOf(error)}`);
    },
  );
  run.apply(setShadowOffsets, undefined);
}

/**
 * Measures stable's traffic before the first mirror is set, so that a mirror which breaks the route is noticed. Only a
 * third party's router needs this check.
 */
export async function readMirrorBaseline(run: ReleaseRun): Promise<void> {
  const { plan } = run;
  if (!plan.slots?.blind || run.currentStep?.replay || run.state.mirrorCheck || !mirrorOrder(plan, 0)) return;
  const calls = activities('See how the route does without a mirror', BASELINE_RETRY_BUDGET_MS);
  const baseline = await calls.readBaseline(mirroredTarget(run));
  if (!baseline) {
    run.note('warning', 'stable shows no recent traffic, so a mirror that broke the route would not be noticed');
  }
  run.apply(beginMirrorCheck, baseline, Date.now() + plan.slots.settleMs + MIRROR_CHECK_MS);
}

/**
 * Whether the step in progress copies records, or replays a file. The activity that judges it then sends for a whole
 * window.
 */
export function sendsFromWorker({ plan, currentStep }: ReleaseRun): boolean {
  if (currentStep?.replay) return plan.settings.replay?.file !== undefined;
  return currentStep?.kind === 'shadow' && recordSettingsOf(plan) !== undefined;
}

/** Whether a new mirror is still being checked for harm to stable's own traffic. */
export const isCheckingMirror = ({ state, currentStep }: ReleaseRun): boolean =>
  currentStep?.kind === 'shadow' && Date.now() < (state.mirrorCheck?.until ?? 0);

function replayRequest(run: ReleaseRun): ShadowRequest {
  const { plan, claim } = run;
  const { file, backends, rate = 0, maxMismatch = 0 } = plan.settings.replay ?? {};
  const urlsOf = (upstream: string[]): string[] => {
    const slot = plan.slots && slotWith(plan.slots, upstream);
    return backends && slot !== undefined ? [backends[slot]] : upstream;
  };
  const settings = replayOrder(plan)?.settings;
  const sides = { stable: urlsOf(claim.stable.upstream), candidate: urlsOf(run.candidate) };
  const order = file && settings ? { file, settings, rate, windowMs: windowMs(plan.settings), ...sides } : undefined;
  return { ...windowRequest(run), percent: 0, steps: 1, requests: { maxMismatch }, replay: { file: order } };
}

export function shadowRequest(run: ReleaseRun): ShadowRequest {
  const accepted = run.state.accepted && acceptedDifferences(run.state);
  if (run.currentStep?.replay) return { ...replayRequest(run), accepted };
  const { plan } = run;
  const { id, mirrorCheck, shadowOffsets = [] } = run.state;
  const { steps = [], maxMismatch = 0 } = plan.settings.shadow ?? {};
  const percent = run.currentStep?.percent ?? 0;
  const recordSettings = recordSettingsOf(plan);
  return {
    ...windowRequest(run),
    accepted,
    percent,
    steps: steps.length,
    // A percentage that a person has set is kept, however little it copies.
    mayPassOver: run.nextStep?.kind === 'shadow' && !recordSettings && steps.includes(percent),
    baseline: isCheckingMirror(run) ? mirrorCheck?.baseline : undefined,
    requests: mirrorOrder(plan, percent) && { maxMismatch },
    records: recordSettings && {
      name: copierName(plan.service, id),
      settings: recordSettings,
      baseline: shadowOffsets,
      windowMs: windowMs(plan.settings),
    },
  };
}
