import { startGateway } from '#slipway/src/gateway/server.js';
import { loadGatewayConfig } from '#slipway/src/spec/gateway/load.js';
import { freePort, scratch } from './helpers.mjs';
import { daemon } from './processes.mjs';
import { call } from './servers.mjs';

/** Starts a real gateway on fixed ports: in this process, or in its own if the test means to kill it. */
export async function gateway(context, config, { ownProcess = false, env = {}, openQueue } = {}) {
  const { dir, write } = scratch(context);
  const listen = `127.0.0.1:${await freePort()}`;
  const admin = `127.0.0.1:${await freePort()}`;
  const configure = (settings) => write('gateway.json', { listen, admin, state: 'state/gateway.json', ...settings });
  const file = configure(config);
  const routeUrl = `http://${admin}/v1/routes/${config.routes[0].name}`;
  const self = {
    dir,
    file,
    configure,
    url: `http://${listen}`,
    admin: `http://${admin}`,
    route: async (part = '') => (await call(routeUrl + part)).json,
    write: (body) => call(`${routeUrl}/split`, { method: 'PUT', body }),
    ask: (method, part, body) => call(routeUrl + part, { method, body }),
    health: async () => (await call(`${self.admin}/health`)).json,
    /** Adds up the samples of a metric whose text contains each of `labels`. */
    async metric(name, ...labels) {
      const lines = (await call(`${self.admin}/metrics`)).text.split('\n');
      const chosen = lines.filter(
        (line) => line.split(/[{ ]/)[0] === name && labels.every((one) => line.includes(one)),
      );
      return chosen.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  };
  if (ownProcess)
    return Object.assign(self, { daemon: await daemon(context, ['gateway', file], /listening/, { env }) });

  let running;
  let loaded;
  self.logged = [];
  const log = (level, message, fields) => self.logged.push({ level, message, ...fields });
  self.reload = (settings) => {
    configure(settings);
    return running.reload();
  };
  self.start = async () => {
    loaded = await loadGatewayConfig(file);
    running = await startGateway(loaded, { log, env, file, openQueue });
  };
  self.stop = async () => {
    const stopping = running;
    running = undefined;
    await stopping?.close();
  };
  context.onTestFinished(() => {
    // A finished test has nothing to drain, and a graceful stop would give its idle connections a second to close.
    if (loaded) loaded.shutdownTimeout = 0;
    return self.stop();
  });
  await self.start();
  return self;
}

/** Starts a gateway with one route, called a, in front of one upstream. */
export const inFrontOf = (context, { url }, route = {}, config = {}, options = {}) =>
  gateway(context, { shutdownTimeout: 0, routes: [{ name: 'a', upstream: url, ...route }], ...config }, options);

/** Makes a write to a route, as a release would. Without `candidate`, the write ends the release. */
export function split({
  owner = 'a',
  epoch = 1,
  sequence = 1,
  stable,
  candidate,
  weight = 50,
  leaseMs = 60_000,
  ...rest
}) {
  return {
    fence: { owner, epoch, sequence },
    holder: `release ${owner}`,
    stable: { version: null, upstream: [stable.url] },
    candidate: candidate ? { version: 'v2', upstream: [candidate.url], weight, leaseMs } : null,
    ...rest,
  };
}
