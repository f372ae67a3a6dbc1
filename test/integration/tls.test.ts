import { createServer as createHttpsServer } from 'node:https';
import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { expect, inject, test } from 'vitest';
import { certificate, listening } from '../support/certificates.mjs';
import { gateway } from '../support/gateways.mjs';
import { daemon } from '../support/processes.mjs';
import { call } from '../support/servers.mjs';
import { createWorld, ONE_STEP } from '../support/world.mjs';

test('worker and CLI reach a Temporal behind mutual TLS, by variables alone', async (context) => {
  const temporal = inject('temporal');
  const { paths, pem } = certificate(context, 'DNS:temporal.test');
  const front = createServer({ ...pem, requestCert: true, ALPNProtocols: ['h2'] }, (client) => {
    const server = connect(Number(temporal.address.split(':')[1]), '127.0.0.1');
    for (const socket of [client, server]) socket.on('error', () => [client.destroy(), server.destroy()]);
    client.pipe(server).pipe(client);
  });
  const env = {
    TEMPORAL_ADDRESS: `127.0.0.1:${await listening(context, front)}`,
    TEMPORAL_TLS_SERVER_NAME: 'temporal.test',
    TEMPORAL_TLS_SERVER_CA_CERT_PATH: paths.ca,
    TEMPORAL_TLS_CLIENT_CERT_PATH: paths.cert,
    TEMPORAL_TLS_CLIENT_KEY_PATH: paths.key,
    SLIPWAY_TASK_QUEUE: 'over-tls',
  };
  await daemon(context, ['worker'], /ready/, { env });
  const w = await createWorld(context, temporal, { release: ONE_STEP });
  const args = ['release', w.specFile, 'v2', '--candidate', w.candidate.url];
  const anonymous = { ...env, TEMPORAL_TLS_CLIENT_CERT_PATH: '', TEMPORAL_TLS_CLIENT_KEY_PATH: '' };
  expect((await w.cli(args, anonymous).exited).code).toBe(4);
  expect((await w.cli(args, env).exited).code).toBe(0);
});

test.for([
  ['IP:127.0.0.1', 200],
  ['DNS:shop.test', 502],
])("an upstream's certificate for %s gives %i, whatever the Host header says", async ([names, status], context) => {
  const { paths, pem } = certificate(context, names);
  const port = await listening(
    context,
    createHttpsServer(pem, (_, response) => response.end()),
  );
  const config = { routes: [{ name: 'a', upstream: `https://127.0.0.1:${port}` }] };
  const gw = await gateway(context, config, { ownProcess: true, env: { NODE_EXTRA_CA_CERTS: paths.ca } });
  expect((await call(gw.url, { headers: { host: 'shop.test' } })).status).toBe(status);
});
