// Puts the gateway together, starts it and stops it. For the path of a request, read handle-request.ts.
//
//   DataPlane         holds the routes and serves traffic (data-plane.ts).
//   ControlPlane      stores each write of a release, and applies it to its route (state/control-plane.ts).
//   The admin API     takes those writes, and reports counts, health and metrics (admin/api.ts).
//   WorkerPool        runs a DataPlane in each process, if `workers` asks for several (cluster/worker-pool.ts).
//   SharedStateHost   holds what those processes share: policies, cache and outbox (cluster/shared-state-host.ts).
//   Reloader          applies a changed config file (reload.ts).
import { messageOf, refuse, SlipwayError } from '../common/errors.js';
import { authorityOf } from '../common/node/listen.js';
import { JsonLog, type Log } from '../common/node/logger.js';
import type { WriteQueue } from '../redeliver/write.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { gatewayWarnings } from '../spec/gateway/warnings.js';
import { type Environment, readSecret } from '../spec/parse/secrets.js';
import type { AdminContext } from './admin/context.js';
import { createAdminServer } from './admin/server.js';
import { openSharedCache } from './cache/open.js';
import { type RouteSnapshot, takeSnapshot } from './cluster/route-snapshot.js';
import { SharedStateHost } from './cluster/shared-state-host.js';
import { WorkerPool } from './cluster/worker-pool.js';
import { DataPlane } from './data-plane.js';
import { listenAndLogErrors } from './downstream/listener.js';
import { Outbox } from './redeliver/outbox.js';
import { Reloader, refuseChangesToHeldRoutes, refuseLosingPromotions } from './reload.js';
import { type ResolvedConfig, resolveConfig } from './resolved-config.js';
import type { Route } from './routing/route.js';
import { socketBudget } from './socket-budget.js';
import { ControlPlane } from './state/control-plane.js';
import { openFileStore } from './state/file.js';
import type { StateStore } from './state/store.js';

/** A limit of open files that allows fewer connections than this is worth a warning. */
const FEW_CONNECTIONS = 1000;

export interface Gateway {
  url: string;
  adminUrl: string;
  /** Reads the config file again. If that fails, the log says why, and the old config stays in effect. */
  reload(): Promise<void>;
  /** Stops taking connections, and lets open requests finish. */
  close(): Promise<void>;
}

export interface GatewayOptions {
  log?: Log;
  env?: Environment;
  /** The config's file, which a reload reads again. */
  file?: string;
  /** Opens the queue for writes, if a route has `sync`. It must not wait for Temporal. */
  openQueue?(): Promise<WriteQueue>;
}

export async function startGateway(config: GatewayConfig, options: GatewayOptions = {}): Promise<Gateway> {
  const stderr = new JsonLog();
  const { log = stderr.log, env = process.env } = options;
  const context = await assemble(await resolveConfig(config, env), { ...options, log, env });
  const { workers, controlPlane, sharedState, cache, reloader } = context;
  const admin = createAdminServer(context);

  async function reload(): Promise<void> {
    await reloader.reload().catch(() => undefined);
  }

  async function close(): Promise<void> {
    if (context.listening) await workers.announceDrain();
    // The admin API stays up during the drain, so that a release can still see the open requests.
    await Promise.all([workers.drain(), reloader.close()]);
    admin.close().closeAllConnections();
    cache.close();
    await Promise.all([controlPlane.close(), sharedState.outbox.close(), workers.close()]);
    await stderr.flush();
  }

  try {
    await controlPlane.start().catch(throwUnreadableState);
    await reloader.watch();
    context.listening = await workers.listen();
    const adminAddress = await listenAndLogErrors(admin, config.admin, log);
    const url = `${config.tls ? 'https' : 'http'}://${authorityOf({ ...config.listen, port: context.listening.port })}`;
    const adminUrl = `http://${authorityOf({ ...config.admin, port: adminAddress.port })}`;
    const maxConnections = Math.min(config.limits.connections, socketBudget.maxClients * workers.size);
    if (maxConnections < Math.min(config.limits.connections, FEW_CONNECTIONS)) {
      const advice = 'raise it (ulimit -n), or lower limits.connections';
      log('warn', `the limit of open files allows only ${maxConnections} connections from clients; ${advice}`);
    }
    log('info', 'gateway listening', { url, adminUrl, workers: workers.size, maxConnections });
    return { url, adminUrl, reload, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** Creates the gateway's parts and applies the first config. Nothing listens yet. */
async function assemble(
  initial: ResolvedConfig,
  { log, env, file, openQueue = noQueue }: GatewayOptions & { log: Log; env: Environment },
): Promise<AdminContext> {
  const outbox = new Outbox(openQueue, env, log);
  await connectOutboxIfNeeded(initial);
  const controlPlane = new ControlPlane(() => dataPlane.routes, await openStateStore(initial.config, file, env), log);
  const sharedState = new SharedStateHost((name): Route | undefined => dataPlane.route(name), outbox, log);
  const cache = (await openSharedCache(initial.config, env, log)) ?? sharedState.memoryCache;
  const dataPlane: DataPlane = new DataPlane({
    log,
    env,
    shared: sharedState.connect(),
    cacheBackend: cache,
    onChange: (route) => workers.tellAll('syncRoute', route.config.name, takeSnapshot(route)),
  });
  const workers: WorkerPool = new WorkerPool(dataPlane, sharedState, env, log);

  async function connectOutboxIfNeeded({ config }: ResolvedConfig): Promise<void> {
    if (config.routes.some(({ sync }) => sync)) await outbox.connect();
  }

  function applyConfig(resolved: ResolvedConfig, newRoutes?: Record<string, RouteSnapshot>): void {
    for (const warning of gatewayWarnings(resolved.config)) log('warn', warning);
    sharedState.memoryCache.resize(resolved.config.cache.maxSize);
    outbox.configure(resolved.config);
    workers.configure(resolved, newRoutes);
  }

  /** Does all that can fail before it applies anything. */
  async function applyReload(resolved: ResolvedConfig): Promise<void> {
    const added = resolved.config.routes.filter(({ name }) => !dataPlane.route(name));
    const [records] = await Promise.all([
      controlPlane.read(added).catch(throwUnreadableState),
      connectOutboxIfNeeded(resolved),
    ]);
    refuseChangesToHeldRoutes(dataPlane.routes, resolved.config);
    refuseLosingPromotions(dataPlane.routes, resolved.config, records);
    outbox.refuseDroppingQueues(resolved.config);
    const newRoutes: Record<string, RouteSnapshot> = {};
    for (const { name } of added)
      newRoutes[name] = { record: records.get(name), mirrorWrite: undefined, unhealthy: [] };
    applyConfig(resolved, newRoutes);
    await controlPlane
      .storeConfigEdits()
      .catch((error: unknown) => log('warn', `the state could not be stored: ${messageOf(error)}`));
    // Workers handle calls in order, so each has the new config once it has answered this one.
    await workers.metrics();
  }

  applyConfig(initial);
  const reloader = new Reloader(initial, file, env, log, applyReload);
  const token = (): string | undefined =>
    reloader.resolved.config.token && readSecret(reloader.resolved.config.token, env);
  return { dataPlane, workers, controlPlane, sharedState, cache, reloader, token, listening: null };
}

const noQueue = async (): Promise<WriteQueue> => refuse('this gateway has no Temporal to queue writes in');

async function openStateStore(
  { state }: GatewayConfig,
  file: string | undefined,
  env: Environment,
): Promise<StateStore> {
  if (typeof state === 'string' && !state.includes('://')) return openFileStore(state, file);
  const redis = await import('./state/redis.js');
  return redis.openRedisStore(typeof state === 'string' ? state : readSecret(state, env));
}

function throwUnreadableState(error: unknown): never {
  throw new SlipwayError('unavailable', `the gateway's state cannot be read: ${messageOf(error)}`);
}
