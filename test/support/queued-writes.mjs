// Sets up a gateway with a `sync` route, for the tests of queued writes and their redelivery.
import { randomBytes } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import { gateway } from './gateways.mjs';
import { freePort, until } from './helpers.mjs';
import { daemon, slipway } from './processes.mjs';
import { call, origin } from './servers.mjs';

export const KEYS = { SLIPWAY_SECRET_KEY: 'k'.repeat(32), SLIPWAY_SECRET_NEXT: 'n'.repeat(32) };

/** Starts a gateway that queues writes. Its upstream is down until the test calls `upstream.start()`. */
export async function queueingGateway(context, { address }, { sync, route, config, ownWorker } = {}) {
  const name = `writes-${randomBytes(4).toString('hex')}`;
  const upstream = await origin(context, undefined, await freePort());
  upstream.close();
  const env = { TEMPORAL_ADDRESS: address, SLIPWAY_TASK_QUEUE: ownWorker ? name : 'slipway' };
  const configWith = (more) => ({
    shutdownTimeout: '1s',
    ...config,
    routes: [
      { name, upstream: upstream.url, ...route, sync: { key: { secret: 'KEY' }, maxWait: '300ms', ...sync, ...more } },
    ],
  });
  const gw = await gateway(context, configWith(), { ownProcess: true, env: { ...env, ...KEYS } });
  const connection = Connection.lazy({ address });
  const { workflow } = new Client({ connection });
  context.onTestFinished(() => connection.close());
  const statusOf = async ({ json }) => (await call(gw.url + json.statusUrl)).json;
  return {
    name,
    upstream,
    gw,
    workflow,
    statusOf,
    startWorker: () => daemon(context, ['worker'], /ready/, { env }),
    post: (body, path = '/orders', headers = {}) => call(gw.url + path, { method: 'POST', body, headers }),
    becomes: (reply, state) =>
      until(`it is ${state}`, async () => (await statusOf(reply)).state === state, { every: 100 }),
    handleOf: ({ json }) => workflow.getHandle(`slipway/${name}/redeliver/${json.id}`),
    cli: (...args) => slipway(context, ['redeliver', name, ...args], { env }).exited,
    async resync(more) {
      gw.configure(configWith(more));
      return (await call(`${gw.admin}/v1/reload`, { method: 'POST' })).status;
    },
  };
}
