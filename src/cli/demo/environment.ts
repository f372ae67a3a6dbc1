import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startGateway } from '../../gateway/server.js';
import { connect, type SlipwayClient } from '../../runtime/client/client.js';
import { preferredOrFreePort } from '../../runtime/embedded/ports.js';
import { startEmbeddedTemporal } from '../../runtime/embedded/server.js';
import { startWorker } from '../../runtime/worker/worker.js';
import { loadGatewayConfig } from '../../spec/gateway/load.js';
import { printMessage } from '../output.js';
import type { Defer } from '../shutdown.js';
import { type ExampleService, type ServiceOptions, startService } from './example-service.js';

export interface DemoEnvironment {
  client: SlipwayClient;
  folder: string;
  uiUrl: string;
  address: string;
  serve(options: ServiceOptions): Promise<ExampleService>;
  /** Starts a gateway with one route, and a state of its own. */
  gateway(name: string, route: object): Promise<{ url: string; adminUrl: string }>;
  /** Writes a file in `folder`, and returns its path. */
  write(name: string, text: string): Promise<string>;
}

/**
 * Starts Temporal, a worker and a client. They use a temporary folder and free ports, so they disturb nothing that is
 * running.
 */
export async function startDemoEnvironment(defer: Defer): Promise<DemoEnvironment> {
  const folder = await mkdtemp(join(tmpdir(), 'slipway-demo-'));
  defer(() => rm(folder, { recursive: true, force: true }));
  const port = await preferredOrFreePort(7233);
  const uiPort = await preferredOrFreePort(8233);
  const temporal = await startEmbeddedTemporal({ port, uiPort, data: folder, onMessage: printMessage });
  defer(temporal.stop);
  defer((await startWorker(temporal.settings, { defaultLogLevel: 'error' })).stop);

  const { address } = temporal.settings.connection;
  // The user's own profile and variables may point at production.
  const client = await connect({ address, env: { TEMPORAL_CONFIG_FILE: join(folder, 'none.toml') } });
  defer(client.close);
  const write = (name: string, text: string): Promise<string> =>
    writeFile(join(folder, name), text).then(() => join(folder, name));

  return {
    client,
    folder,
    address,
    write,
    uiUrl: temporal.uiUrl,
    async serve(options) {
      const service = await startService(options);
      defer(service.close);
      return service;
    },
    async gateway(name, route) {
      const config = { listen: '127.0.0.1:0', admin: '127.0.0.1:0', state: `${name}-state.json`, routes: [route] };
      const file = await write(`${name}-gateway.json`, JSON.stringify(config));
      const gateway = await startGateway(await loadGatewayConfig(file), { log: () => undefined });
      defer(gateway.close);
      return gateway;
    },
  };
}
