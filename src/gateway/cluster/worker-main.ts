// The entry of each process that serves traffic beside the one that leads. It exits when that is gone.
import type { Socket } from 'node:net';
import type { Log } from '../../common/node/logger.js';
import { openSharedCache } from '../cache/open.js';
import { Plane } from '../data-plane.js';
import { CONNECTION } from './connection-dispatcher.js';
import { type ArgsOf, Channel, type MethodOf, type ResultOf } from './rpc-channel.js';
import type { Hub } from './shared-state-host.js';
import type { Lead } from './worker-pool.js';

// A terminal sends these to the whole group, and it is the lead that decides the order in which things stop.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
process.on('disconnect', () => process.exit());

// The lead calls nothing of the plane before it has heard that this is ready.
const channel = new Channel<Lead>(
  {
    send: (messages) => process.send?.(messages, () => undefined),
    listen: (listener) =>
      process.on('message', (message, socket) =>
        message === CONNECTION ? plane.take(socket as Socket | undefined) : listener(message as never),
      ),
  },
  new Proxy({}, { get: (_, method: keyof Plane) => (plane[method] as () => unknown).bind(plane) }),
);

const asking =
  <Key extends MethodOf<Lead>>(method: Key) =>
  (...args: ArgsOf<Lead, Key>): Promise<ResultOf<Lead, Key>> =>
    channel.ask(method, ...args);

const hub: Hub = {
  takeTurn: asking('takeTurn'),
  admit: asking('admit'),
  withdraw: (...args) => channel.tell('withdraw', ...args),
  judge: (...args) => channel.tell('judge', ...args),
  leave: (...args) => channel.tell('leave', ...args),
  isQueueing: asking('isQueueing'),
  enqueue: asking('enqueue'),
  statusOf: asking('statusOf'),
  lookup: asking('lookup'),
  claim: asking('claim'),
  awaitClaim: asking('awaitClaim'),
  settle: asking('settle'),
  remove: asking('remove'),
};
const log: Log = (...entry) => channel.tell('log', ...entry);

const { env } = process;
const store = (await openSharedCache(await channel.ask('config'), env, log)) ?? hub;
const plane: Plane = new Plane({ log, env, hub, store });
channel.tell('ready');
