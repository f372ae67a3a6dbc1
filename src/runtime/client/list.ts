import { workflowIdOf } from '../../release/names.js';
import type { Phase } from '../../release/status.js';
import { memoOf } from './look.js';
import type { Session } from './session.js';

export interface ReleaseListing {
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
export function listReleases(session: Session, { service, limit = 20 }: ListOptions): Promise<ReleaseListing[]> {
  const ofService = service === undefined ? '' : ` AND WorkflowId = ${JSON.stringify(workflowIdOf(service))}`;
  const query = `WorkflowType = "release" AND ExecutionStatus != "ContinuedAsNew"${ofService}`;
  return session.call(async ({ workflow }) => {
    const found: ReleaseListing[] = [];
    for await (const run of workflow.list({ query, pageSize: Math.min(limit, 500) })) {
      const memo = memoOf(run);
      if (!memo) continue;
      const terminated = run.status.name === 'TERMINATED';
      found.push({
        service: memo.service,
        version: memo.version,
        phase: terminated ? 'terminated' : memo.phase,
        weight: terminated ? null : memo.weight,
        by: memo.by,
        reason: memo.reason,
        startedAt: memo.startedAt,
        endedAt: run.closeTime?.toISOString(),
      });
      if (found.length >= limit) break;
    }
    return found;
  }, 30_000);
}
