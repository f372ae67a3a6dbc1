import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { root, scratch, until } from '../support/helpers.mjs';
import { mirroringGateway, shop } from '../support/mirroring.mjs';
import { launch } from '../support/processes.mjs';
import { call, sendTraffic } from '../support/servers.mjs';
import { programPath, prometheus } from '../support/third-party.mjs';

const file = join(root, 'examples/prometheus/shadow-alerts.yml');
const [{ rules }] = parse(readFileSync(file, 'utf8')).groups;
const promtool = (context, args, input) => launch(context, programPath('promtool'), args, { input }).exited;

test('promtool accepts the rules, and sees one fire only once it has held', async (context) => {
  expect(await promtool(context, ['check', 'rules', file])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/4 rules/),
  });
  const labels = 'route="a",upstream="b"';
  const firing = {
    exp_labels: { route: 'a', upstream: 'b', severity: 'warning' },
    exp_annotations: { summary: 'b differs from stable in 10% of its replies' },
  };
  const tests = [
    {
      interval: '1m',
      input_series: [
        { series: `shadow_comparisons_total{${labels},result="mismatch"}`, values: '0+10x20' },
        { series: `shadow_comparisons_total{${labels},result="noise"}`, values: '0+90x20' },
      ],
      alert_rule_test: [
        { eval_time: '3m', alertname: 'ShadowMismatches', exp_alerts: [] },
        { eval_time: '10m', alertname: 'ShadowMismatches', exp_alerts: [firing] },
      ],
    },
  ];
  const { code, stderr } = await promtool(context, [
    'test',
    'rules',
    scratch(context).write('test.yml', { rule_files: [file], tests }),
  ]);
  expect(code, stderr).toBe(0);
});

test("on a real gateway's metrics, each rule picks out the shadow that it is about", async (context) => {
  const shadows = {
    healthy: await shop(context),
    ShadowErrors: await shop(context, (_, nth) => ({ status: nth % 4 ? 200 : 500 })),
    ShadowMismatches: await shop(context, (body) => void body.item.price++),
    ShadowSlow: await shop(context, () => ({ delayMs: 900 })),
    ShadowDropsCopies: await shop(context),
  };
  const mirrors = Object.entries(shadows).map(([name, { url }]) => ({
    upstream: url,
    ignore: ['id', 'at'],
    maxInFlight: name === 'ShadowDropsCopies' ? 1 : 128,
  }));
  const gw = await mirroringGateway(context, await shop(context, () => ({ delayMs: 100 })), mirrors);
  sendTraffic(context, gw.url, 60);
  const server = await prometheus(context, { gateway: gw.admin });
  await until(
    'it has scraped enough',
    async () => (await server.value('min(increase(shadow_latency_seconds_count[5m]))')) > 30,
    { every: 500 },
  );

  for (const { alert, expr } of rules) {
    const { json } = await call(`${server.url}/api/v1/query?${new URLSearchParams({ query: expr })}`);
    const wanted = alert === 'ShadowMismatches' ? [alert, 'ShadowErrors'] : [alert];
    expect(json.data.result.map(({ metric }) => metric.upstream).sort(), alert).toEqual(
      wanted.map((name) => shadows[name].url).sort(),
    );
  }
  expect(await promtool(context, ['check', 'metrics'], (await call(`${gw.admin}/metrics`)).text)).toMatchObject({
    code: 0,
    stderr: '',
  });
});
