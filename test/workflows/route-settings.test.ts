import { until } from '../support/basics.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

scenario(
  "a release tells the gateway its spec's endpoints, and reads its windows by endpoint",
  async ({ world, expect }) => {
    const w = await world({
      tapped: true,
      release: { ...HOLDING, gate: { endpoints: { exclude: ['/people/{who}'] } } },
    });
    const read = new Set();
    w.wire.hook = async (message, pass) => {
      const reply = await pass(message);
      for (const side of Object.values(reply.json.parts ?? {})) for (const name in side.endpoints) read.add(name);
      return reply;
    };
    await w.start();
    await w.midStep();
    await call(`${w.gateway.url}/people/ann`);
    await until('the worker has read it', () => read.size === 2);
    expect([...read].sort()).toEqual(['GET /', 'GET /people/{who}']);
  },
);
