// Serves a worker's /health, /ready and /metrics.
import { createServer } from 'node:http';
import { messageOf } from '../../common/errors.js';
import type { Address } from '../../common/node/address.js';
import { authorityOf, listenOrThrow } from '../../common/node/listen.js';
import { type MetricFamily, renderMetrics } from '../../common/prometheus-text.js';
import { Session } from '../client/session.js';
import type { TemporalSettings } from '../temporal-settings.js';
import { readRunMetrics } from './run-metrics.js';
import type { RunningWorker } from './worker.js';
import { gauge } from './worker-metrics.js';

/** Temporal's answers are reused for this long, so that several scrapers or a flood of requests cost it one call. */
const CACHE_MS = 1000;
const READY_TIMEOUT_MS = 2000;

type TextReply = [status: number, text: string];

export interface WorkerEndpoints {
  /** The URL of /metrics. */
  url: string;
  close(): Promise<void>;
}

/** Shares one call of `read` among all callers while it runs, and for `CACHE_MS` after it. */
function cached<T>(read: () => Promise<T>): () => Promise<T> {
  let latest: Promise<T> | undefined;
  const forget = (): void => {
    latest = undefined;
  };
  return () => {
    latest ??= read().finally(() => setTimeout(forget, CACHE_MS));
    return latest;
  };
}

/** Returns why Temporal cannot be used, or undefined if it answers. */
async function checkTemporal(session: Session): Promise<string | undefined> {
  const { namespace, taskQueue } = session.settings;
  const request = { namespace, taskQueue: { name: taskQueue } };
  try {
    await session.call(({ workflowService }) => workflowService.describeTaskQueue(request), READY_TIMEOUT_MS);
    return undefined;
  } catch (error) {
    return messageOf(session.explain(error));
  }
}

const healthReply = (problem: string | undefined): TextReply => (problem ? [503, `${problem}\n`] : [200, 'ok\n']);

export async function serveEndpoints(
  worker: RunningWorker,
  settings: TemporalSettings,
  address: Address,
): Promise<WorkerEndpoints> {
  const session = Session.lazy(settings);
  const temporalProblem = cached(() => checkTemporal(session));
  const runMetrics = cached(async (): Promise<MetricFamily[] | undefined> => {
    if (await temporalProblem()) return undefined;
    return readRunMetrics(session).catch(() => undefined);
  });

  async function metricsReply(): Promise<TextReply> {
    const runs = await runMetrics();
    const up = gauge('slipway_worker_temporal_up', 'Whether the runs could be read from Temporal.', runs ? 1 : 0);
    return [200, renderMetrics([...worker.metrics(), up, ...(runs ?? [])])];
  }

  const handlers = new Map<string, () => Promise<TextReply>>([
    // Liveness leaves Temporal out, because restarting a worker does not mend Temporal.
    ['/health', async () => healthReply(worker.problem())],
    ['/ready', async () => healthReply(worker.problem() ?? (await temporalProblem()))],
    ['/metrics', metricsReply],
  ]);
  const notFound: TextReply = [404, `There are ${[...handlers.keys()].join(', ')}.\n`];
  const server = createServer(async ({ url = '' }, response) => {
    const handler = handlers.get(url.split('?', 1)[0] as string);
    const [status, text] = handler ? await handler() : notFound;
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4' }).end(text);
  });
  const { port } = await listenOrThrow('--metrics:', server, address);
  return {
    url: `http://${authorityOf({ ...address, port })}/metrics`,
    async close() {
      server.close().closeAllConnections();
      await session.close();
    },
  };
}
