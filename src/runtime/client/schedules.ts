import { ScheduleAlreadyRunning, ScheduleNotFoundError, type ScheduleOptions } from '@temporalio/client';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { drillSummary } from '../../report/drill-text.js';
import { scheduleIdOf } from '../../runs/names.js';
import type { DrillPlan } from '../../spec/plan/drill.js';
import { dryRun } from './dry-run.js';
import { grpcErrorOf, isInvalidArgument, type Session } from './session.js';

export interface DrillSchedule {
  /** The id of the Temporal Schedule. */
  id: string;
  nextRuns: string[];
}

/** Creates a drill's schedule, or brings it up to date and unpauses it. A drill that could not run now is refused. */
export async function scheduleDrill(session: Session, plan: DrillPlan, onWait?: () => void): Promise<DrillSchedule> {
  const { schedule } = plan.settings;
  if (!schedule) throw new SlipwayError('bad-input', `drill ${plan.name} has no schedule section`);
  await dryRun(session, 'drillCheck', plan, onWait);

  const scheduleId = scheduleIdOf(plan.service, plan.name);
  const options = {
    spec: { cronExpressions: [schedule.cron], timezone: schedule.timezone },
    action: {
      type: 'startWorkflow',
      workflowType: 'drillLauncher',
      workflowId: scheduleId,
      taskQueue: session.settings.taskQueue,
      args: [{ ...plan, by: `a schedule of ${plan.by}` }],
      staticSummary: `${drillSummary(plan)}, on schedule`,
    },
    // Temporal's default catch-up window is a year, so after an outage it would inject every fault that it had missed.
    policies: { catchupWindow: schedule.maxDelay, overlap: 'SKIP', pauseOnFailure: true },
  } satisfies Omit<ScheduleOptions, 'scheduleId'>;
  try {
    return await session.call(async (client) => {
      const handle = client.schedule.getHandle(scheduleId);
      await client.schedule.create({ scheduleId, ...options }).catch((error: unknown) => {
        if (!(error instanceof ScheduleAlreadyRunning)) throw error;
        return handle.update(() => ({ ...options, state: { paused: false } }));
      });
      const { info } = await handle.describe();
      return { id: scheduleId, nextRuns: info.nextActionTimes.slice(0, 3).map((time) => time.toISOString()) };
    }, 20_000);
  } catch (error) {
    // The server refuses a bad cron expression or time zone, and the SDK throws a TypeError for what it checks itself.
    if (!isInvalidArgument(error) && !(error instanceof TypeError)) throw error;
    const reason = grpcErrorOf(error)?.details ?? messageOf(error);
    throw new SlipwayError('bad-input', `drill ${plan.name}: schedule: ${reason}`);
  }
}

/** Deletes a drill's schedule, and returns whether there was one. */
export async function unscheduleDrill(session: Session, service: string, name: string): Promise<boolean> {
  try {
    await session.call(({ schedule }) => schedule.getHandle(scheduleIdOf(service, name)).delete());
    return true;
  } catch (error) {
    if (error instanceof ScheduleNotFoundError) return false;
    throw error;
  }
}
