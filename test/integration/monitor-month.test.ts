import { join } from 'node:path';
import { TestWorkflowEnvironment } from '@temporalio/testing';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { createActivities } from '../../activities/index.js';
import { timeSkipper } from '../../scripts/tools.mjs';
import { parseSpec } from '../../src/index.js';
import { planMonitor } from '../../src/spec/plan/monitor.js';
import { root } from '../support/basics.mjs';
import { receiver, serve } from '../support/servers.mjs';

const ROUND_MS = 15 * 60_000;
const ROUNDS = 30 * 96;
/** Each is its first round, and how many it lasts. A single round is downtime, but no incident. */
const OUTAGES = [
  [100, 4],
  [700, 1],
  [1500, 12],
  [2700, 2],
];

test('30 days of rounds every 15 minutes give exactly the figures of the outages, in short histories', {
  timeout: 900_000,
}, async (context) => {
  Runtime.install({ logger: new DefaultLogger('ERROR'), shutdownSignals: [] });
  const executable = { type: 'existing-path', path: join(timeSkipper, 'bin/temporal-test-server') };
  const env = await TestWorkflowEnvironment.createTimeSkipping({ server: { executable } });
  context.onTestFinished(() => env.teardown());
  const handle = env.client.workflow.getHandle('slipway/shop/monitor');

  // The first request is the monitor's check of its probes.
  let round = -2;
  const { url } = await serve(context, async (_, response) => {
    const now = ++round;
    if (now === ROUNDS - 1) await handle.signal('stop');
    response.writeHead(OUTAGES.some(([from, length]) => now >= from && now < from + length) ? 503 : 200).end();
  });
  const told = await receiver(context);
  const plan = planMonitor(
    parseSpec({
      service: 'shop',
      probes: { home: { http: { url } } },
      availability: { objective: '99.5%', every: '15m' },
      notify: [{ webhook: { url: told.url } }],
    }),
  );
  const worker = await Worker.create({
    connection: env.nativeConnection,
    taskQueue: 'month',
    workflowBundle: { codePath: join(root, 'dist/workflow-bundle.js') },
    activities: createActivities({ env: {} }),
  });
  const started = await env.client.workflow.start('monitor', {
    workflowId: handle.workflowId,
    taskQueue: 'month',
    args: [plan],
  });
  const report = await worker.runUntil(started.result());

  const [up, down] = [ROUNDS - 19, 19];
  expect(report).toMatchObject({
    upMs: up * ROUND_MS,
    downMs: down * ROUND_MS,
    unknownMs: 0,
    uptime: up / ROUNDS,
    errorRate: down / ROUNDS,
    incidentCount: 3,
    mttrMs: 6 * ROUND_MS,
    mtbfMs: (up * ROUND_MS) / 3,
    errorBudget: { allowedMs: 216 * 60_000, spentMs: 285 * 60_000, remaining: 1 - 285 / 216 },
    verdict: 'breached',
  });
  const rounds = ({ startedAt, durationMs }) => [
    (Date.parse(startedAt) - Date.parse(report.from)) / ROUND_MS,
    durationMs / ROUND_MS,
  ];
  expect(report.incidents.map(rounds)).toEqual([
    [2700, 2],
    [1500, 12],
    [100, 4],
  ]);
  const states = {};
  for (const { json } of told.calls)
    states[json.alert.split('_')[1]] = [...(states[json.alert.split('_')[1]] ?? []), json.state];
  expect(Object.keys(states)).toEqual(expect.arrayContaining(['incident-1', 'incident-2', 'incident-3', 'burn-1']));
  expect(new Set(Object.values(states).map(String))).toEqual(new Set(['firing,resolved']));

  const lengths = [];
  for (let runId = started.firstExecutionRunId; runId; ) {
    const { events } = await env.client.workflow.getHandle(handle.workflowId, runId).fetchHistory();
    lengths.push(events.length);
    runId = events.at(-1).workflowExecutionContinuedAsNewEventAttributes?.newExecutionRunId;
  }
  await context.annotate(`${lengths.length} runs, the longest of ${Math.max(...lengths)} events`);
  expect([lengths.length > 5, Math.max(...lengths) < 5000]).toEqual([true, true]);
});
