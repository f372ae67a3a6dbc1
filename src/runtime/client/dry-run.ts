import { randomUUID } from 'node:crypto';
import { workflowIdOf } from '../../runs/names.js';
import { asRefusal } from './runs.js';
import type { Session } from './session.js';

const PER_PART_MS = 120_000;

/** Runs a plan's checks on a worker, under an id of its own, so that it holds nothing. */
export async function rehearse<Result>(
  session: Session,
  type: 'releaseCheck' | 'drillCheck',
  plan: { service: string; waves?: unknown[] },
  onWait?: () => void,
): Promise<Result> {
  await session.awaitPoller(onWait);
  const timeout = PER_PART_MS * (plan.waves?.length ?? 1);
  const options = {
    workflowId: `${workflowIdOf(plan.service)}/check/${randomUUID()}`,
    taskQueue: session.settings.taskQueue,
    workflowExecutionTimeout: timeout,
    args: [plan],
  };
  return session.call(({ workflow }) => workflow.execute(type, options), timeout + 5000).catch(asRefusal);
}
