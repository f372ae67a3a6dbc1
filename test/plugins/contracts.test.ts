// The built-in adapters that need no server but Node's own pass the contracts that plugins are given. The routers and
// workloads on Kubernetes and AWS run theirs beside their other tests.
import { expect, test } from 'vitest';
import { defineNotifier, z } from '../../src/plugin/index.js';
import * as contracts from '../../src/plugin/testing/index.js';
import { metricsContract, notifierContract, probeContract } from '../support/contracts.mjs';
import { inFrontOf, split } from '../support/gateways.mjs';
import { freePort } from '../support/helpers.mjs';
import { backend, call, receiver, serve } from '../support/servers.mjs';

async function notifierFixture(context, key) {
  const server = await receiver(context);
  return {
    spec: { notify: [{ [key]: { url: { secret: 'URL' } } }] },
    env: { SLIPWAY_SECRET_URL: `${server.url}/hooks/a-long-token` },
    received: () => server.calls.map(({ text }) => text),
    answerWith(status, body) {
      server.answer = () => [status, body];
    },
  };
}

for (const key of ['slack', 'teams', 'webhook']) notifierContract(key, (context) => notifierFixture(context, key));

for (const key of ['http', 'tcp']) {
  probeContract(`the ${key} probe`, async (context) => {
    const port = await freePort();
    const listen = () => serve(context, (_, response) => response.end(), port);
    const server = await listen();
    const settings = key === 'http' ? { url: server.url } : { host: '127.0.0.1', port };
    return { spec: { probes: { server: { [key]: settings } } }, stop: server.close, start: listen };
  });
}

metricsContract("the gateway's own counts", async (context) => {
  const stable = await backend(context, 'v1');
  const candidate = await backend(context, 'v2', { delayMs: 0, statusOf: ({ url }) => (url === '/fail' ? 500 : 200) });
  const gw = await inFrontOf(context, stable);
  await gw.write(split({ stable, candidate, weight: 100, leaseMs: 600_000 }));
  return {
    spec: { traffic: { gateway: { admin: gw.admin, route: 'a' } } },
    async serve(requests, errors) {
      for (let i = 0; i < requests; i++) await call(gw.url + (i < errors ? '/fail' : '/'));
    },
    stop: gw.stop,
  };
});

test('the contract fails a notifier that swallows an outage', async (context) => {
  const silent = defineNotifier({
    key: 'silent',
    description: 'Sends nothing.',
    schema: z.object({}),
    create: () => ({ send: async () => undefined }),
  });
  const fixture = { ...(await notifierFixture(context, 'silent')), plugins: [silent] };
  const { run } = contracts.notifierContract.find(({ name }) => name.startsWith('is tried again'));
  await expect(run(fixture)).rejects.toThrow('a notice that gets a 503 must fail, and did not');
});
