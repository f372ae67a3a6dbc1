// A schedule adds a time to the id of what it starts, so a drill that it started itself would not hold its service.

import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { ApplicationFailure, executeChild, workflowInfo } from '@temporalio/workflow';
import { memoOfDrill } from '../../src/availability/drill/status.js';
import { formatDuration } from '../../src/common/format.js';
import { drillPlanText, drillSummary } from '../../src/report/drill.js';
import { workflowIdOf } from '../../src/runs/names.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { reasonOf, requirePlan } from '../shared/activities.js';
import { now } from '../shared/visibility.js';
import { drill } from './drill.js';
import { tell } from './notices.js';

const DUE = { name: 'TemporalScheduledStartTime', type: 'DATETIME' } as const;

/** Fails only if the drill did, and the schedule then pauses: what has just broken is not broken again next week. */
export async function drillLauncher(plan: DrillPlan): Promise<string> {
  const { schedule } = requirePlan(plan, 'drill', () => plan.settings);
  const { typedSearchAttributes, startTime, runId } = workflowInfo();
  const skip = async (why: string): Promise<string> => {
    await tell(plan, runId, 'not-started', why);
    return `skipped: ${why}`;
  };
  // The schedule's own window covers an outage of Temporal, and this one of the workers.
  const late = Date.now() - (typedSearchAttributes.get(DUE) ?? startTime).getTime();
  if (late > (schedule?.maxDelay ?? 0)) return skip(`it would have started ${formatDuration(late)} late`);

  try {
    const { reason } = await executeChild(drill, {
      workflowId: workflowIdOf(plan.service),
      args: [plan],
      memo: { ...memoOfDrill(plan, now()) },
      parentClosePolicy: 'ABANDON',
      staticSummary: drillSummary(plan),
      staticDetails: drillPlanText(plan),
    });
    return `passed: ${reason}`;
  } catch (error) {
    if (error instanceof WorkflowExecutionAlreadyStartedError)
      return skip('a release or another drill holds the service');
    const { cause } = error as { cause?: unknown };
    if (cause instanceof ApplicationFailure && (cause.type === 'not-started' || cause.type === 'inconclusive'))
      return reasonOf(error);
    throw error;
  }
}
