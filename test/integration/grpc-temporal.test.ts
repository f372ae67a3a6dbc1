// The gateway in front of a gRPC service that is not ours: Temporal's own frontend.
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { grpcurlTools } from '../../scripts/tools.mjs';
import { inFrontOf, split } from '../support/gateways.mjs';
import { launch } from '../support/processes.mjs';
import { createWorld, ONE_STEP } from '../support/world.mjs';

const SERVICE = 'temporal.api.workflowservice.v1.WorkflowService';

async function inFrontOfTemporal(context) {
  const frontend = { url: `http://${inject('temporal').address}` };
  const gw = await inFrontOf(context, frontend, { protocol: 'http2', health: { grpc: { service: SERVICE } } });
  return Object.assign(gw, { frontend, address: new URL(gw.url).host });
}

test('a worker and a client run a whole release through the gateway, while it splits their calls', async (context) => {
  const gw = await inFrontOfTemporal(context);
  const candidate = { url: gw.frontend.url.replace('127.0.0.1', 'localhost') };
  await gw.write(split({ stable: gw.frontend, candidate, leaseMs: 600_000 }));
  const temporal = { ...inject('temporal'), address: gw.address };
  const world = await createWorld(context, temporal, { ownWorker: true, release: ONE_STEP });
  const { id } = await world.start();
  expect((await world.outcome(id)).outcome).toBe('promoted');

  const calls = (...labels) => gw.metric('slipway_endpoint_requests_total', ...labels);
  for (const side of ['stable', 'candidate'])
    expect(await calls(`side="${side}"`, `/${SERVICE}/`, 'code="200"')).toBeGreaterThan(5);
  expect(await calls(`endpoint="POST /${SERVICE}/PollWorkflowTaskQueue"`, 'code="200"')).toBeGreaterThan(0);
  expect(gw.logged.filter(({ level }) => level === 'warn')).toEqual([]);
});

test("grpcurl finds a service's methods by reflection, and calls one", async (context) => {
  const { address } = await inFrontOfTemporal(context);
  const grpcurl = async (...args) =>
    (await launch(context, join(grpcurlTools, 'bin/grpcurl'), ['-plaintext', ...args]).exited).stdout;
  expect(await grpcurl(address, 'list')).toContain(SERVICE);
  const reply = await grpcurl('-d', '{"namespace":"default"}', address, `${SERVICE}/DescribeNamespace`);
  expect(JSON.parse(reply).namespaceInfo.name).toBe('default');
});
