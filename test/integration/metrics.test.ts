import { expect, test } from 'vitest';
import { gateway } from '../support/gateways.mjs';
import { launch } from '../support/processes.mjs';
import { backend, call, whoServes } from '../support/servers.mjs';

test("promtool finds no fault with the gateway's metrics", async (context) => {
  const { url } = await backend(context, 'v1', { failEvery: 3 });
  const gw = await gateway(context, { routes: ['a', 'b.c-d'].map((name) => ({ name, upstream: url })) });
  await whoServes(gw.url, 10);
  const { text } = await call(`${gw.admin}/metrics`);
  expect(text).toContain('code="500"} 3');
  expect(await launch(context, 'promtool', ['check', 'metrics'], { input: text }).exited).toMatchObject({
    code: 0,
    stderr: '',
  });
});
