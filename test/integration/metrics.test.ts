import { expect, inject, test } from 'vitest';
import { gateway } from '../support/gateways.mjs';
import { freePort, until } from '../support/helpers.mjs';
import { daemon, launch } from '../support/processes.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, call, whoServes } from '../support/servers.mjs';

const promtool = (context, text) => launch(context, 'promtool', ['check', 'metrics'], { input: text }).exited;

test("promtool accepts the gateway's metrics", async (context) => {
  const { url } = await backend(context, 'v1', { failEvery: 3 });
  const gw = await gateway(context, { routes: ['a', 'b.c-d'].map((name) => ({ name, upstream: url })) });
  await whoServes(gw.url, 10);
  const { text } = await call(`${gw.admin}/metrics`);
  expect(text).toContain('code="500"} 3');
  expect(await promtool(context, text)).toMatchObject({ code: 0, stderr: '' });
});

scenario(
  "a worker serves the SDK's metrics beside its own, and promtool accepts both",
  async ({ world, context, expect }) => {
    const address = `127.0.0.1:${await freePort()}`;
    const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: 'measured' };
    await daemon(context, ['worker', '--metrics', address], /ready/, { env });
    const w = await world({ env, release: ONE_STEP });
    await w.start();
    await w.outcome();
    const text = await until('the release is counted', async () => {
      const reply = await call(`http://${address}/metrics`);
      const isCounted = /^temporal_workflow_completed{.*"release"/m.test(reply.text);
      return isCounted && reply.text.includes('phase="promoted"') && reply.text;
    });

    const labels = 'namespace="default",service_name="temporal-core-sdk",task_queue="measured",workflow_type="release"';
    expect(text).toContain(`temporal_workflow_completed{${labels}} 1\n`);
    expect(text).toContain(`temporal_workflow_endtoend_latency_bucket{${labels},le="100"} 0\n`);
    // The SDK observes the latency at each attempt to complete the run, and Temporal may reject the first.
    expect(text).toMatch(new RegExp(`^temporal_workflow_endtoend_latency_bucket{${labels},le="600000"} [1-9]`, 'm'));
    expect(text).toMatch(/^temporal_request{.*operation="RespondWorkflowTaskCompleted".*} [1-9]/m);
    expect(text).toMatch(/^temporal_activity_schedule_to_start_latency_count{.*} [1-9]/m);
    expect(text).toMatch(/^temporal_worker_task_slots_available{.*worker_type="ActivityWorker".*} (9\d\d|1000)$/m);
    expect(text).toMatch(/^slipway_worker_activity_wait_seconds_count [1-9]/m);

    // The SDK's counters have no `_total`, and Temporal's dashboards depend on that.
    const { stderr } = await promtool(context, text);
    const complaints = stderr.split('\n').filter(Boolean);
    expect(
      complaints.filter((line) => !/^temporal_\w+ counter metrics should have "_total" suffix$/.test(line)),
    ).toEqual([]);
    const withoutSdk = text.replace(/^(# \w+ )?temporal_.*\n/gm, '');
    expect(await promtool(context, withoutSdk)).toMatchObject({ code: 0, stderr: '' });
  },
);
