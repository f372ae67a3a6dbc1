// The entry of a worker process. It serves the connections that the primary passes to it, and exits with the primary.
import type { Socket } from 'node:net';
import type { Log } from '../../common/node/logger.js';
import { openSharedCache } from '../cache/open.js';
import { DataPlane } from '../data-plane.js';
import { CONNECTION_MESSAGE } from './connection-dispatcher.js';
import { type ArgsOf, type MethodOf, type ResultOf, RpcChannel } from './rpc-channel.js';
import type { SharedState } from './shared-state.js';
import type { Primary } from './worker-pool.js';

// A terminal sends these signals to the whole process group, but the primary decides the order in which things stop.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
process.on('disconnect', () => process.exit());

// The channel is needed to create the data plane, so a Proxy looks up its methods late. The primary calls none of them
// before it has heard `ready`.
const primary = new RpcChannel<Primary>(
  {
    send: (messages) => process.send?.(messages, () => undefined),
    listen: (listener) =>
      process.on('message', (message, socket) =>
        message === CONNECTION_MESSAGE
          ? dataPlane.acceptConnection(socket as Socket | undefined)
          : listener(message as never),
      ),
  },
  new Proxy({}, { get: (_, method: keyof DataPlane) => (dataPlane[method] as () => unknown).bind(dataPlane) }),
);

const remote =
  <Key extends MethodOf<Primary>>(method: Key) =>
  (...args: ArgsOf<Primary, Key>): Promise<ResultOf<Primary, Key>> =>
    primary.ask(method, ...args);

const shared: SharedState = {
  takeRateLimit: remote('takeRateLimit'),
  acquirePermit: remote('acquirePermit'),
  cancelWait: (...args) => primary.tell('cancelWait', ...args),
  reportResult: (...args) => primary.tell('reportResult', ...args),
  releasePermit: (...args) => primary.tell('releasePermit', ...args),
  hasQueuedWrites: remote('hasQueuedWrites'),
  enqueue: remote('enqueue'),
  writeStatus: remote('writeStatus'),
  lookup: remote('lookup'),
  claim: remote('claim'),
  awaitClaim: remote('awaitClaim'),
  commit: remote('commit'),
  remove: remote('remove'),
};
const log: Log = (...entry) => primary.tell('log', ...entry);

const { env } = process;
const cacheBackend = (await openSharedCache(await primary.ask('config'), env, log)) ?? shared;
const dataPlane: DataPlane = new DataPlane({ log, env, shared, cacheBackend });
primary.tell('ready');
