// The shadow phase: the candidate gets copies of live traffic, and no user gets its replies.
import { isCancellation } from '@temporalio/workflow';
import type { Subject } from '../../activities/metrics/provider.js';
import type { ShadowRequest } from '../../activities/shadow/activities.js';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { toFigures } from '../../src/common/format.js';
import { windowMs } from '../../src/release/moves.js';
import { copierName, mirrorOrder, recordsOf } from '../../src/release/shadow.js';
import type { Claim } from '../../src/release/state.js';
import type { StepStatus } from '../../src/release/status.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import { keep, noData, subjectOf, windowRequest } from './gate.js';
import type { Run } from './run.js';

/** A cluster that has never had a consumer group takes a moment to make room for one. */
const BEGIN_PATIENCE_MS = 8000;
const WATCH_MS = 180_000;

const mirroredSubject = ({ plan }: Run, claim: Claim): Subject => ({ ...subjectOf(plan, claim), mirrored: true });

export async function beginRecords(run: Run): Promise<void> {
  const settings = recordsOf(run.plan);
  if (!settings) return;
  run.state.baseline = [];
  const calls = activities('Preflight: find the end of the live topic', BEGIN_PATIENCE_MS);
  run.state.baseline = await calls.beginRecords(copierName(run.plan.service, run.state.id), settings);
}

/** A failure here leaves only a record of offsets behind, which no traffic depends on. */
export async function endRecords(run: Run): Promise<void> {
  const settings = recordsOf(run.plan);
  if (!settings || !run.state.baseline) return;
  try {
    await activities('Stop copying records', 0).endRecords(copierName(run.plan.service, run.state.id), settings);
  } catch (error) {
    if (isCancellation(error)) throw error;
    if (run.state.baseline.length > 0)
      run.note('warning', `the shadow's own offsets were not removed: ${reasonOf(error)}`);
  }
  run.state.baseline = undefined;
}

/** Only someone else's router needs watching. */
export async function beginWatch(run: Run, claim: Claim): Promise<void> {
  const { plan, state } = run;
  if (!plan.slots?.blind || state.watch || !mirrorOrder(plan, 0)) return;
  const baseline = await activities('See how the route does without a mirror', 10_000).readBaseline(
    mirroredSubject(run, claim),
  );
  if (!baseline)
    run.note('warning', 'stable shows no recent traffic, so a mirror that broke the route would not be noticed');
  state.watch = { baseline, until: Date.now() + plan.slots.settleMs + WATCH_MS };
}

/** Whether judging this step takes the whole window by itself. */
export const copiesRecords = ({ plan, step }: Run): boolean => step?.kind === 'shadow' && recordsOf(plan) !== undefined;

export async function judgeShadow(run: Run, claim: Claim, step: StepStatus): Promise<Ruling> {
  const { plan, state } = run;
  const { steps = [], maxMismatch = 0 } = plan.settings.shadow ?? {};
  const [percent, settings, length] = [step.percent ?? 0, recordsOf(plan), windowMs(plan.settings)];
  const request: ShadowRequest = {
    ...windowRequest(run),
    percent,
    steps: steps.length,
    baseline: state.watch && Date.now() < state.watch.until ? state.watch.baseline : undefined,
    requests: mirrorOrder(plan, percent) && { maxMismatch },
    records: settings && {
      name: copierName(plan.service, state.id),
      settings,
      baseline: state.baseline ?? [],
      windowMs: length,
    },
  };
  try {
    const calls = activities(`Judge ${run.stepName}`, 1000, lasting(settings ? length : 0));
    const { summary, mismatch, records, point, ...result } = await calls.judgeShadow(
      mirroredSubject(run, claim),
      request,
    );
    state.shadow = summary ?? state.shadow;
    step.records = records;
    const shadow = { percent, mismatch: mismatch && toFigures(mismatch, 3) };
    return keep(run, step, { ...result, point: point && { ...point, shadow } });
  } catch (error) {
    return noData(error);
  }
}
