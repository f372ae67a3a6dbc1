import { setTimeout as sleep } from 'node:timers/promises';
import { WorkflowExecutionAlreadyStartedError, type WorkflowExecutionDescription } from '@temporalio/client';
import type { SearchAttributePair } from '@temporalio/common';
import { SlipwayError } from '../../common/errors.js';
import { SEARCH_ATTRIBUTES, workflowIdOf } from '../../release/names.js';
import type { ReleaseMemo } from '../../release/status.js';
import { uiPlan, uiSummary } from '../../report/web-ui.js';
import { fingerprint, type ReleasePlan } from '../../spec/plan.js';
import { firstRunOf, memoOf } from './look.js';
import { grpcStatus, type Session, WORKER_WAIT_MS } from './session.js';

const INVALID_ARGUMENT = 3;
const TASK_COMPLETED = 7;

export interface StartedRelease {
  /** The `id` in the release's status. */
  id: string;
  /** Whether the same release was in progress already. */
  joined: boolean;
}

async function begin(session: Session, plan: ReleasePlan): Promise<string> {
  const { service, version, by } = plan;
  const memo: ReleaseMemo = {
    kind: 'release',
    service,
    version,
    by,
    startedAt: new Date().toISOString(),
    fingerprint: fingerprint(plan),
    phase: 'preflight',
    weight: 0,
  };
  const start = async (typedSearchAttributes: SearchAttributePair[]): Promise<string> => {
    const options = {
      workflowId: workflowIdOf(service),
      workflowIdConflictPolicy: 'FAIL' as const,
      taskQueue: session.settings.taskQueue,
      args: [plan],
      memo: { ...memo },
      staticSummary: uiSummary(plan),
      staticDetails: uiPlan(plan),
      typedSearchAttributes,
    };
    return (await session.call(({ workflow }) => workflow.start('release', options), 10_000)).firstExecutionRunId;
  };
  try {
    return await start([
      { key: SEARCH_ATTRIBUTES.service, value: service },
      { key: SEARCH_ATTRIBUTES.version, value: version },
      { key: SEARCH_ATTRIBUTES.phase, value: memo.phase },
    ]);
  } catch (error) {
    // The namespace lacks the attributes. If something else is wrong, the second try says what.
    if (grpcStatus(error)?.code === INVALID_ARGUMENT) return start([]);
    throw error;
  }
}

function refusal(holder: WorkflowExecutionDescription, { service, version }: ReleasePlan): SlipwayError {
  const memo = memoOf(holder);
  const who = memo
    ? `release ${memo.version}${memo.version === version ? ' with another candidate or other settings' : ''}, started by ${memo.by}`
    : `a workflow of type ${holder.type}, started`;
  const advice = `Wait for it, or end it with \`slipway rollback ${service}\``;
  return new SlipwayError(
    'unavailable',
    `${service} is held by ${who} at ${memo?.startedAt ?? holder.startTime.toISOString()}. ${advice}.`,
  );
}

/** A release that no worker takes is withdrawn. Otherwise it would start later, with nobody watching. */
async function awaitPickup(session: Session, workflowId: string, runId: string): Promise<void> {
  const execution = { workflowId, runId };
  const request = { namespace: session.settings.namespace, execution, maximumPageSize: 50 };
  for (const deadline = Date.now() + WORKER_WAIT_MS; Date.now() < deadline; await sleep(100)) {
    const { history } = await session.call(({ workflowService }) =>
      workflowService.getWorkflowExecutionHistory(request),
    );
    if (history?.events?.some(({ eventType }) => eventType === TASK_COMPLETED)) return;
  }
  await session.call(({ workflow }) => workflow.getHandle(workflowId, runId).terminate('no worker took the release'));
  throw session.noWorker('The release was withdrawn.');
}

/** Starts a release, or joins the same one in progress. A different one is refused, and its holder named. */
export async function startRelease(session: Session, plan: ReleasePlan, onWait?: () => void): Promise<StartedRelease> {
  const workflowId = workflowIdOf(plan.service);
  for (;;) {
    const holder = await session.describe(workflowId);
    if (holder?.status.name === 'RUNNING') {
      if (memoOf(holder)?.fingerprint !== fingerprint(plan)) throw refusal(holder, plan);
      return { id: firstRunOf(holder), joined: true };
    }
    await session.awaitPoller(onWait);
    try {
      const id = await begin(session, plan);
      await awaitPickup(session, workflowId, id);
      return { id, joined: false };
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      await sleep(100);
    }
  }
}
