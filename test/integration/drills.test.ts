import { test as alone, inject } from 'vitest';
import { until } from '../support/basics.mjs';
import { drillWorld, LONG, REFUSE, withDrill } from '../support/drills.mjs';
import { isShielded, recordIfAsked } from '../support/histories.mjs';
import { actions, scenario } from '../support/release-test.mjs';
import { backend, latch, receiver } from '../support/servers.mjs';
import { createWorld } from '../support/world.mjs';

const isFaultCall = (method) => (message) => message.path.includes('/faults/') && message.method === method;
const hooks = ({ url }, more) => ({
  webhook: { inject: { url: `${url}/inject` }, undo: { url: `${url}/undo` }, ...more },
});
const paths = ({ calls }) => calls.map(({ path }) => path);
const notifying = ({ url }) => ({ notify: [{ webhook: { url } }] });
const events = ({ calls }) => calls.map(({ json }) => json.event);

/** Holds the first call that `matches` until `letGo`, and has `reached` open once it is held. */
function holdFirst(wire, matches) {
  const [reached, gate] = [latch(), latch()];
  let held = false;
  wire.hook = async (message, pass) => {
    if (!held && matches(message)) {
      held = true;
      reached.open();
      await gate.opened;
    }
    return pass(message);
  };
  return { reached: reached.opened, letGo: gate.open };
}

// Alone, since it measures.
alone('the failover time is within 250 ms of an outage of known length', async (context) => {
  const { expect } = context;
  const w = await createWorld(context, inject('temporal'), { rate: 0, stable: { delayMs: 0 } });
  let outageMs = 0;
  const switcher = await receiver(context, ({ path }) => {
    if (path !== '/inject') return [200];
    const began = performance.now();
    w.stable.failEvery = 1;
    setTimeout(() => {
      w.stable.failEvery = 0;
      outageMs = performance.now() - began;
    }, 1700);
    return [200];
  });
  const d = withDrill(w, { fault: hooks(switcher), duration: '6s', expect: { failoverWithin: '4s' } });
  const { outcome, reason, figures } = await d.run();
  await context.annotate(
    `the outage lasted ${Math.round(outageMs)} ms, and the drill measured ${figures.timeToFailOverMs} ms`,
  );
  expect(outcome, reason).toBe('passed');
  expect(Math.abs(figures.timeToFailOverMs - outageMs)).toBeLessThan(250);
});

scenario(
  'with its worker dead the fault lapses, and the report then says that the drill was interrupted',
  async (test) => {
    const { w, d } = await drillWorld(test, { duration: '10m', lease: '6s' }, { ownWorker: true, route: {} });
    await d.start();
    await d.reaches('fault');
    await w.worker.kill();
    await d.isServing();
    await w.worker.start();
    test
      .expect(await d.outcome())
      .toMatchObject({ outcome: 'inconclusive', reason: test.expect.stringMatching(/^the drill was interrupted/) });
    test.expect(await d.faults()).toEqual([]);
    await recordIfAsked('drill-interrupted', w.handle);
  },
);

scenario('terminating a drill undoes its fault, of a kind with no lease too', async (test) => {
  const [own, told] = [await receiver(test.context), await receiver(test.context)];
  const { w, d } = await drillWorld(
    test,
    { duration: '10m', lease: '1h', fault: [REFUSE, hooks(own)] },
    { spec: notifying(told) },
  );
  await d.start();
  await d.reaches('fault');
  await w.handle.terminate('enough');
  const { outcome, reason, faults } = await d.outcome();
  test
    .expect([outcome, reason])
    .toEqual(['inconclusive', 'the drill was interrupted: the workflow was terminated by tester: enough']);
  test
    .expect([await d.faults(), paths(own), faults.map(({ state }) => state)])
    .toEqual([[], ['/inject', '/undo'], ['undone', 'undone']]);
  await until('both notices have come', () => events(told).sort().join() === 'inconclusive,started');
  await recordIfAsked('drill-terminated-guard', w.workflow.getHandle((await w.handle.describe()).memo.guard));
});

for (const how of ['abort', 'cancel']) {
  const stop = (w) => (how === 'abort' ? w.handle.signal('abort') : w.handle.cancel());

  scenario(`${how} before the injection writes nothing`, async (test) => {
    const { w, d } = await drillWorld(test, { ...LONG, steady: '5m' }, { tapped: true });
    const methods = new Set();
    w.wire.hook = (message, pass) => methods.add(message.method) && pass(message);
    await d.start();
    await d.reaches('steady-state');
    await stop(w);
    test.expect([(await d.outcome()).outcome, [...methods]]).toEqual(['inconclusive', ['GET']]);
  });

  scenario(`${how} during the injection, and again during the undo, leaves no fault`, async (test) => {
    const { w, d } = await drillWorld(test, LONG, { tapped: true });
    const injection = holdFirst(w.wire, isFaultCall('PUT'));
    await d.start();
    await injection.reached;
    await stop(w);
    const undoing = holdFirst(w.wire, isFaultCall('DELETE'));
    injection.letGo();
    await undoing.reached;
    await stop(w);
    undoing.letGo();
    test
      .expect([(await d.outcome()).outcome, await d.faults(), await w.serves()])
      .toEqual(['inconclusive', [], { v1: 100 }]);
    await recordIfAsked(`drill-${how}-injecting`, w.handle);
  });
}

scenario('cancelling under the fault undoes it and proves recovery', async (test) => {
  const { w, d } = await drillWorld(test, LONG);
  await d.start();
  await d.reaches('fault');
  await w.handle.cancel();
  const status = await d.outcome();
  test
    .expect([status.reason, actions(status).includes('recovered'), await d.faults()])
    .toEqual(['the workflow was cancelled', true, []]);
});

scenario('a cancellation that a new worker first meets in a query still ends the drill', async (test) => {
  const { w, d } = await drillWorld(test, LONG, { ownWorker: true });
  await d.start();
  await d.reaches('fault');
  await w.worker.kill();
  const asked = w.handle.query('status').catch(() => undefined);
  // A round trip, so that the query is ahead of the cancellation.
  await w.handle.fetchHistory();
  await w.handle.cancel();
  await w.worker.start();
  const status = await d.outcome();
  await asked;
  test
    .expect([status.outcome, actions(status).includes('recovered'), await d.faults()])
    .toEqual(['inconclusive', true, []]);
  const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
  test.expect([await isShielded(w.handle), await isShielded(guard)]).toEqual([true, true]);
  await recordIfAsked('drill-cancelled-in-query', w.handle);
});

scenario('a worker that dies during the injection leaves no fault, and the drill says so', async (test) => {
  const { w, d } = await drillWorld(test, LONG, { ownWorker: true, tapped: true });
  const injection = holdFirst(w.wire, isFaultCall('PUT'));
  await d.start();
  await injection.reached;
  await w.worker.kill();
  injection.letGo();
  await w.worker.start();
  const { outcome, reason } = await d.outcome();
  test.expect([outcome, await d.faults()]).toEqual(['inconclusive', []]);
  test.expect(reason).toMatch(/^the drill was interrupted: .*its worker went away during the injection$/);
});

scenario('an outage that ends while no worker watches does not fail the drill', async (test) => {
  const own = await receiver(test.context);
  const settings = { ...LONG, fault: hooks(own), expect: { failoverWithin: '5s' } };
  const { w, d } = await drillWorld(test, settings, { ownWorker: true, route: {} });
  const report = () => w.client.drills.report(w.service);
  await d.start();
  await d.reaches('fault');
  w.stable.failEvery = 1;
  await until('a round has failed', async () => (await report()).figures.failedRounds > 0);
  await w.worker.kill();
  w.stable.failEvery = 0;
  await until('Temporal has missed it', async () =>
    (await w.handle.describe()).raw.pendingActivities.some(({ attempt }) => attempt > 1),
  );
  await w.worker.start();
  await until('it watches again', async () => {
    const { outcome, timeline } = await report();
    return outcome || timeline.at(-1).up === 1;
  });
  await w.handle.signal('abort');
  const { outcome, reason } = await d.outcome();
  await recordIfAsked('drill-gap', w.handle);
  test.expect([outcome, reason]).toEqual(['inconclusive', test.expect.stringMatching(/no worker watched it/)]);
});

scenario('the probes of a frozen worker are not held against the service', async (test) => {
  const own = await receiver(test.context);
  const { w, d } = await drillWorld(
    test,
    { ...LONG, fault: hooks(own), expect: { maxLost: 0 } },
    { ownWorker: true, route: {} },
  );
  d.spec.probes.home.timeout = '3s';
  await d.start();
  await d.reaches('fault');
  const { pid } = w.worker.proc;
  // Replies are held, so that probes are open when it freezes and overdue when it wakes.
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
  await until('later rounds have come', async () => {
    const { outcome, figures } = await w.client.drills.report(w.service);
    return outcome || figures.rounds > thawed.figures.rounds + 10;
  });
  await w.handle.signal('abort');
  const { outcome, figures } = await d.outcome();
  test.expect([outcome, figures.failedRounds]).toEqual(['inconclusive', 0]);
});

scenario(
  'with the standby down already, or past the blast radius, a drill refuses; it and a dry run write nothing',
  async (test) => {
    const { w, d, backup } = await drillWorld(test, {}, { tapped: true });
    const methods = new Set();
    w.wire.hook = (message, pass) => methods.add(message.method) && pass(message);
    const dry = await d.cli('--dry-run').exited;
    test
      .expect([dry.code, dry.stdout])
      .toEqual([
        0,
        test.expect.stringContaining(`refuse requests for ${w.stable.url} (100% of the traffic of the stable pool)`),
      ]);
    const wide = await withDrill(w, { blastRadius: '25%' }).cli().exited;
    test
      .expect([wide.code, wide.stderr])
      .toEqual([
        2,
        test.expect.stringContaining('it would hit 100% of the traffic of the stable pool; the limit is 25%'),
      ]);
    backup.close();
    const { code, stderr } = await withDrill(w, {}).cli().exited;
    test
      .expect([code, stderr, [...methods]])
      .toEqual([4, test.expect.stringMatching(/no steady state: the backup instance/), ['GET']]);
    await recordIfAsked('drill-not-started', w.handle);
  },
);

scenario(
  'an undo that answers 200 and mends nothing ends as not restored, with an alert',
  async ({ world, context, expect }) => {
    const [w, told] = [await world({ rate: 0 }), await receiver(context)];
    const own = await receiver(context, () => Object.assign(w.stable, { failEvery: 1 }) && [200]);
    const d = withDrill(w, { fault: hooks(own), expect: { recoverWithin: '2s' } }, notifying(told));
    const { code, json } = await d.cli('--json').exited;
    expect([code, json().outcome, json().reason]).toEqual([
      5,
      'not-restored',
      'not recovered within 2s of the undo: home: answered 500',
    ]);
    await until('the alert has come', () => events(told).includes('not-restored'));
    await recordIfAsked('drill-not-restored', w.handle);
  },
);

scenario('a gateway that restarts under the fault has lost it, and that counts as clean', async (test) => {
  const { w, d } = await drillWorld(test, { duration: '1m' }, { ownGateway: true });
  await d.start();
  await d.reaches('fault');
  await w.gateway.daemon.kill();
  await w.gateway.daemon.start();
  const { outcome, reason, faults } = await d.outcome();
  test
    .expect([outcome, reason, faults[0].state])
    .toEqual(['inconclusive', test.expect.stringMatching(/interrupted: .*the fault is gone/), 'undone']);
});

scenario('an undo that hangs twice is tried again, visibly, and the service stays held', async (test) => {
  const own = await receiver(test.context, () => (own.calls.length === 2 || own.calls.length === 3 ? 'hang' : [200]));
  const { w, d } = await drillWorld(test, { fault: [REFUSE, hooks(own, { timeout: '3s' })], affected: undefined });
  await d.start();
  await d.reaches(({ reason }) => reason.includes('is being tried again'));
  await test.expect(w.start()).rejects.toThrow(/held by drill d/);
  const status = await d.outcome();
  test
    .expect([paths(own), actions(status).filter((action) => action === 'retrying undo').length])
    .toEqual([['/inject', '/undo', '/undo', '/undo'], 2]);
  test.expect(status.faults.map(({ state }) => state)).toEqual(['undone', 'undone']);
  await recordIfAsked('drill-retried', w.handle);
});

scenario('an injector that says yes and does nothing is inconclusive', async (test) => {
  const { w, d } = await drillWorld(test, { fault: hooks(await receiver(test.context)) }, { rate: 40, tapped: true });
  const doubt = {
    outcome: 'inconclusive',
    reason: test.expect.stringMatching(/^there is no proof that the fault took hold/),
  };
  const { code, json } = await d.cli('--json').exited;
  test.expect([code, json()]).toMatchObject([3, doubt]);
  const untouched = { status: 200, json: { hits: 0, lost: 0, lastLostMs: null, detectedMs: null } };
  w.wire.hook = (message, pass) => (isFaultCall('PUT')(message) ? untouched : pass(message));
  test.expect(await withDrill(w, {}).run()).toMatchObject(doubt);
});

scenario('when the second fault is refused the first is undone, and the next drill can start', async (test) => {
  const own = await receiver(test.context, () => [400, 'no such path']);
  const { w, d } = await drillWorld(test, { ...LONG, fault: [REFUSE, hooks(own)] });
  const { outcome, reason, faults } = await d.run();
  test.expect([outcome, reason]).toEqual(['inconclusive', test.expect.stringMatching(/could not be injected: .*400/)]);
  test
    .expect([faults.map(({ state }) => state), paths(own), await d.faults()])
    .toEqual([['undone', 'refused'], ['/inject'], []]);
  test.expect((await withDrill(w, {}).run()).outcome).toBe('passed');
});

scenario('a stop condition ends the fault at once', async (test) => {
  const db = await backend(test.context, 'db');
  const { d } = await drillWorld(
    test,
    { ...LONG, stop: { probes: ['db'] } },
    { spec: { probes: { db: { http: { url: db.url } } } } },
  );
  await d.start();
  await d.reaches('fault');
  db.failEvery = 1;
  await d.reaches('recovering');
  db.failEvery = 0;
  test
    .expect(await d.outcome())
    .toMatchObject({ outcome: 'failed', reason: test.expect.stringContaining('db: answered 500') });
});

scenario('a schedule runs its drill, pauses when that fails, and can be removed', async (test) => {
  const { w, d } = await drillWorld(
    test,
    { schedule: { cron: '@every 5s' }, expect: { failoverWithin: '1s' } },
    { route: {} },
  );
  const { code, json } = await d.cli('--schedule', '--json').exited;
  test.expect([code, json().schedule.nextRuns.length]).toEqual([0, 3]);
  const described = async () =>
    JSON.parse((await w.temporalCli('schedule', 'describe', '-s', json().schedule.id, '-o', 'json')).stdout).schedule;
  const { policies } = await until(
    'it has paused',
    async () => ((schedule) => schedule.state.paused && schedule)(await described()),
    { every: 1000 },
  );
  test.expect(policies.catchupWindow).toBe('60s');
  test
    .expect(await d.outcome())
    .toMatchObject({ outcome: 'failed', audit: { 0: { by: test.expect.stringMatching(/^a schedule of /) } } });
  await recordIfAsked('drill-launcher', w.workflow.getHandle((await w.handle.describe()).parentExecution.workflowId));

  const wrong = await withDrill(w, { schedule: { cron: '61 10 * * MON' } }).cli('--schedule').exited;
  test.expect([wrong.code, wrong.stderr]).toEqual([2, test.expect.stringMatching(/schedule: .*Minute/i)]);
  test
    .expect(
      (await withDrill(w, { schedule: { cron: '0 10 * * MON', timezone: 'Europe/Berlin' } }).cli('--schedule').exited)
        .stdout,
    )
    .toMatch(/Next: .* 0[89]:00:00 UTC/);
  test
    .expect([await w.client.drills.unschedule(w.service, 'd'), await w.client.drills.unschedule(w.service, 'd')])
    .toEqual([true, false]);
});

scenario('a scheduled drill that waited for a worker is skipped, not caught up', async (test) => {
  const own = await receiver(test.context);
  const { w, d } = await drillWorld(
    test,
    { fault: hooks(own), schedule: { cron: '0 0 1 1 *', maxDelay: '10s' } },
    { ownWorker: true },
  );
  const { id } = await w.client.drills.schedule(d.request());
  await w.worker.kill('SIGTERM');
  await w.temporalCli('schedule', 'trigger', '-s', id);
  const query = `WorkflowType = "drillLauncher" AND TaskQueue = "${w.service}"`;
  const { workflowId, startTime } = await until(
    'it is launched',
    async () => (await w.workflow.list({ query })[Symbol.asyncIterator]().next()).value,
  );
  await until('it is late', () => Date.now() > startTime.getTime() + 10_000);
  await w.worker.start();
  test
    .expect([await w.workflow.getHandle(workflowId).result(), own.calls])
    .toEqual([test.expect.stringMatching(/^skipped: it would have started .* late/), []]);
  await w.client.drills.unschedule(w.service, 'd');
});

scenario(
  'an undo that fails after a termination is not restored, and the guard goes on until it works',
  async (test) => {
    let mended = false;
    const own = await receiver(test.context, ({ path }) => [path === '/undo' && !mended ? 403 : 200]);
    const { w, d } = await drillWorld(test, { ...LONG, fault: hooks(own), expect: { recoverWithin: '1s' } });
    await d.start();
    await d.reaches('fault');
    await w.handle.terminate();
    test
      .expect(await d.outcome())
      .toMatchObject({ outcome: 'not-restored', reason: test.expect.stringContaining('403') });
    mended = true;
    const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
    await guard.result();
    test.expect(paths(own).length).toBeGreaterThan(5);
    await recordIfAsked('drill-stuck-guard', guard);
  },
);
