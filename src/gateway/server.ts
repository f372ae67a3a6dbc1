import { createServer } from 'node:http';
import { messageOf, refuse, SlipwayError } from '../common/errors.js';
import { authorityOf } from '../common/node/listen.js';
import { JsonLog, type Log } from '../common/node/logger.js';
import type { WriteQueue } from '../redeliver/write.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { gatewayWarnings } from '../spec/gateway/warnings.js';
import { type Environment, readSecret } from '../spec/parse/secrets.js';
import { adminListener } from './admin/api.js';
import type { Helm } from './admin/context.js';
import { openSharedCache } from './cache/open.js';
import { Commons } from './cluster/shared-state-host.js';
import { Crew } from './cluster/worker-pool.js';
import { Plane } from './data-plane.js';
import { listen } from './downstream/listener.js';
import { Outbox } from './redeliver/outbox.js';
import { checkHolders, Reloader } from './reload.js';
import { prepare, type Setup } from './resolved-config.js';
import type { Route, RouteState } from './routing/route.js';
import { Control } from './state/control-plane.js';
import { openFileStore } from './state/file.js';
import type { StateStore } from './state/store.js';

export interface Gateway {
  url: string;
  adminUrl: string;
  /** Reads its file again. If that fails, the log says why, and the old config stays. */
  reload(): Promise<void>;
  /** Stops taking connections, and lets open requests finish. */
  close(): Promise<void>;
}

export interface GatewayOptions {
  log?: Log;
  env?: Environment;
  /** Where the config came from. */
  file?: string;
  /** Called if a route has background sync. It must not wait for Temporal. */
  openQueue?(): Promise<WriteQueue>;
}

async function openStore({ state }: GatewayConfig, env: Environment): Promise<StateStore> {
  if (typeof state === 'string' && !state.includes('://')) return openFileStore(state);
  const { openRedisStore } = await import('./state/redis.js');
  return openRedisStore(typeof state === 'string' ? state : readSecret(state, env));
}

function unreadable(error: unknown): never {
  throw new SlipwayError('unavailable', `the gateway's state cannot be read: ${messageOf(error)}`);
}

async function assemble(
  first: Setup,
  { log, env, file, openQueue }: GatewayOptions & { log: Log; env: Environment },
): Promise<Helm> {
  const outbox = new Outbox(
    openQueue ?? (async () => refuse('this gateway has no Temporal to queue writes in')),
    env,
    log,
  );
  const connectFor = async ({ config }: Setup): Promise<void> => {
    if (config.routes.some(({ sync }) => sync)) await outbox.connect();
  };
  await connectFor(first);
  const control = new Control(() => plane.routes, await openStore(first.config, env), log);
  const commons = new Commons((name): Route | undefined => plane.route(name), outbox, log);
  const cache = (await openSharedCache(first.config, env, log)) ?? commons.memory;
  const onChange = (route: Route): void => crew.tell('follow', route.config.name, route.state());
  const plane: Plane = new Plane({ log, env, hub: commons.hubFor(), store: cache, onChange });
  const crew: Crew = new Crew(plane, commons, env, log);

  function putIntoEffect(setup: Setup, states?: Record<string, RouteState>): void {
    for (const warning of gatewayWarnings(setup.config)) log('warn', warning);
    commons.memory.resize(setup.config.cache.maxSize);
    outbox.configure(setup.config);
    crew.configure(setup, states);
  }

  async function reconfigure(setup: Setup): Promise<void> {
    const stateOf = async (name: string): Promise<[string, RouteState]> => [
      name,
      { record: await control.read(name).catch(unreadable), write: undefined, unhealthy: [] },
    ];
    const added = setup.config.routes.map(({ name }) => name).filter((name) => !plane.route(name));
    const [states] = await Promise.all([Promise.all(added.map(stateOf)), connectFor(setup)]);
    checkHolders(plane.routes, setup.config);
    outbox.checkKept(setup.config);
    putIntoEffect(setup, Object.fromEntries(states));
    await control
      .noteEdits()
      .catch((error: unknown) => log('warn', `the state could not be stored: ${messageOf(error)}`));
    // Once each process has answered, it has the new config.
    await crew.metrics();
  }

  putIntoEffect(first);
  const reloader = new Reloader(first, file, env, log, reconfigure);
  const token = (): string | undefined => reloader.setup.config.token && readSecret(reloader.setup.config.token, env);
  return { plane, crew, control, commons, cache, reloader, token, listening: null };
}

export async function startGateway(config: GatewayConfig, options: GatewayOptions = {}): Promise<Gateway> {
  const stderr = new JsonLog();
  const { log = stderr.log, env = process.env } = options;
  const helm = await assemble(await prepare(config, env), { ...options, log, env });
  const { crew, control, commons, cache, reloader } = helm;
  const admin = createServer(adminListener(helm));

  async function close(): Promise<void> {
    // The admin API stays up meanwhile, so that a release can still see the open requests.
    await Promise.all([crew.drain(), reloader.close()]);
    admin.close().closeAllConnections();
    cache.close();
    await Promise.all([control.close(), commons.outbox.close(), crew.close()]);
    await stderr.flush();
  }

  try {
    await control.start().catch(unreadable);
    await reloader.watch();
    helm.listening = await crew.listen();
    const url = `${config.tls ? 'https' : 'http'}://${authorityOf({ ...config.listen, port: helm.listening.port })}`;
    const adminUrl = `http://${authorityOf({ ...config.admin, port: (await listen(admin, config.admin, log)).port })}`;
    log('info', 'gateway listening', { url, adminUrl, workers: crew.size });
    const reload = async (): Promise<void> => void (await reloader.reload().catch(() => undefined));
    return { url, adminUrl, reload, close };
  } catch (error) {
    await close();
    throw error;
  }
}
