// The runs on a task queue, as Prometheus metrics. Every worker of the queue gives the same.
import type { WorkflowExecutionInfo } from '@temporalio/client';
import { UNIT_MS } from '../../common/format.js';
import { monitorMetrics, type RunState, runMetrics, scalerMetrics } from './run-gauges.js';
import { type StandingKind, workflowIdOf } from '../../runs/names.js';
import { ask, memoAs } from '../client/runs.js';
import type { Session } from '../client/session.js';

const AT_ONCE = 10;
const MAX_LISTED = 2000;

/** The newest run of each workflow id. */
function newest(session: Session, condition: string): Promise<WorkflowExecutionInfo[]> {
  const query = `${condition} AND TaskQueue = ${JSON.stringify(session.settings.taskQueue)}`;
  return session.call(async ({ workflow }) => {
    const found = new Map<string, WorkflowExecutionInfo>();
    let left = MAX_LISTED;
    for await (const run of workflow.list({ query })) {
      if (run.startTime >= (found.get(run.workflowId) ?? run).startTime) found.set(run.workflowId, run);
      if (--left === 0) break;
    }
    return [...found.values()];
  });
}

async function statusesOf<Status>(session: Session, kind: StandingKind): Promise<Status[]> {
  const runs = await newest(session, `WorkflowType = "${kind}" AND ExecutionStatus = "Running"`);
  const statuses: Status[] = [];
  while (runs.length > 0) {
    // By id alone, since the run that was listed may have continued as new.
    const batch = runs
      .splice(0, AT_ONCE)
      .map(({ workflowId }) => ask<Status>(session, { workflowId, runId: '' }, 'status').catch(() => undefined));
    for (const status of await Promise.all(batch)) if (status) statuses.push(status);
  }
  return statuses;
}

/** From memos, so that it costs the workers nothing. A wave is shown by the release that leads it. */
async function statesOf(session: Session, kind: RunState['kind']): Promise<RunState[]> {
  const since = new Date(Date.now() - UNIT_MS.d).toISOString();
  const recent = `(ExecutionStatus = "Running" OR CloseTime > "${since}") AND ExecutionStatus != "ContinuedAsNew"`;
  return (await newest(session, `WorkflowType = "${kind}" AND ${recent}`)).flatMap((run) => {
    const memo = memoAs(kind, run);
    if (!memo || run.workflowId !== workflowIdOf(memo.service)) return [];
    const [name, weight] = memo.kind === 'drill' ? [memo.drill] : [memo.version, memo.weight];
    const isTerminated = run.status.name === 'TERMINATED';
    const phase = isTerminated ? 'terminated' : memo.phase;
    return {
      kind,
      service: memo.service,
      name,
      phase,
      weight: run.closeTime ? undefined : weight,
      endedAt: run.closeTime?.getTime(),
    };
  });
}

export const readRunMetrics = async (session: Session): Promise<string> =>
  runMetrics([...(await statesOf(session, 'release')), ...(await statesOf(session, 'drill'))]) +
  monitorMetrics(await statusesOf(session, 'monitor')) +
  scalerMetrics(await statusesOf(session, 'autoscale'));
