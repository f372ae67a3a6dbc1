import { activityInfo, getClient } from '@temporalio/activity';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { WorkflowNotFoundError } from '@temporalio/common';
import type { MonitorStatus } from '../src/availability/monitor/status.js';
import type { ReleaseReport } from '../src/release/status.js';
import { standingIdOf } from '../src/runs/names.js';

/** What a workflow cannot learn about runs by itself. */
export interface RunActivities {
  /** Whether the chain of runs that began with `firstRunId` is still going. */
  isStillRunning(workflowId: string, firstRunId: string): Promise<boolean>;
  /** The report of a run that was terminated, and so has none of its own. */
  readReport<Report = ReleaseReport>(workflowId: string, runId: string): Promise<Report>;
  /** The status of a service's monitor, if one is running. */
  readMonitor(service: string): Promise<MonitorStatus | undefined>;
  /** The identity that Temporal recorded for the sender of the nth signal of a name, in the calling run. */
  identifySenders(signals: { name: string; nth: number }[]): Promise<string[]>;
}

/** The latest run with this id, if there is one. */
export async function describeRun(
  workflowId: string,
): Promise<(WorkflowExecutionDescription & { open: boolean }) | undefined> {
  try {
    const run = await getClient().workflow.getHandle(workflowId).describe();
    return { ...run, open: run.status.name === 'RUNNING' || run.status.name === 'CONTINUED_AS_NEW' };
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  }
}

export const runActivities: RunActivities = {
  async isStillRunning(workflowId, firstRunId) {
    const run = await describeRun(workflowId);
    return run?.open === true && run.memo?.id === firstRunId;
  },

  readReport: (workflowId, runId) => getClient().workflow.getHandle(workflowId, runId).query('report'),

  async readMonitor(service) {
    const id = standingIdOf(service, 'monitor');
    return (await describeRun(id))?.open ? getClient().workflow.getHandle(id).query('status') : undefined;
  },

  async identifySenders(signals) {
    const { workflowId = '', runId } = activityInfo().workflowExecution ?? {};
    const { events } = await getClient().workflow.getHandle(workflowId, runId).fetchHistory();
    const sent = (events ?? []).flatMap((event) => event.workflowExecutionSignaledEventAttributes ?? []);
    return signals.map(({ name, nth }) => sent.filter(({ signalName }) => signalName === name)[nth]?.identity ?? '');
  },
};
