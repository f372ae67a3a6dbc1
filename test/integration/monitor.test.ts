// Monitors with real probes, a real CLI and crashes. test/stubbed/monitor.test.ts has their figures.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSpec } from '../../src/index.js';
import { planMonitor } from '../../src/spec/plan/monitor.js';
import { freePort, until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { lintOwnMetrics } from '../support/promtool.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, call, receiver } from '../support/servers.mjs';
import { STATUS_POLL_MS } from '../support/world.mjs';

/** Creates a world with a monitor of the backend `home`, whose notices go to `notifier`. */
async function monitoredWorld({ world, context }, availability, options) {
  const home = await backend(context, 'home', { delayMs: 0 });
  const notifier = await receiver(context);
  const sections = {
    probes: { home: { http: { url: home.url } } },
    availability: { every: '1s', ...availability },
    notify: [{ webhook: { url: notifier.url }, on: ['incident', 'burn-rate'] }],
  };
  const w = await world({ rate: 0, spec: sections, ...options });
  const report = () => w.client.monitors.report(w.service);
  const handle = w.workflow.getHandle(`slipway/${w.service}/monitor`);
  context.onTestFinished(() => handle.terminate().catch(() => undefined));
  function reaches(what, check) {
    const passing = async () => {
      const status = await report();
      return check(status) && status;
    };
    return until(what, passing, { every: STATUS_POLL_MS });
  }
  return {
    w,
    home,
    notifier,
    reaches,
    handle,
    cli: (...flags) => w.cli(['monitor', w.specFile, '--json', ...flags]).exited,
  };
}

scenario(
  'an outage through a kill -9 and new runs is one incident, opened once and resolved once, and the gap is unknown',
  async ({ world, context, expect }) => {
    const { w, home, notifier, reaches, handle } = await monitoredWorld({ world, context }, {}, { ownWorker: true });
    const plan = { ...planMonitor(parseSpec(w.spec)), maxEvents: 1 };
    const { firstExecutionRunId } = await w.workflow.start('monitor', {
      workflowId: handle.workflowId,
      taskQueue: w.service,
      args: [plan],
    });
    await reaches('it is up', ({ phase }) => phase === 'up');
    home.failEvery = 1;
    await until('the incident is announced', () => notifier.calls.length > 0);
    await w.worker.kill();
    const killedAt = Date.now();
    await until('rounds have been missed', () => Date.now() - killedAt > 3000);
    await w.worker.start();
    await reaches('a round has run since', ({ to }) => Date.parse(to) > Date.now());
    home.failEvery = 0;
    const status = await reaches('it is resolved', ({ mttrMs }) => mttrMs);
    await until('that is announced', () => notifier.calls.some(({ json }) => json.state === 'resolved'));
    // A notice that was cut off in flight may arrive twice, under one id.
    const notices = [
      ...new Map(notifier.calls.map(({ json }) => [json.id, { alert: json.alert, state: json.state }])).values(),
    ];
    const { id } = status.incidents[0];
    expect(notices).toEqual([
      { alert: id, state: 'firing' },
      { alert: id, state: 'resolved' },
    ]);
    expect(status.incidentCount).toBe(1);
    expect(status.unknownMs).toBeGreaterThanOrEqual(2000);
    expect((await handle.describe()).runId).not.toBe(firstExecutionRunId);
    await recordIfAsked('monitor-continuing', w.workflow.getHandle(handle.workflowId, firstExecutionRunId));
  },
);

scenario(
  'the command starts, joins, updates and stops a monitor, whose record outlives a stop',
  async ({ world, context, expect }) => {
    const port = await freePort();
    const options = { ownWorker: true, workerFlags: ['--metrics', `127.0.0.1:${port}`] };
    const { w, home, cli, reaches, handle } = await monitoredWorld({ world, context }, {}, options);
    const withSpec = (more, ...flags) =>
      w.cli(['monitor', w.files.write('next.json', { ...w.spec, ...more }), '--json', ...flags]).exited;
    const unreadable = { probes: { db: { redis: { url: { secret: 'NONE' } } } } };
    expect(await withSpec(unreadable)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('SLIPWAY_SECRET_NONE'),
    });
    const first = await cli();
    expect(first.code).toBe(0);
    expect(first.json().phase).toBe('up');
    expect(first.stderr).toContain('has started');
    expect((await cli()).stderr).toContain('is running already');
    expect(await withSpec(unreadable)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('keeps its old spec'),
    });
    expect((await withSpec({ availability: { every: '1s', objective: 99 } })).json().objective).toBe(99);
    home.failEvery = 1;
    await reaches('an incident is open', ({ incidentCount }) => incidentCount === 1);
    home.failEvery = 0;

    const { text } = await until(
      'it is exported',
      async () => {
        const reply = await call(`http://127.0.0.1:${port}/metrics`);
        return reply.text.includes('slipway_monitor_mttr') && reply;
      },
      { every: 500 },
    );
    expect(text).toContain(`slipway_monitor_incidents{service="${w.service}"} 1\n`);
    expect(text).toContain(`slipway_monitor_probe_up{service="${w.service}",probe="home"} 1\n`);
    lintOwnMetrics(text);

    const html = join(w.files.dir, 'monitor.html');
    const { phase, downMs } = (await cli('--stop', '--report', html)).json();
    expect(phase).toBe('stopped');
    expect(readFileSync(html, 'utf8')).toContain('home: answered 500');
    expect((await w.cli(['status', w.service, '--json']).exited).json()).toMatchObject({
      kind: 'monitor',
      phase: 'stopped',
    });
    await recordIfAsked('monitor-stopped', handle);
    expect((await cli()).json()).toMatchObject({ phase: 'up', downMs, incidentCount: 1 });
  },
);

scenario(
  'a release that needs error budget is refused without a monitor and once it is spent, unless it is told to go on',
  async ({ world, context, expect }) => {
    const { w, home, cli, reaches } = await monitoredWorld(
      { world, context },
      { period: '10m' },
      { release: { ...ONE_STEP, requireErrorBudget: true }, rate: 160 },
    );
    const refusal = (why) => ({ code: 4, stderr: expect.stringMatching(why) });
    expect(await w.releaseCli('v2').exited).toMatchObject(refusal(/no monitor is running/));
    await cli();
    expect((await w.releaseCli('v2', '--dry-run').exited).code).toBe(0);
    home.failEvery = 1;
    await reaches('the budget is spent', ({ verdict }) => verdict === 'breached');
    expect(await w.releaseCli('v2').exited).toMatchObject(refusal(/the error budget is spent: .* 600ms is allowed/));
    expect(w.candidate.served).toBe(0);
    expect((await w.releaseCli('v2', '--ignore-error-budget').exited).code).toBe(0);
  },
);
