// Drills through crashes, terminations and schedules. test/stubbed/drills.test.ts has the order of a drill's steps.

import { drillWorld, LONG, REFUSE, withDrill } from '../support/drills.mjs';
import { until } from '../support/helpers.mjs';
import { hasCancellationFlag, recordIfAsked } from '../support/histories.mjs';
import { actions, scenario } from '../support/release-test.mjs';
import { latch, receiver } from '../support/servers.mjs';
import { STATUS_POLL_MS } from '../support/world.mjs';

const OUTAGE_MS = 1700;
const POLLING = { every: STATUS_POLL_MS };

const isFaultCall = (method) => (message) => message.path.includes('/faults/') && message.method === method;
const webhookFault = ({ url }, more) => ({
  webhook: { inject: { url: `${url}/inject` }, undo: { url: `${url}/undo` }, ...more },
});
const paths = ({ calls }) => calls.map(({ path }) => path);
const notifying = ({ url }) => ({ notify: [{ webhook: { url } }] });
const events = ({ calls }) => calls.map(({ json }) => json.event);

/** Holds the first admin call that `matches`, until `release`. `reached` resolves once the call is held. */
function holdFirst(wire, matches) {
  const reached = latch();
  const released = latch();
  let held = false;
  wire.hook = async (message, pass) => {
    if (!held && matches(message)) {
      held = true;
      reached.open();
      await released.opened;
    }
    return pass(message);
  };
  return { reached: reached.opened, release: released.open };
}

scenario(
  'the failover time matches an outage of known length, to within the gaps between probes',
  async ({ world, context, expect }) => {
    const probedAt = [];
    const outage = { from: Infinity, to: Infinity };
    function statusOf() {
      const now = performance.now();
      probedAt.push(now);
      return now >= outage.from && now < outage.to ? 500 : 200;
    }
    const w = await world({ rate: 0, stable: { delayMs: 0, statusOf } });
    const injector = await receiver(context, ({ path }) => {
      if (path === '/inject') {
        outage.from = performance.now();
        outage.to = outage.from + OUTAGE_MS;
      }
      return [200];
    });
    const drill = withDrill(w, { fault: webhookFault(injector), duration: '6s', expect: { failoverWithin: '4s' } });
    const { outcome, reason, figures } = await drill.run();
    expect(outcome, reason).toBe('passed');

    // The drill can place each end of the outage only between two probes, and those are further apart on a busy machine.
    const around = probedAt.slice(
      probedAt.findLastIndex((at) => at < outage.from) - 1,
      probedAt.findIndex((at) => at >= outage.to) + 2,
    );
    const longestGapMs = Math.max(...around.slice(1).map((at, i) => at - around[i]));
    await context.annotate(
      `it measured ${figures.timeToFailOverMs} of ${OUTAGE_MS} ms, with probes up to ${Math.round(longestGapMs)} ms apart`,
    );
    expect(Math.abs(figures.timeToFailOverMs - OUTAGE_MS)).toBeLessThan(2 * longestGapMs);
  },
);

scenario(
  'with its worker dead the fault lapses, and the report then says that the drill was interrupted',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld(
      { world, context },
      { duration: '10m', lease: '6s' },
      { ownWorker: true, route: {} },
    );
    await drill.start();
    await drill.reaches('fault');
    await w.worker.kill();
    await drill.isServing();
    await w.worker.start();
    expect(await drill.outcome()).toMatchObject({
      outcome: 'inconclusive',
      reason: expect.stringMatching(/^the drill was interrupted/),
    });
    expect(await drill.faults()).toEqual([]);
    await recordIfAsked('drill-interrupted', w.handle);
  },
);

scenario('terminating a drill undoes its fault, of a kind with no lease too', async ({ world, context, expect }) => {
  const injector = await receiver(context);
  const notifier = await receiver(context);
  const { w, drill } = await drillWorld(
    { world, context },
    { duration: '10m', lease: '1h', fault: [REFUSE, webhookFault(injector)] },
    { spec: notifying(notifier) },
  );
  await drill.start();
  await drill.reaches('fault');
  await w.handle.terminate('enough');
  const { outcome, reason, faults } = await drill.outcome();
  expect(outcome).toBe('inconclusive');
  expect(reason).toBe('the drill was interrupted: the workflow was terminated by tester: enough');
  expect(await drill.faults()).toEqual([]);
  expect(paths(injector)).toEqual(['/inject', '/undo']);
  expect(faults.map(({ state }) => state)).toEqual(['undone', 'undone']);
  await until('both notices have come', () => events(notifier).sort().join() === 'inconclusive,started');
  await recordIfAsked('drill-terminated-guard', w.workflow.getHandle((await w.handle.describe()).memo.guard));
});

scenario(
  'a cancellation that a new worker first meets in a query still ends the drill',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld({ world, context }, LONG, { ownWorker: true });
    await drill.start();
    await drill.reaches('fault');
    await w.worker.kill();
    const asked = w.handle.query('status').catch(() => undefined);
    // This round trip lets the query reach the server ahead of the cancellation.
    await w.handle.fetchHistory();
    await w.handle.cancel();
    await w.worker.start();
    const status = await drill.outcome();
    await asked;
    expect(status.outcome).toBe('inconclusive');
    expect(actions(status)).toContain('recovered');
    expect(await drill.faults()).toEqual([]);
    const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
    expect(await hasCancellationFlag(w.handle)).toBe(true);
    expect(await hasCancellationFlag(guard)).toBe(true);
    await recordIfAsked('drill-cancelled-in-query', w.handle);
  },
);

scenario(
  'a worker that dies during the injection leaves no fault, and the drill says so',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld({ world, context }, LONG, { ownWorker: true, tapped: true });
    const injection = holdFirst(w.wire, isFaultCall('PUT'));
    await drill.start();
    await injection.reached;
    await w.worker.kill();
    injection.release();
    await w.worker.start();
    const { outcome, reason } = await drill.outcome();
    expect(outcome).toBe('inconclusive');
    expect(await drill.faults()).toEqual([]);
    expect(reason).toMatch(/^the drill was interrupted: .*its worker went away during the injection$/);
  },
);

scenario('an outage that ends while no worker watches does not fail the drill', async ({ world, context, expect }) => {
  const injector = await receiver(context);
  const settings = { ...LONG, fault: webhookFault(injector), expect: { failoverWithin: '5s' } };
  const { w, drill } = await drillWorld({ world, context }, settings, { ownWorker: true, route: {} });
  const report = () => w.client.drills.report(w.service);
  await drill.start();
  await drill.reaches('fault');
  w.stable.failEvery = 1;
  await until('a round has failed', async () => (await report()).figures?.failedRounds > 0, POLLING);
  await w.worker.kill();
  w.stable.failEvery = 0;
  await until(
    'Temporal has noticed that the worker is gone',
    async () => (await w.handle.describe()).raw.pendingActivities?.some(({ attempt }) => attempt > 1),
    POLLING,
  );
  await w.worker.start();
  await until(
    'the probes run again',
    async () => {
      const { outcome, timeline } = await report();
      return outcome || timeline.at(-1)?.up === 1;
    },
    POLLING,
  );
  await w.handle.signal('abort');
  const { outcome, reason } = await drill.outcome();
  await recordIfAsked('drill-gap', w.handle);
  expect(outcome).toBe('inconclusive');
  expect(reason).toMatch(/no worker watched it/);
});

scenario('the probes of a frozen worker are not held against the service', async ({ world, context, expect }) => {
  const injector = await receiver(context);
  const { w, drill } = await drillWorld(
    { world, context },
    { ...LONG, fault: webhookFault(injector), expect: { maxLost: 0 } },
    { ownWorker: true, route: {} },
  );
  drill.spec.probes.home.timeout = '3s';
  await drill.start();
  await drill.reaches('fault');
  const { pid } = w.worker.proc;
  // Stable delays its replies, so that probes are open when the worker freezes and overdue when it wakes.
  const served = w.stable.served;
  w.stable.delayMs = 60_000;
  await until('a probe is open', () => w.stable.served > served + 3);
  process.kill(pid, 'SIGSTOP');
  const frozenAt = Date.now();
  await until('those probes are overdue', () => Date.now() - frozenAt > 4000).finally(() => {
    w.stable.delayMs = 0;
    process.kill(pid, 'SIGCONT');
  });
  const thawed = await w.client.drills.report(w.service);
  await until(
    'later rounds have come',
    async () => {
      const { outcome, figures } = await w.client.drills.report(w.service);
      return outcome || figures.rounds > thawed.figures.rounds + 10;
    },
    POLLING,
  );
  await w.handle.signal('abort');
  const { outcome, figures } = await drill.outcome();
  expect(outcome).toBe('inconclusive');
  expect(figures.failedRounds).toBe(0);
});

scenario(
  'with the standby down already, or past the blast radius, a drill refuses; it and a dry run write nothing',
  async ({ world, context, expect }) => {
    const { w, drill, backup } = await drillWorld({ world, context }, {}, { tapped: true });
    const methods = new Set();
    w.wire.hook = (message, pass) => {
      methods.add(message.method);
      return pass(message);
    };
    const dry = await drill.cli('--dry-run').exited;
    expect(dry.code).toBe(0);
    expect(dry.stdout).toContain(`refuse requests for ${w.stable.url} (100% of the traffic of the stable pool)`);
    const wide = await withDrill(w, { blastRadius: '25%' }).cli().exited;
    expect(wide.code).toBe(2);
    expect(wide.stderr).toContain('it would hit 100% of the traffic of the stable pool; the limit is 25%');
    backup.close();
    const { code, stderr } = await withDrill(w, {}).cli().exited;
    expect(code).toBe(4);
    expect(stderr).toMatch(/no steady state: the backup instance/);
    expect([...methods]).toEqual(['GET']);
    await recordIfAsked('drill-not-started', w.handle);
  },
);

scenario(
  'an undo that answers 200 and mends nothing ends as not restored, with an alert',
  async ({ world, context, expect }) => {
    const w = await world({ rate: 0 });
    const notifier = await receiver(context);
    const injector = await receiver(context, () => {
      w.stable.failEvery = 1;
      return [200];
    });
    const drill = withDrill(w, { fault: webhookFault(injector), expect: { recoverWithin: '2s' } }, notifying(notifier));
    const { code, json } = await drill.cli('--json').exited;
    expect(code).toBe(5);
    expect(json().outcome).toBe('not-restored');
    expect(json().reason).toBe('not recovered within 2s of the undo: home: answered 500');
    await until('the alert has come', () => events(notifier).includes('not-restored'));
    await recordIfAsked('drill-not-restored', w.handle);
  },
);

scenario(
  'a gateway that restarts under the fault has lost it, and that counts as clean',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld({ world, context }, { duration: '1m' }, { ownGateway: true });
    await drill.start();
    await drill.reaches('fault');
    await w.gateway.daemon.kill();
    await w.gateway.daemon.start();
    const { outcome, reason, faults } = await drill.outcome();
    expect(outcome).toBe('inconclusive');
    expect(reason).toMatch(/interrupted: .*the fault is gone/);
    expect(faults[0].state).toBe('undone');
  },
);

scenario('an injector that says yes and does nothing is inconclusive', async ({ world, context, expect }) => {
  const { w, drill } = await drillWorld(
    { world, context },
    { fault: webhookFault(await receiver(context)) },
    { rate: 40, tapped: true },
  );
  const unproven = {
    outcome: 'inconclusive',
    reason: expect.stringMatching(/^there is no proof that the fault took hold/),
  };
  const { code, json } = await drill.cli('--json').exited;
  expect(code).toBe(3);
  expect(json()).toMatchObject(unproven);
  const untouched = { status: 200, json: { hits: 0, lost: 0, lastLostMs: null, detectedMs: null } };
  w.wire.hook = (message, pass) => (isFaultCall('PUT')(message) ? untouched : pass(message));
  expect(await withDrill(w, {}).run()).toMatchObject(unproven);
});

scenario(
  'when the second fault is refused the first is undone, and the next drill can start',
  async ({ world, context, expect }) => {
    const injector = await receiver(context, () => [400, 'no such path']);
    const { w, drill } = await drillWorld({ world, context }, { ...LONG, fault: [REFUSE, webhookFault(injector)] });
    const { outcome, reason, faults } = await drill.run();
    expect(outcome).toBe('inconclusive');
    expect(reason).toMatch(/could not be injected: .*400/);
    expect(faults.map(({ state }) => state)).toEqual(['undone', 'refused']);
    expect(paths(injector)).toEqual(['/inject']);
    expect(await drill.faults()).toEqual([]);
    expect((await withDrill(w, {}).run()).outcome).toBe('passed');
  },
);

scenario(
  'a schedule runs its drill, pauses when that fails, and can be removed',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld(
      { world, context },
      { schedule: { cron: '@every 5s' }, expect: { failoverWithin: '1s' } },
      { route: {} },
    );
    const { code, json } = await drill.cli('--schedule', '--json').exited;
    expect(code).toBe(0);
    expect(json().schedule.nextRuns).toHaveLength(3);
    const described = async () =>
      JSON.parse((await w.temporalCli('schedule', 'describe', '-s', json().schedule.id, '-o', 'json')).stdout).schedule;
    const { policies } = await until(
      'it has paused',
      async () => {
        const schedule = await described();
        return schedule.state.paused && schedule;
      },
      { every: 1000 },
    );
    expect(policies.catchupWindow).toBe('60s');
    expect(await drill.outcome()).toMatchObject({
      outcome: 'failed',
      audit: { 0: { by: expect.stringMatching(/^a schedule of /) } },
    });
    await recordIfAsked('drill-launcher', w.workflow.getHandle((await w.handle.describe()).parentExecution.workflowId));

    const wrong = await withDrill(w, { schedule: { cron: '61 10 * * MON' } }).cli('--schedule').exited;
    expect(wrong.code).toBe(2);
    expect(wrong.stderr).toMatch(/schedule: .*Minute/i);
    const berlin = withDrill(w, { schedule: { cron: '0 10 * * MON', timezone: 'Europe/Berlin' } });
    expect((await berlin.cli('--schedule').exited).stdout).toMatch(/Next: .* 0[89]:00:00 UTC/);
    expect(await w.client.drills.unschedule(w.service, 'd')).toBe(true);
    expect(await w.client.drills.unschedule(w.service, 'd')).toBe(false);
  },
);

scenario('a scheduled drill that waited for a worker is skipped, not caught up', async ({ world, context, expect }) => {
  const injector = await receiver(context);
  const { w, drill } = await drillWorld(
    { world, context },
    { fault: webhookFault(injector), schedule: { cron: '0 0 1 1 *', maxDelay: '10s' } },
    { ownWorker: true },
  );
  const { id } = await w.client.drills.schedule(drill.request());
  await w.worker.kill('SIGTERM');
  await w.temporalCli('schedule', 'trigger', '-s', id);
  const query = `WorkflowType = "drillLauncher" AND TaskQueue = "${w.service}"`;
  const { workflowId, startTime } = await until(
    'it is launched',
    async () => (await w.workflow.list({ query })[Symbol.asyncIterator]().next()).value,
    POLLING,
  );
  await until('it is late', () => Date.now() > startTime.getTime() + 10_000);
  await w.worker.start();
  expect(await w.workflow.getHandle(workflowId).result()).toMatch(/^skipped: it would have started .* late/);
  expect(injector.calls).toEqual([]);
  await w.client.drills.unschedule(w.service, 'd');
});

scenario(
  'an undo that fails after a termination is not restored, and the guard goes on until it works',
  async ({ world, context, expect }) => {
    let mended = false;
    const injector = await receiver(context, ({ path }) => [path === '/undo' && !mended ? 403 : 200]);
    const { w, drill } = await drillWorld(
      { world, context },
      { ...LONG, fault: webhookFault(injector), expect: { recoverWithin: '1s' } },
    );
    await drill.start();
    await drill.reaches('fault');
    await w.handle.terminate();
    expect(await drill.outcome()).toMatchObject({ outcome: 'not-restored', reason: expect.stringContaining('403') });
    mended = true;
    const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
    await guard.result();
    expect(paths(injector).length).toBeGreaterThan(5);
    await recordIfAsked('drill-stuck-guard', guard);
  },
);
