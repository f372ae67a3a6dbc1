// Starts the worker of `slipway worker`, `slipway up` and the demo.
import { setTimeout as sleep } from 'node:timers/promises';
import { makeTelemetryFilterString, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { configuredLogLevel, type LogLevel } from '../../common/node/log-level.js';
import { JsonLog } from '../../common/node/logger.js';
import type { MetricFamily } from '../../common/prometheus-text.js';
import { type TemporalSettings, unreachableError } from '../temporal-settings.js';
import { type SlipwayWorkerOptions, workerOptionsFor } from './options.js';
import { sdkLogger } from './sdk-logger.js';
import { SdkMetrics } from './sdk-metrics.js';
import { WorkerMetrics } from './worker-metrics.js';

/** While Temporal is unreachable, the SDK's shutdown never ends by itself. */
const SHUTDOWN_TIMEOUT_MS = 10_000;

export interface StartWorkerOptions extends SlipwayWorkerOptions {
  /** The log level if `SLIPWAY_LOG_LEVEL` sets none. Defaults to `warn`. */
  defaultLogLevel?: LogLevel;
  /** Collects the SDK's `temporal_*` metrics. That costs CPU time, so it is off unless something serves them. */
  collectSdkMetrics?: boolean;
}

export interface RunningWorker {
  /** Rejects if the worker fails for good. */
  done: Promise<void>;
  /** Returns why the worker takes no tasks, or undefined if it does. */
  problem(): string | undefined;
  metrics(): MetricFamily[];
  stop(): Promise<void>;
}

/** Starts a worker. A process can start only one, because this installs the SDK's global runtime. */
export async function startWorker(
  settings: TemporalSettings,
  { defaultLogLevel = 'warn', collectSdkMetrics = false, ...options }: StartWorkerOptions = {},
): Promise<RunningWorker> {
  const { env = process.env } = options;
  const log = new JsonLog(configuredLogLevel(env) ?? defaultLogLevel);
  const workerOptions = workerOptionsFor(settings, options);
  const workerMetrics = new WorkerMetrics();
  const sdkMetrics = collectSdkMetrics ? new SdkMetrics() : undefined;

  const runtime = Runtime.install({
    logger: sdkLogger(log, env),
    // The command that owns the process decides the order in which things stop.
    shutdownSignals: [],
    telemetryOptions: {
      logging: { filter: makeTelemetryFilterString({ core: 'ERROR', other: 'ERROR' }), forward: {} },
      metrics: sdkMetrics && { buffer: sdkMetrics.buffer },
    },
  });
  const connection = await NativeConnection.connect(settings.connection).catch((error: unknown) => {
    throw unreachableError(settings, error);
  });
  const worker = await Worker.create({
    ...workerOptions,
    connection,
    namespace: settings.namespace,
    interceptors: { ...workerOptions.interceptors, activity: [workerMetrics.interceptor] },
  }).catch(async (error: unknown) => {
    await connection.close();
    throw new SlipwayError('unavailable', `the worker cannot start: ${messageOf(error)}`, { cause: error });
  });

  const done = worker.run().finally(() => connection.close());
  return {
    done,
    problem: () => (worker.getState() === 'RUNNING' ? undefined : `the worker is ${worker.getState().toLowerCase()}`),
    metrics: () => [...workerMetrics.collect(worker.getStatus()), ...(sdkMetrics?.collect() ?? [])],
    async stop() {
      if (worker.getState() === 'RUNNING') worker.shutdown();
      try {
        await Promise.race([done, sleep(SHUTDOWN_TIMEOUT_MS, undefined, { ref: false })]);
      } finally {
        sdkMetrics?.close();
        // The SDK holds entries back for a moment, to sort them by time.
        runtime.options.logger.flush?.();
        await log.flush();
      }
    },
  };
}
