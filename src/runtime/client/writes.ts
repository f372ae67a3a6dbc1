// Queued writes: as a gateway hands them to Temporal, and as people list, retry and drop them.
import {
  WorkflowExecutionAlreadyStartedError,
  type WorkflowExecutionInfo,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { refuse } from '../../common/errors.js';
import {
  linePrefixOf,
  WRITE_ID,
  type WritePlan,
  type WriteQueue,
  type WriteState,
  type WriteStatus,
  writePrefixOf,
} from '../../redeliver/write.js';
import type { Command } from '../../release/commands.js';
import { SEARCH_ATTRIBUTES } from '../../runs/names.js';
import { parseWith } from '../../spec/parse/errors.js';
import { identifier } from '../../spec/parse/values.js';
import type { TemporalSettings } from '../temporal-settings.js';
import { isInvalidArgument, Session } from './session.js';
import { begin } from './start.js';

const LIST_MS = 60_000;

type Run = Omit<WorkflowExecutionInfo, 'raw'>;

export interface WriteListing {
  /** Those that are waiting and the dead letters, oldest first. */
  writes: WriteStatus[];
  /** What the lines are waiting for. */
  problems: string[];
}

/** A route's name has no quote, so it cannot leave the query's string. */
const openUnder = (prefix: string): string => `ExecutionStatus = 'Running' AND WorkflowId STARTS_WITH '${prefix}'`;

function statusOf({ workflowId, memo, status: { name }, startTime }: Run): WriteStatus {
  const { phase, method, path, status, reason } = memo as Omit<WriteStatus, 'state'> & { phase: WriteState };
  // One that was cancelled or terminated had no chance to say so.
  const state = name === 'RUNNING' || name === 'COMPLETED' ? phase : 'dropped';
  const id = workflowId.slice(workflowId.lastIndexOf('/') + 1);
  return {
    id,
    state,
    method,
    path,
    acceptedAt: startTime.toISOString(),
    status: status ?? undefined,
    reason: reason ?? undefined,
  };
}

async function join(session: Session, route: string, line: string, id: string, taskQueue: string): Promise<void> {
  const options = {
    workflowId: linePrefixOf(route) + line,
    taskQueue,
    args: [route],
    signal: 'join',
    signalArgs: [id],
  };
  await session.call(({ workflow }) => workflow.signalWithStart('redeliverLine', options));
}

/** Neither call needs a worker. */
async function hold(session: Session, plan: WritePlan): Promise<'held' | 'known'> {
  const { route, id, line, method, path } = plan;
  const memo = { kind: 'redeliver', service: route, phase: 'queued', line, method, path };
  const opening = {
    memo,
    args: [plan],
    staticSummary: `A queued ${method} on route ${route}`,
    workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY' as const,
  };
  const result = await begin(session, writePrefixOf(route) + id, opening).then(
    () => 'held' as const,
    (error: unknown) => {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return 'known' as const;
      throw error;
    },
  );
  await join(session, route, line, id, session.settings.taskQueue);
  return result;
}

async function count(session: Session, route: string): Promise<{ held: number; dead?: number }> {
  const counted = async (more = ''): Promise<number> =>
    (await session.call(({ workflow }) => workflow.count(openUnder(writePrefixOf(route)) + more))).count;
  const held = await counted();
  if (held === 0) return { held, dead: 0 };
  const dead = await counted(` AND ${SEARCH_ATTRIBUTES.phase.name} = 'dead'`).catch((error: unknown) => {
    if (isInvalidArgument(error)) return undefined;
    throw error;
  });
  return { held, dead };
}

/** It does not wait for Temporal, which may come up later. */
export function openWriteQueue(settings: TemporalSettings): WriteQueue {
  const session = Session.lazy(settings);
  const explained = <T>(work: Promise<T>): Promise<T> =>
    work.catch((error: unknown) => {
      throw session.explain(error);
    });
  return {
    hold: (plan) => explained(hold(session, plan)),
    count: (route) => explained(count(session, route)),
    async isBusy(route, line) {
      const state = (await explained(session.describe(linePrefixOf(route) + line)))?.status.name;
      return state === 'RUNNING' || state === 'CONTINUED_AS_NEW';
    },
    async status(route, id) {
      const run = await explained(session.describe(writePrefixOf(route) + id));
      return run && statusOf(run);
    },
    close: () => session.close(),
  };
}

function openRuns(session: Session, prefix: string): Promise<WorkflowExecutionInfo[]> {
  return session.call(async ({ workflow }) => {
    const runs: WorkflowExecutionInfo[] = [];
    for await (const run of workflow.list({ query: openUnder(prefix) })) runs.push(run);
    return runs.sort((a, b) => a.startTime.getTime() - b.startTime.getTime());
  }, LIST_MS);
}

const checked = (route: string): string => parseWith(identifier, route, () => 'The route: ');

export async function listWrites(session: Session, route: string): Promise<WriteListing> {
  const [writes, lines] = await Promise.all([
    openRuns(session, writePrefixOf(checked(route))),
    openRuns(session, linePrefixOf(route)),
  ]);
  const problems = new Set(lines.flatMap(({ memo }) => (memo?.problem as string | undefined) ?? []));
  return { writes: writes.map(statusOf), problems: [...problems] };
}

/** Acts on these writes, or on every dead letter, oldest first. It gives their ids. If one id is wrong, it touches none. */
export async function steerWrites(
  session: Session,
  route: string,
  action: 'retry' | 'drop',
  ids: string[] | 'dead',
  who: Pick<Command, 'by' | 'reason'> = {},
): Promise<string[]> {
  const prefix = writePrefixOf(checked(route));
  const find = async (id: string): Promise<Run> => {
    const run =
      (WRITE_ID.test(id) && (await session.describe(prefix + id))) || refuse(`Route ${route} has no write ${id}.`);
    const { state } = statusOf(run);
    return state === 'dead' || (action === 'drop' && state === 'queued')
      ? run
      : refuse(`Write ${id} is ${state}, not dead.`);
  };
  const runs =
    ids === 'dead'
      ? (await openRuns(session, prefix)).filter((run) => statusOf(run).state === 'dead')
      : await Promise.all([...new Set(ids)].map(find));
  const done: string[] = [];
  for (const run of runs) {
    const { id } = statusOf(run);
    try {
      await session.call(({ workflow }) => workflow.getHandle(run.workflowId).signal(action, who));
    } catch (error) {
      if (error instanceof WorkflowNotFoundError) continue;
      throw error;
    }
    // Each would join by itself, but not in order.
    if (action === 'retry') await join(session, route, String(run.memo?.line), id, run.taskQueue);
    done.push(id);
  }
  return done;
}
