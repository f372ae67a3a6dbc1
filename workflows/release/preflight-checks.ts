// What can be known of a release before anything is changed. Preflight, a dry run and waves all begin with it.
import { ApplicationFailure, patched } from '@temporalio/workflow';
import { sameMembers } from '../../src/common/lists.js';
import { mirrorOrder, recordsOf } from '../../src/release/shadow.js';
import { candidateSlot } from '../../src/release/splits.js';
import type { Claim } from '../../src/release/state.js';
import type { Rehearsal } from '../../src/release/status.js';
import { FAILURES } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { activities, reasonOf, targetOf } from '../shared/activities.js';
import { rehearseAlerts } from './alerts.js';
import { subjectOf } from './gate.js';
import { checkObjectives } from './objectives.js';

/** Long enough for the guard of a release that was just terminated to let go of the route. */
const PATIENCE_MS = 4000;

export interface Survey {
  claim: Claim;
  /** As when CI repeats a job that succeeded. */
  alreadyStable: boolean;
  warnings: string[];
}

function refuse(why: string): never {
  throw ApplicationFailure.nonRetryable(why, FAILURES.badInput);
}

/** With fixed slots, the candidate is the one that is not stable. */
function withCandidate({ slots, candidate }: ReleasePlan, claim: Claim): Claim {
  const { upstream, version } = claim.stable;
  if (slots) {
    const idle = slots.backends.filter((backend) => !upstream.includes(backend));
    if (idle.length === 1 && upstream.length === 1) return { ...claim, candidate: idle };
    refuse(`stable is at ${upstream.join(', ')}, and must be at one of the backends ${slots.backends.join(' and ')}`);
  }
  const shared = candidate.find((origin) => upstream.includes(origin));
  return shared
    ? refuse(`${shared} is already stable${version ? `, as ${version}` : ''}; the candidate must run elsewhere`)
    : claim;
}

/** Whatever would fail only later, with traffic already moved, fails now. */
async function checkSetup(plan: ReleasePlan, claim: Claim): Promise<string[]> {
  const { metrics, notify, settings, shadowOnly, slots } = plan;
  const warnings: string[] = [];
  if (settings.webhooks.length + notify.length > 0) {
    await activities('Preflight: check the secrets', PATIENCE_MS).checkEndpoints(settings.webhooks, notify);
  }
  if (plan.format > 1) {
    const mirrors = (settings.shadow?.steps ?? []).flatMap((percent) => mirrorOrder(plan, percent) ?? []);
    const { steps, sticky, target } = settings.canary;
    const needs = shadowOnly
      ? ({ weights: [0], sticky: 'none', mirrors } as const)
      : { weights: steps, sticky, target, mirrors };
    warnings.push(
      ...(await activities('Preflight: check what the router can do', PATIENCE_MS).checkRouter(targetOf(plan), {
        ...needs,
        weights: [...needs.weights],
      })),
    );
  }
  const records = recordsOf(plan);
  if (records) await activities('Preflight: check the topics', PATIENCE_MS).checkRecords(plan.service, records);
  // Even the gateway's own counts may be unable to give what `gate.endpoints` needs.
  if (!metrics && !settings.gate.endpoints) return warnings;
  if (shadowOnly && !slots?.blind && !settings.gate.endpoints) {
    if (!patched('signals-in-shadow')) return warnings;
    const calls = activities('Preflight: run the custom queries', PATIENCE_MS);
    return [...warnings, ...(await calls.checkSignals(subjectOf(plan, claim)))];
  }
  return [
    ...warnings,
    ...(await activities('Preflight: run every query', PATIENCE_MS).checkMetrics(subjectOf(plan, claim))),
  ];
}

/** Stable's health is not checked: a broken stable must not block its own fix. */
async function surveyRoute(plan: ReleasePlan): Promise<Survey> {
  const { version, candidate, image, slots } = plan;
  const found = await activities('Preflight: read the router', PATIENCE_MS).inspectRouter(targetOf(plan));
  const sameVersion = found.stable.version === version;
  if (sameVersion && !image && (slots || sameMembers(found.stable.upstream, candidate))) {
    return { claim: found, alreadyStable: true, warnings: [] };
  }
  const claim = withCandidate(plan, found);
  if (!image) return { claim, alreadyStable: false, warnings: await checkSetup(plan, claim) };

  const calls = activities('Preflight: check the workload', PATIENCE_MS);
  const { size, image: running, epoch, warnings } = await calls.checkWorkload(targetOf(plan), claim.stable, image);
  if (sameVersion && running === image) return { claim: found, alreadyStable: true, warnings: [] };
  // A route that was made anew has forgotten its epoch.
  const sized = { ...claim, size, epoch: Math.max(claim.epoch, epoch + 1) };
  return { claim: sized, alreadyStable: false, warnings: [...warnings, ...(await checkSetup(plan, sized))] };
}

export async function survey(plan: ReleasePlan): Promise<Survey> {
  const found = await surveyRoute(plan);
  if (found.alreadyStable) return found;
  const { budgets, warnings } = await checkObjectives(plan);
  return { ...found, claim: { ...found.claim, budgets }, warnings: [...found.warnings, ...warnings] };
}

async function rehearseOne(plan: ReleasePlan): Promise<Rehearsal> {
  const { claim, alreadyStable, warnings } = await survey(plan);
  const alerts = alreadyStable ? undefined : await rehearseAlerts(plan);
  return {
    wave: plan.wave?.name,
    stable: claim.stable,
    candidate: candidateSlot(plan, claim).upstream,
    size: claim.size,
    budgets: claim.budgets,
    ignoredAlerts: alerts?.ignored,
    alreadyStable,
    warnings: [...warnings, ...(alerts?.warnings ?? [])],
  };
}

/** Surveys every wave, or the one release. A failure names its wave. */
export async function rehearse(plan: ReleasePlan): Promise<Rehearsal[]> {
  const rehearsals: Rehearsal[] = [];
  for (const one of plan.waves ?? [plan]) {
    const rehearsal = await rehearseOne(one).catch((error: unknown) => {
      const cause = (error as { cause?: unknown }).cause ?? error;
      if (!one.wave || !(cause instanceof ApplicationFailure)) throw error;
      throw ApplicationFailure.nonRetryable(`wave ${one.wave.name}: ${reasonOf(error)}`, cause.type);
    });
    rehearsals.push(rehearsal);
  }
  return rehearsals;
}

/** A dry run. It is a workflow so that it is the worker's access which is checked, and not the caller's. */
export const releaseCheck = (plan: ReleasePlan): Promise<Rehearsal[]> => rehearse(plan);
