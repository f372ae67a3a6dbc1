import { randomUUID } from 'node:crypto';
import { workflowIdOf } from '../../runs/names.js';
import { throwWorkflowFailure } from './runs.js';
import type { Session } from './session.js';

const TIMEOUT_PER_WAVE_MS = 120_000;

/** Runs a plan's preflight checks on a worker. The workflow gets an id of its own, so it does not lock the service. */
export async function dryRun<Result>(
  session: Session,
  type: 'releaseCheck' | 'drillCheck',
  plan: { service: string; waves?: unknown[] },
  onWait?: () => void,
): Promise<Result> {
  await session.awaitPoller(onWait);
  const timeout = TIMEOUT_PER_WAVE_MS * (plan.waves?.length ?? 1);
  const options = {
    workflowId: `${workflowIdOf(plan.service)}/check/${randomUUID()}`,
    taskQueue: session.settings.taskQueue,
    workflowExecutionTimeout: timeout,
    args: [plan],
  };
  return session.call(({ workflow }) => workflow.execute(type, options), timeout + 5000).catch(throwWorkflowFailure);
}
