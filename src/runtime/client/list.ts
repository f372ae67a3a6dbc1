import type { WorkflowExecutionInfo } from '@temporalio/client';
import { workflowIdOf } from '../../release/names.js';
import type { Phase, ReleaseMemo } from '../../release/status.js';
import { memoOf } from './look.js';
import type { Session } from './session.js';

export interface ReleaseListing {
  id: string;
  service: string;
  version: string;
  phase: Phase | 'terminated';
  /** Null after a termination, which leaves the run no chance to record it. */
  weight: number | null;
  by: string;
  reason?: string;
  startedAt: string;
  endedAt?: string;
}

export interface ListOptions {
  service?: string;
  /** Defaults to 20. */
  limit?: number;
}

/** From memos, so it needs neither a worker nor search attributes. Running releases come first, then the newest. */
export function runsOf(
  session: Session,
  { service, limit = 20 }: ListOptions,
  wanted: (memo: ReleaseMemo) => boolean = () => true,
): Promise<{ run: WorkflowExecutionInfo; memo: ReleaseMemo }[]> {
  const ofService = service === undefined ? '' : ` AND WorkflowId = ${JSON.stringify(workflowIdOf(service))}`;
  const query = `WorkflowType = "release" AND ExecutionStatus != "ContinuedAsNew"${ofService}`;
  return session.call(async ({ workflow }) => {
    const found = [];
    for await (const run of workflow.list({ query, pageSize: 100 })) {
      const memo = memoOf(run);
      if (memo && wanted(memo)) found.push({ run, memo });
      if (found.length >= limit) break;
    }
    return found;
  }, 30_000);
}

export async function listReleases(session: Session, options: ListOptions): Promise<ReleaseListing[]> {
  return (await runsOf(session, options)).map(
    ({ run, memo: { id = run.runId, service, version, phase, weight, by, reason, startedAt } }) => ({
      id,
      service,
      version,
      ...(run.status.name === 'TERMINATED' ? { phase: 'terminated', weight: null } : { phase, weight }),
      by,
      reason,
      startedAt,
      endedAt: run.closeTime?.toISOString(),
    }),
  );
}
