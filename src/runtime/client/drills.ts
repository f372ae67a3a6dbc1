import { type WorkflowExecutionDescription, WorkflowNotFoundError } from '@temporalio/client';
import {
  type DrillGuardResult,
  type DrillMemo,
  type DrillOutcome,
  type DrillReport,
  type DrillStatus,
  withoutTimeline,
} from '../../availability/drill/status.js';
import { SlipwayError } from '../../common/errors.js';
import type { Command } from '../../release/commands.js';
import { workflowIdOf } from '../../runs/names.js';
import { type FollowOptions, followWith, type Sighting } from './follow.js';
import { ask, latestRun, memoAs, noSuchRun, reportLeftBy, resultOf } from './runs.js';
import type { Session } from './session.js';

function recorded(run: WorkflowExecutionDescription): DrillStatus {
  const { service, drill, phase, startedAt, reason = 'as last recorded' } = memoAs('drill', run) as DrillMemo;
  return { kind: 'drill', service, drill, phase, reason, id: run.runId, startedAt, faults: [], audit: [] };
}

function ended(status: DrillStatus, endedAt: Date | undefined, outcome: DrillOutcome, reason: string): DrillStatus {
  const at = (endedAt ?? new Date()).toISOString();
  const entry = { n: (status.audit.at(-1)?.n ?? 0) + 1, at, action: outcome, by: 'slipway', reason };
  const faults = status.faults.map((fault) =>
    fault.state === 'injected' && outcome !== 'not-restored' ? { ...fault, state: 'undone' as const } : fault,
  );
  return { ...status, outcome, phase: outcome, reason, endedAt: at, faults, audit: [...status.audit, entry] };
}

/** A drill that was terminated has no report of its own. Its guard knows how things ended. */
async function askGuard(
  session: Session,
  run: WorkflowExecutionDescription,
  why: string,
): Promise<Sighting<DrillStatus>> {
  const guardId = memoAs('drill', run)?.guard;
  if (!guardId) return { status: ended(recorded(run), run.closeTime, 'not-started', why) };
  const guard = await session.describe(guardId);
  if (guard?.status.name === 'RUNNING') {
    const live = await ask<DrillStatus>(session, run, 'report');
    const stuck = guard.memo?.notRestored;
    if (stuck) return { status: ended(live ?? recorded(run), undefined, 'not-restored', `${why}; ${stuck}`) };
    const status = { ...(live ?? recorded(run)), outcome: undefined, phase: 'undoing' as const, reason: why };
    return { status, unattended: live ? undefined : { taskQueue: run.taskQueue } };
  }
  const { trouble, report } =
    guard?.status.name === 'COMPLETED'
      ? await resultOf<DrillGuardResult>(session, guard)
      : { trouble: 'its guard has ended too', report: undefined };
  if (report?.outcome) return { status: report };
  const [outcome, reason] = trouble
    ? (['not-restored', `${why}; ${trouble}`] as const)
    : (['inconclusive', `the drill was interrupted: ${why}`] as const);
  return { status: ended(report ?? recorded(run), guard?.closeTime, outcome, reason) };
}

/** Where a drill stands. Without `id`, the latest of the service. A finished one needs no worker. */
export async function lookAtDrill(
  session: Session,
  service: string,
  id?: string,
  query = 'status',
): Promise<Sighting<DrillStatus>> {
  const run = id ? await session.describe(workflowIdOf(service), id) : await latestRun(session, service, 'drill');
  if (!run || !memoAs('drill', run)) throw noSuchRun(session, `drill ${id}`, service);
  if (run.status.name !== 'RUNNING') {
    const left = await reportLeftBy<DrillStatus>(session, run);
    const final = typeof left === 'string' ? await askGuard(session, run, left) : { status: left };
    return query === 'report' ? final : { ...final, status: withoutTimeline(final.status) };
  }
  const status = await ask<DrillStatus>(session, run, query);
  if (!status) return { status: recorded(run), unattended: { taskQueue: run.taskQueue } };
  if (!status.outcome) return { status };
  // An outcome is shown only once the run has closed, so that whoever acts on it finds the service free.
  const phase = status.outcome === 'not-started' ? 'preflight' : 'recovering';
  const audit = status.audit.filter(({ action }) => action !== status.outcome);
  return { status: { ...status, outcome: undefined, phase, audit } };
}

export async function readDrillReport(session: Session, service: string, id?: string): Promise<DrillReport> {
  const { status, unattended } = await lookAtDrill(session, service, id, 'report');
  if (unattended) throw session.noWorker('A drill that has not ended needs one for its report.', unattended.taskQueue);
  return { limits: {}, timeline: [], ...status };
}

export const followDrill = (
  session: Session,
  service: string,
  options: FollowOptions<DrillStatus>,
): Promise<DrillStatus> => followWith(session, 'drill', (id) => lookAtDrill(session, service, id), options);

/** By signal, which Temporal keeps even when no worker is alive. Returns once the fault is undone. */
export async function abortDrill(session: Session, service: string, { by, reason }: Command): Promise<DrillStatus> {
  const { workflowId, runId } = await latestRun(session, service, 'drill');
  await session
    .call(({ workflow }) => workflow.getHandle(workflowId, runId).signal('abort', { by, reason }))
    .catch((error: unknown) => {
      // A clean-up step in CI may ask for what has already happened.
      if (!(error instanceof WorkflowNotFoundError)) throw error;
    });
  const until = ({ phase, faults }: DrillStatus): boolean =>
    phase === 'recovering' && !faults.some(({ state }) => state === 'injected');
  return followDrill(session, service, { id: runId, until }).catch((error: unknown) => {
    if (!(error instanceof SlipwayError)) throw error;
    throw new SlipwayError(error.code, `The abort is recorded, but not yet carried out. ${error.message}`);
  });
}
