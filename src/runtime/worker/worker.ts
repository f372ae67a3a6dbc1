import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import {
  DefaultLogger,
  type LogEntry,
  makeTelemetryFilterString,
  NativeConnection,
  Runtime,
  Worker,
} from '@temporalio/worker';
import { createActivities } from '../../../activities/index.js';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import { codecFor } from '../payload-codec.js';
import { type TemporalSettings, unreachable } from '../temporal-settings.js';
import { Vitals } from './worker-metrics.js';

/** Activities get the first to finish, and are then cancelled. With Temporal away, nothing ends by itself. */
const SHUTDOWN_MS = { grace: 3000, most: 10_000 };

export interface RunningWorker {
  /** Rejects if the worker fails for good. */
  done: Promise<void>;
  /** Why it takes no tasks, if it takes none. */
  problem(): string | undefined;
  metrics(): string;
  stop(): Promise<void>;
}

const inDist = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

function print({ level, message, meta = {} }: LogEntry): void {
  const fields = { workflowId: meta.workflowId, error: meta.error && oneLine(messageOf(meta.error)) };
  const entry = { time: new Date().toISOString(), level: level.toLowerCase(), message, ...fields };
  process.stderr.write(`${JSON.stringify(entry)}\n`);
}

function installRuntime(level: 'WARN' | 'ERROR'): void {
  Runtime.install({
    logger: new DefaultLogger(level, print),
    // The command that owns the process decides the order in which things stop.
    shutdownSignals: [],
    telemetryOptions: {
      logging: { filter: makeTelemetryFilterString({ core: 'ERROR', other: 'ERROR' }), forward: {} },
    },
  });
}

/** Starts the one worker of this process. */
export async function startWorker(
  settings: TemporalSettings,
  { quiet = false, allowCommands = false } = {},
): Promise<RunningWorker> {
  installRuntime(quiet ? 'ERROR' : 'WARN');
  const connection = await NativeConnection.connect(settings.connection).catch((error: unknown) => {
    throw unreachable(settings, error);
  });
  const [vitals, encrypts] = [new Vitals(), settings.payloadKeys.writing !== undefined];
  const worker = await Worker.create({
    connection,
    namespace: settings.namespace,
    taskQueue: settings.taskQueue,
    workflowBundle: { codePath: inDist(encrypts ? 'workflow-bundle-encrypting.js' : 'workflow-bundle.js') },
    dataConverter: {
      payloadCodecs: [codecFor('worker', settings.payloadKeys)],
      failureConverterPath: encrypts ? inDist('workflows/failure-converter.js') : undefined,
    },
    interceptors: { activity: [vitals.interceptor] },
    activities: createActivities({ allowCommands }),
    // How long a task waits for a worker that has died before another may take it.
    stickyQueueScheduleToStartTimeout: '2s',
    // Activities mostly wait on the network, and a rollback must not queue behind those that do.
    maxConcurrentActivityTaskExecutions: 1000,
    maxCachedWorkflows: 1000,
    maxHeartbeatThrottleInterval: '1s',
    shutdownGraceTime: SHUTDOWN_MS.grace,
  }).catch(async (error: unknown) => {
    await connection.close();
    throw new SlipwayError('unavailable', `the worker cannot start: ${messageOf(error)}`, { cause: error });
  });
  const done = worker.run().finally(() => connection.close());
  return {
    done,
    problem: () => (worker.getState() === 'RUNNING' ? undefined : `the worker is ${worker.getState().toLowerCase()}`),
    metrics: () => vitals.render(worker.getStatus()),
    async stop() {
      if (worker.getState() === 'RUNNING') worker.shutdown();
      await Promise.race([done, sleep(SHUTDOWN_MS.most, undefined, { ref: false })]);
    },
  };
}
