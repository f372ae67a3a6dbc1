// A worker's /health, /ready and /metrics.
import { createServer } from 'node:http';
import { messageOf } from '../../common/errors.js';
import { family } from '../../common/exposition.js';
import type { Address } from '../../common/node/address.js';
import { authorityOf, listenAs } from '../../common/node/listen.js';
import { Session } from '../client/session.js';
import type { TemporalSettings } from '../temporal-settings.js';
import { readRunMetrics } from './run-metrics.js';
import type { RunningWorker } from './worker.js';

/** So that several scrapers, or a flood of requests, cost Temporal no more than one. */
const CACHE_MS = 1000;
const READY_MS = 2000;

type Reply = [status: number, text: string];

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

export async function serveEndpoints(
  worker: RunningWorker,
  settings: TemporalSettings,
  address: Address,
): Promise<{ url: string; close(): Promise<void> }> {
  const session = Session.lazy(settings);
  const queue = { namespace: settings.namespace, taskQueue: { name: settings.taskQueue } };
  const trouble = cached(() =>
    session
      .call(({ workflowService }) => workflowService.describeTaskQueue(queue), READY_MS)
      .then(
        () => undefined,
        (error: unknown) => messageOf(session.explain(error)),
      ),
  );
  const runs = cached(async () => ((await trouble()) ? undefined : readRunMetrics(session).catch(() => undefined)));
  const verdict = (problem: string | undefined): Reply => (problem ? [503, `${problem}\n`] : [200, 'ok\n']);
  const ENDPOINTS = new Map<string, () => Promise<Reply>>([
    // Not Temporal's health: restarting a worker does nothing for that.
    ['/health', async () => verdict(worker.problem())],
    ['/ready', async () => verdict(worker.problem() ?? (await trouble()))],
    [
      '/metrics',
      async () => {
        const text = await runs();
        const up = family('slipway_worker_temporal_up', 'gauge', 'Whether the runs could be read from Temporal.', [
          ` ${Number(text !== undefined)}`,
        ]);
        return [200, worker.metrics() + up + (text ?? '')];
      },
    ],
  ]);
  const server = createServer(async ({ url = '' }, response) => {
    const [status, text] = (await ENDPOINTS.get(url.split('?', 1)[0] as string)?.()) ?? [
      404,
      `There are ${[...ENDPOINTS.keys()].join(', ')}.\n`,
    ];
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4' }).end(text);
  });
  const { port } = await listenAs('--metrics:', server, address);
  return {
    url: `http://${authorityOf({ ...address, port })}/metrics`,
    async close() {
      server.close().closeAllConnections();
      await session.close();
    },
  };
}
