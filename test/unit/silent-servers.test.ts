// Node 20 collects a timeout that only `AbortSignal.any` refers to, and the call then waits for ever.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterAll, beforeAll, test, vi } from 'vitest';
import { Aws } from '../../activities/clients/aws/clients.js';
import { Http } from '../../activities/clients/http.js';
import { Kubernetes } from '../../activities/clients/kubernetes/api.js';
import { isolateAws } from '../support/aws.mjs';
import { scratch, until } from '../support/helpers.mjs';
import { serve } from '../support/servers.mjs';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

beforeAll(() => isolateAws({ AWS_ACCESS_KEY_ID: 'test', AWS_SECRET_ACCESS_KEY: 'test' }));
afterAll(() => vi.unstubAllEnvs());

const CALLERS = {
  Kubernetes(url, signal, context) {
    const KUBECONFIG = scratch(context).write('kubeconfig.json', {
      'current-context': 'a',
      clusters: [{ name: 'a', cluster: { server: url, 'insecure-skip-tls-verify': true } }],
      users: [{ name: 'a', user: {} }],
      contexts: [{ name: 'a', context: { cluster: 'a', user: 'a' } }],
    });
    return new Kubernetes({ env: { KUBECONFIG }, signal }).get({ api: 'v1', plural: 'nodes' }, 'a');
  },
  AWS(url, signal) {
    vi.stubEnv('AWS_ENDPOINT_URL', url);
    // A client is kept for each region, with its endpoint.
    return new Aws(`test-${new URL(url).port}`, signal).call('autoscaling', 'DescribeTags', (api, options) =>
      api.describeTags({}, options),
    );
  },
  'a webhook': (url, signal) =>
    new Http({ env: {}, signal }).send({ name: 'it', url, method: 'GET', headers: {}, timeoutMs: 2000 }),
};

test.concurrent.for(Object.keys(CALLERS))('a call to %s that gets no answer is given up', async (name, context) => {
  const sockets = [];
  const { url } = await serve(context, ({ socket }) => sockets.push(socket));
  const ended = CALLERS[name](url, new AbortController().signal, context).catch((error) => error);
  await until('it has arrived', () => sockets.length === 1);
  collectGarbage();
  await until('its connection is closed', () => sockets[0].destroyed, { timeout: 30_000 });
  context
    .expect(await ended)
    .toMatchObject({ nonRetryable: false, message: context.expect.stringMatching(/\(no answer in /) });
});
