import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { planMonitor } from '../../src/spec/plan/monitor.js';
import { freePort, until } from '../support/basics.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { program } from '../support/peers.mjs';
import { slipway } from '../support/processes.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, call, receiver } from '../support/servers.mjs';

async function watched({ world, context }, availability, options) {
  const [home, told] = [await backend(context, 'home', { delayMs: 0 }), await receiver(context)];
  const sections = {
    probes: { home: { http: { url: home.url } } },
    availability: { every: '1s', ...availability },
    notify: [{ webhook: { url: told.url }, on: ['incident', 'burn-rate'] }],
  };
  const w = await world({ rate: 0, spec: sections, ...options });
  const report = () => w.client.monitors.report(w.service);
  const handle = w.workflow.getHandle(`slipway/${w.service}/monitor`);
  context.onTestFinished(() => handle.terminate().catch(() => undefined));
  const reaches = (what, check) =>
    until(what, async () => ((status) => check(status) && status)(await report()), { every: 250 });
  return {
    w,
    home,
    told,
    report,
    reaches,
    handle,
    cli: (...flags) => w.cli(['monitor', w.specFile, '--json', ...flags]).exited,
  };
}

scenario(
  'an outage through a kill -9 and new runs is one incident, opened once and resolved once, and the gap is unknown',
  async (test) => {
    const { w, home, told, reaches, handle } = await watched(test, {}, { ownWorker: true });
    const plan = { ...planMonitor(parseSpec(w.spec)), maxEvents: 1 };
    const { firstExecutionRunId } = await w.workflow.start('monitor', {
      workflowId: handle.workflowId,
      taskQueue: w.service,
      args: [plan],
    });
    await reaches('it is up', ({ phase }) => phase === 'up');
    home.failEvery = 1;
    await until('the incident is told', () => told.calls.length > 0);
    await w.worker.kill();
    const killedAt = Date.now();
    await until('rounds have been missed', () => Date.now() - killedAt > 3000);
    await w.worker.start();
    await reaches('it has gone on', ({ to }) => Date.parse(to) > Date.now());
    home.failEvery = 0;
    const status = await reaches('it is resolved', ({ mttrMs }) => mttrMs);
    await until('that is told', () => told.calls.some(({ json }) => json.state === 'resolved'));
    // A notice that was cut off in flight may arrive twice, under one id.
    const notices = [...new Map(told.calls.map(({ json }) => [json.id, [json.alert, json.state]])).values()];
    const { id } = status.incidents[0];
    test.expect([notices, status.incidentCount]).toEqual([
      [
        [id, 'firing'],
        [id, 'resolved'],
      ],
      1,
    ]);
    test.expect(status.unknownMs).toBeGreaterThanOrEqual(2000);
    test.expect((await handle.describe()).runId).not.toBe(firstExecutionRunId);
    await recordIfAsked('monitor-continuing', w.workflow.getHandle(handle.workflowId, firstExecutionRunId));
  },
);

scenario('the command starts, joins, updates and stops a monitor, whose record outlives a stop', async (test) => {
  const { w, home, cli, reaches, handle } = await watched(test, {}, { ownWorker: true });
  const withSpec = (more, ...flags) =>
    w.cli(['monitor', w.files.write('next.json', { ...w.spec, ...more }), '--json', ...flags]).exited;
  const unreadable = { probes: { db: { redis: { url: { secret: 'NONE' } } } } };
  test
    .expect(await withSpec(unreadable))
    .toMatchObject({ code: 2, stderr: test.expect.stringContaining('SLIPWAY_SECRET_NONE') });
  const first = await cli();
  test
    .expect([first.code, first.json().phase, first.stderr])
    .toEqual([0, 'up', test.expect.stringContaining('has started')]);
  test.expect((await cli()).stderr).toContain('is running already');
  test
    .expect(await withSpec(unreadable))
    .toMatchObject({ code: 2, stderr: test.expect.stringContaining('keeps its old spec') });
  test.expect((await withSpec({ availability: { every: '1s', objective: 99 } })).json().objective).toBe(99);
  home.failEvery = 1;
  await reaches('an incident is open', ({ incidentCount }) => incidentCount === 1);
  home.failEvery = 0;

  const port = await freePort();
  const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: w.service };
  await slipway(test.context, ['worker', '--metrics', `127.0.0.1:${port}`], { env }).says(/ready/);
  const { text } = await until(
    'it is exported',
    async () =>
      ((reply) => reply.text.includes('slipway_monitor_mttr') && reply)(await call(`http://127.0.0.1:${port}/metrics`)),
    { every: 500 },
  );
  test.expect(text).toContain(`slipway_monitor_incidents{service="${w.service}"} 1\n`);
  test.expect(text).toContain(`slipway_monitor_probe_up{service="${w.service}",probe="home"} 1\n`);
  execFileSync(program('promtool'), ['check', 'metrics'], { input: text });

  const html = join(w.files.dir, 'monitor.html');
  const { phase, downMs } = (await cli('--stop', '--report', html)).json();
  test
    .expect([phase, readFileSync(html, 'utf8')])
    .toEqual(['stopped', test.expect.stringContaining('home: answered 500')]);
  test
    .expect((await w.cli(['status', w.service, '--json']).exited).json())
    .toMatchObject({ kind: 'monitor', phase: 'stopped' });
  await recordIfAsked('monitor-stopped', handle);
  test.expect((await cli()).json()).toMatchObject({ phase: 'up', downMs, incidentCount: 1 });
});

scenario(
  'a release that needs error budget is refused without a monitor and once it is spent, unless it is told to go on',
  async (test) => {
    const { w, home, cli, reaches } = await watched(
      test,
      { period: '10m' },
      { release: { ...ONE_STEP, requireErrorBudget: true }, rate: 160 },
    );
    const refusal = (why) => ({ code: 4, stderr: test.expect.stringMatching(why) });
    test.expect(await w.releaseCli('v2').exited).toMatchObject(refusal(/no monitor is running/));
    await cli();
    test.expect((await w.releaseCli('v2', '--dry-run').exited).code).toBe(0);
    home.failEvery = 1;
    await reaches('the budget is spent', ({ verdict }) => verdict === 'breached');
    test
      .expect(await w.releaseCli('v2').exited)
      .toMatchObject(refusal(/the error budget is spent: .* 600ms is allowed/));
    test.expect(w.candidate.served).toBe(0);
    test.expect((await w.releaseCli('v2', '--ignore-error-budget').exited).code).toBe(0);
  },
);
