// Replays requests from outside a gateway, as a worker does with the requests in a file.
import { setTimeout as sleep } from 'node:timers/promises';
import { EndpointTable } from '../../analysis/endpoints/table.js';
import { MAX_ENDPOINTS } from '../../common/endpoints.js';
import type { MirrorSettings, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { RouteCounts } from '../../spec/admin-api/routes.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { BodyComparer } from '../mirror/body-comparer.js';
import { ShadowCounts } from '../mirror/counts.js';
import type { LoadedSchema } from '../mirror/grpc/load-schema.js';
import { Mirror } from '../mirror/mirror.js';
import { RouteSide } from '../routing/side.js';
import { Upstream } from '../routing/upstream.js';
import { loadTlsClientOptions } from '../tls.js';
import { Replayer, type ReplayState } from './replayer.js';
import { RequestSet, type SavedContent } from './request-set.js';

export type { ReplayState };

/** The comparer finds noise by sending a request to stable again, a little over a second after the first time. */
const REPEAT_WAIT_MS = 1500;

export interface StandaloneReplay {
  /** `grpcMessage` is the message of a gRPC call, in JSON. */
  requests: ({ method: string; target: string; headers: string[]; grpcMessage?: string } & SavedContent)[];
  stable: string[];
  candidate: string[];
  /** The secrets in `settings.headers` must already have been replaced by their values. */
  settings: MirrorSettings;
  patterns: string[];
  rate: number;
  ms: number;
  before?: ReplayState;
  signal: AbortSignal;
}

/** Fills the set, and returns why the file's gRPC calls cannot be sent, if they never can. */
async function addRequests(
  set: RequestSet,
  requests: StandaloneReplay['requests'],
  schema: LoadedSchema | undefined,
): Promise<string | undefined> {
  if (schema && !schema.methods && schema.isRefused)
    return `the file's gRPC calls need a schema, and ${schema.problem}`;
  const encode = schema?.methods && (await import('./file-calls.js')).callEncoder(schema);
  for (const { method, target, headers, grpcMessage, ...plain } of requests) {
    const content = grpcMessage === undefined ? plain : encode?.(target, grpcMessage);
    if (typeof content === 'string') return content;
    if (content) set.add(method, target, headers, 0, content);
  }
  return undefined;
}

/** Replays for `ms`, and returns what a gateway would report of that time alone. */
export async function replayForAWhile(
  replay: StandaloneReplay,
): Promise<{ counts: RouteCounts; view: ShadowView; state: ReplayState }> {
  const { settings, patterns, signal } = replay;
  const hasCalls = replay.requests.some(({ grpcMessage }) => grpcMessage !== undefined);
  const tls: TlsClientOptions = { ...loadTlsClientOptions(undefined, {}), protocol: hasCalls ? 'http2' : 'http1' };
  const tlsOptions = (): typeof tls => tls;
  const stable = new RouteSide('stable');
  stable.serving = replay.stable.map((origin) => new Upstream(origin, tls));
  const comparer = new BodyComparer(() => undefined);
  const context = {
    stable,
    comparer,
    processes: 1,
    readsGraphql: () => true,
    tlsOptions,
    countsFor: () => new ShadowCounts(),
    isLive: () => false,
  };
  const mirror = new Mirror(replay.candidate, settings, context);
  mirror.useEndpointTable(new EndpointTable({ limit: MAX_ENDPOINTS, patterns, templates: settings.templates }));

  const requests = new RequestSet();
  const replayer = new Replayer(
    mirror,
    { requests: () => requests, stableOrigins: () => replay.stable, tlsOptions },
    replay.before,
  );
  try {
    const problem = await addRequests(
      requests,
      replay.requests,
      hasCalls ? await mirror.grpc.schema.settled() : undefined,
    );
    if (problem) replayer.stop(problem);
    replayer.run(replay.rate);
    await sleep(replay.ms, undefined, { signal });
    replayer.pause();
    // Each copy ends by its own timeout. Only replies that differ go to the comparer, so none of those may be lost.
    const settle = async (): Promise<void> => {
      while (mirror.openCopies.size > 0 || !comparer.isIdle) await sleep(20, undefined, { signal });
    };
    await settle();
    if (mirror.view().ledger.groups.some(({ fields }) => fields.length > 0))
      await sleep(REPEAT_WAIT_MS, undefined, { signal }).then(settle);
    return {
      counts: mirror.counts(true),
      view: { ...mirror.view(), replay: replayer.progress },
      state: replayer.state,
    };
  } finally {
    replayer.close();
    mirror.close();
    for (const { pool } of stable.serving) pool.destroy();
    await comparer.close();
  }
}
