// The settings of a release that take effect in the gateway.
import { until } from '../support/helpers.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

scenario(
  "a release tells the gateway its spec's endpoints, and reads its windows by endpoint",
  async ({ world, expect }) => {
    const w = await world({
      tapped: true,
      rate: 40,
      release: { ...HOLDING, gate: { endpoints: { exclude: ['/people/{who}'] } } },
    });
    const read = new Set();
    w.wire.hook = async (message, pass) => {
      const reply = await pass(message);
      for (const side of Object.values(reply.json.parts ?? {})) {
        for (const name in side.endpoints) read.add(name);
      }
      return reply;
    };
    await w.start();
    await w.midStep();
    await call(`${w.gateway.url}/people/ann`);
    await until('the worker has read it', () => read.size === 2);
    expect([...read].sort()).toEqual(['GET /', 'GET /people/{who}']);
  },
);

scenario("a release's sticky and target settings reach the gateway", async ({ world, expect }) => {
  const w = await world({
    rate: 0,
    release: { canary: { ...HOLDING.canary, sticky: 'cookie', target: { headers: { 'x-beta': 'yes' } } } },
  });
  await w.start();
  await until('the weight is set', async () => (await w.gateway.route()).weight === 25);
  const replies = await Promise.all(
    Array.from({ length: 20 }, () => call(w.gateway.url, { headers: { 'x-beta': 'yes' } })),
  );
  expect(new Set(replies.map(({ text }) => text))).toEqual(new Set(['v2']));
  expect((await call(w.gateway.url)).headers['set-cookie']).toMatch(/^slipway=/);
});
