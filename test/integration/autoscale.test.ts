import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CloudWatch } from '@aws-sdk/client-cloudwatch';
import { afterAll, beforeAll, inject, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { Engine } from '../../src/scaling/engine/engine.js';
import { planAutoscale } from '../../src/spec/plan/autoscale.js';
import { albShop, awsError, awsFront, moto, REGION } from '../support/aws.mjs';
import { cleanups, freePort, root, until } from '../support/basics.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { MINUTE } from '../support/loads.mjs';
import { releasesOf } from '../support/own-router.mjs';
import { program } from '../support/peers.mjs';
import { slipway } from '../support/processes.mjs';
import { dailyRise, loadSource, withScaler } from '../support/scalers.mjs';
import { call, receiver } from '../support/servers.mjs';
import { createWorld, HOLDING } from '../support/world.mjs';

const shared = cleanups();
let aws: Awaited<ReturnType<typeof moto>>;
beforeAll(async () => {
  aws = await moto(shared);
});
afterAll(shared.run);

const scenario = (name, body) =>
  test.concurrent(name, { timeout: 300_000 }, (context) => body(context, context.expect));

/** A group of 3, with a minimum of 2 and a maximum of 10. */
async function group(context, metrics, autoscale, asg) {
  const [shop, front, told] = [await albShop(aws), await awsFront(context, aws), await receiver(context)];
  const notify = [{ webhook: { url: told.url }, on: ['scaled', 'scaling-trouble'] }];
  const w = await releasesOf(context, { metrics, notify }, front.env);
  const target = { asg: { group: shop.names[0], region: REGION, ...asg } };
  const size = () => shop.group(0).then(({ MinSize, DesiredCapacity }) => [MinSize, DesiredCapacity]);
  const update = (change) => aws.groups.updateAutoScalingGroup({ AutoScalingGroupName: shop.names[0], ...change });
  const alerts = () => told.calls.flatMap(({ json }) => json.state ?? []);
  return { w, shop, front, told, target, size, update, alerts, s: withScaler(context, w, { target, ...autoscale }) };
}

scenario(
  'with three weeks in a real Prometheus it raises a group before the daily rise, and kill -9 changes no decision',
  async (context, expect) => {
    const { section, riseAt } = await dailyRise(context);
    const { w, s, size, update } = await group(context, section, {
      history: '22d',
      startup: '10m',
      every: '2s',
      cooldown: { in: '5m' },
    });
    await update({ MaxSize: 14 });
    const { code, json, stderr } = await s.cli();
    expect(code, stderr).toBe(0);
    expect([json().decision.mode, json().decision.metrics.load.load < 250]).toEqual(['predictive', true]);
    expect(Number(/([\d,]+) past points/.exec(JSON.stringify(json().audit))[1].replace(',', ''))).toBeGreaterThan(
      30_000,
    );
    expect([(await size())[1] >= 10, Date.now() < riseAt - 5 * MINUTE]).toEqual([true, true]);

    const before = await s.rounds(2);
    await w.worker.kill();
    await w.worker.start();
    const after = await s.rounds(3);
    expect(after.timeline.slice(0, before.timeline.length)).toEqual(before.timeline);

    // An engine that nothing interrupted, given what the run began with and what its activities read.
    const { events } = await s.handle.fetchHistory();
    const decoded = ({ payloads }) => payloads.map(({ data }) => JSON.parse(Buffer.from(data).toString()));
    const [plan, carried] = decoded(events[0].workflowExecutionStartedEventAttributes.input);
    const results = events.flatMap(({ activityTaskCompletedEventAttributes: done }) =>
      done ? decoded(done.result) : [],
    );
    const looks = results.filter((result) => result.readings);
    const engine = new Engine(plan.policy, plan.subject.metrics, carried.engine);
    const unbroken = after.timeline.map(({ time }, i) =>
      engine.decide({ time, readings: looks[i].readings, ...looks[i].target }),
    );
    expect(after.timeline.map(({ replicas, loads }) => [replicas, loads.load[1]])).toEqual(
      unbroken.map(({ replicas, metrics }) => [replicas, Number(metrics.load.forecast.toPrecision(4))]),
    );
    await context.annotate(
      `${(await size())[1]} instances, ${Math.round((riseAt - after.timeline[0].time) / 1000)} s before the rise; the state is ${JSON.stringify(carried).length} bytes`,
    );
    await s.stop();
  },
);

scenario('a timer that a new worker first meets in a query leaves a history that replays', async (context, expect) => {
  const source = await loadSource(context, 650);
  const { w, s } = await group(context, source.section, { every: '8s' });
  const events = async () => (await s.handle.fetchHistory()).events;
  const spoiled = async () =>
    (await events()).flatMap((event) => event.workflowTaskFailedEventAttributes?.failure ?? []);
  await s.start();
  const answers = new Set();
  // A query and a task each wait 2 s for the dead worker, so a query sent just before the timer fires gets there first.
  await until(
    'the query has come first',
    async () => {
      const { timeline } = await s.rounds(0);
      await until('the timer is set', async () => (await events()).at(-1).timerStartedEventAttributes);
      await w.worker.kill();
      await w.worker.start();
      await until('the timer is about to fire', () => Date.now() > timeline.at(-1).time + 7000);
      answers.add((await s.handle.query('status').catch(({ message }) => ({ phase: message }))).phase);
      await s.rounds(0);
      return (await spoiled()).length > 0;
    },
    { timeout: 200_000 },
  );
  expect([...answers]).toEqual(['scaling']);
  expect(await spoiled()).toMatchObject([{ message: expect.stringContaining('replayBecauseAQueryRanAhead') }]);
  await s.rounds(1);
  await w.worker.kill();
  await w.worker.start();
  const { counts, timeline } = await s.handle.query('report');
  expect(timeline).toHaveLength(counts.decisions);
  await s.stop();
  await recordIfAsked('autoscale-query-ran-ahead', s.handle);
});

scenario(
  'no reading, an error or a value that is no load shrinks nothing, and raises one alert',
  async (context, expect) => {
    const source = await loadSource(context, 650);
    const { s, size, alerts, told } = await group(context, source.section);
    await s.start();
    expect(await size()).toEqual([2, 8]);
    for (const [load, why] of [
      [[], /empty result/],
      [{ status: 503 }, /answered 503/],
      ['NaN', /gave NaN/],
      ['+Inf', /gave Infinity/],
      [-1, /gave -1/],
      [1e308, /gave 1e\+308/],
      [[1, 2], /2 series/],
      ['hang', /cannot be reached/],
    ]) {
      source.load = load;
      const { decision } = await s.reaches(({ troubles }) => why.test(troubles.join()));
      expect([decision.mode, decision.replicas, await size()]).toEqual(['holding', 8, [2, 8]]);
    }
    source.load = 300;
    await until('it is resolved', () => alerts().length === 2);
    expect([alerts(), await size(), told.calls.filter(({ json }) => json.event === 'scaled').length]).toEqual([
      ['firing', 'resolved'],
      [2, 4],
      2,
    ]);
    await s.stop();
    await recordIfAsked('autoscale-troubled', s.handle);
  },
);

scenario(
  'it keeps to a maximum that is lowered as it writes, outlasts throttling, and reports a revert',
  async (context, expect) => {
    const source = await loadSource(context, 1300);
    const { s, size, update, front, alerts } = await group(context, source.section);
    let writes = 0;
    front.hook = async ({ action }, pass) => {
      if (action !== 'UpdateAutoScalingGroup' || ++writes > 2) return pass();
      if (writes === 1) return awsError(400, 'Throttling');
      await update({ MaxSize: 7 });
      return awsError(
        400,
        'ValidationError',
        'Desired capacity:10 must be between the specified min size:2 and max size:7',
      );
    };
    await s.start();
    await until('the cap raises an alert', () => alerts().length === 1);
    const capped = await s.reaches(({ target, troubles }) => target.current === 7 && /wanted/.test(troubles.join()));
    expect([await size(), capped.troubles]).toEqual([
      [2, 7],
      ['16 replicas are wanted, and the maximum of the target is 7'],
    ]);

    source.load = 400;
    await until('that alert is over', () => alerts().length === 2);
    await until('a revert is noticed', async () => {
      await update({ DesiredCapacity: 2 });
      return (await s.rounds(1)).audit.some(({ reason }) => /something else changed .* from 5 to 2/.test(reason));
    });
    await until('it is put back and told', async () => (await size())[1] === 5 && alerts()[2] === 'firing');
    await s.stop();
  },
);

scenario(
  'beside a scaling policy it borrows the minimum, and gives it back at a stop, a cancellation or a restart',
  async (context, expect) => {
    const source = await loadSource(context, 500);
    const { w, s, shop, size, target, front } = await group(context, source.section);
    await aws.groups.putScalingPolicy({
      AutoScalingGroupName: shop.names[0],
      PolicyName: 'cpu',
      AdjustmentType: 'ChangeInCapacity',
      ScalingAdjustment: 1,
    });
    const fighting = await withScaler(context, w, { target: { asg: { ...target.asg, sets: 'desired' } } }).cli();
    expect([fighting.code, fighting.stderr, await size()]).toEqual([
      2,
      expect.stringContaining('has the scaling policy cpu'),
      [2, 3],
    ]);

    await s.start();
    expect(await size()).toEqual([6, 6]);
    source.load = 10;
    await s.reaches(({ target: { current } }) => current === 2);
    source.load = 500;
    await s.reaches(({ target: { current } }) => current === 6);
    expect([(await s.cli('--stop')).code, await size()]).toEqual([0, [2, 6]]);

    await s.start();
    await s.handle.cancel();
    expect([(await s.handle.result()).phase, await size()]).toEqual(['stopped', [2, 6]]);
    await recordIfAsked('autoscale-cancelled', s.handle);

    await s.start();
    await s.handle.terminate();
    expect(await s.cli('--stop')).toMatchObject({ code: 5, stdout: expect.stringContaining('was left at 6') });
    expect([(await s.cli('--recommend')).json().phase, await size()]).toEqual(['recommending', [2, 6]]);

    await s.start();
    front.hook = ({ action }, pass) => (action === 'UpdateAutoScalingGroup' ? awsError(403, 'AccessDenied') : pass());
    const lost = await s.cli('--stop');
    expect([lost.code, lost.json().reason]).toEqual([
      5,
      expect.stringMatching(/could not be put back to 2: AWS forbids it/),
    ]);
    await recordIfAsked('autoscale-not-restored', s.handle);
  },
);

scenario(
  'it recommends without writing, and takes a pause, an override that expires and a new spec, through new runs',
  async (context, expect) => {
    const source = await loadSource(context, 400);
    const { w, s, size, target, front } = await group(context, source.section);
    const advice = await s.cli('--recommend');
    expect([
      advice.json().decision.replicas,
      front.calls.filter(({ action }) => !action.startsWith('Describe')),
    ]).toEqual([5, []]);
    expect(await s.cli('--pause')).toMatchObject({ code: 2, stderr: expect.stringContaining('only recommends') });
    await s.handle.signal('update', { ...planAutoscale(parseSpec(s.spec)), maxEvents: 60 });
    await s.reaches(({ phase }) => phase === 'scaling');
    expect(await size()).toEqual([2, 5]);

    expect((await s.cli('--pause', '--by', 'on-call')).json()).toMatchObject({
      phase: 'paused',
      reason: expect.stringMatching(/^paused by on-call/),
    });
    await s.rounds(1);
    source.load = 560;
    expect([(await s.rounds(4)).decision.replicas, await size()]).toEqual([7, [2, 5]]);
    expect([(await w.client.scalers.resume(w.service)).phase, await size()]).toEqual(['scaling', [2, 7]]);

    for (const payload of ['many', { replicas: 3, for: '9d' }, -1]) await s.handle.signal('override', payload);
    await s.reaches(({ audit }) => audit.filter(({ action }) => action === 'ignored override').length === 3);
    expect([(await s.cli('--override', '9', '--for', '15s')).json().phase, await size()]).toEqual([
      'overridden',
      [2, 9],
    ]);
    await s.reaches(({ phase, target: { current } }) => phase === 'scaling' && current === 7);

    const typo = await withScaler(context, w, { target: { asg: { ...target.asg, group: 'nowhere' } } }).cli();
    expect([typo.code, typo.stderr]).toEqual([
      2,
      expect.stringMatching(/keeps its old spec: .*nowhere does not exist/),
    ]);
    const lower = await withScaler(context, w, { target, max: 4 }).cli();
    expect([lower.stderr, lower.json().troubles, await size()]).toEqual([
      expect.stringContaining('has taken the new spec'),
      ['7 replicas are wanted, and the maximum of the spec is 4'],
      [2, 4],
    ]);
    await s.stop();
    await recordIfAsked('autoscale-updated', s.handle);
  },
);

scenario(
  "CloudWatch's unfinished minutes are not read, and every call is in the shipped policy",
  async (context, expect) => {
    const Namespace = `Shop${Date.now()}`;
    const now = MINUTE * Math.floor(Date.now() / MINUTE);
    // The last two minutes show a fifth of their requests so far.
    const MetricData = Array.from({ length: 60 }, (_, i) => ({
      MetricName: 'Requests',
      Timestamp: new Date(now - i * MINUTE),
      Value: 60 * (i < 2 ? 100 : 500),
    }));
    await new CloudWatch(aws.config).putMetricData({ Namespace, MetricData });
    const cloudwatch = { region: REGION, namespace: Namespace, metric: 'Requests', delay: '5m' };
    const { w, s, size, front, target } = await group(context, undefined, {
      history: '2h',
      metrics: [{ name: 'load', cloudwatch, capacityPerReplica: 100 }],
    });
    await s.start();
    const { decision, audit } = await s.stop();
    expect([decision.metrics.load.load, (await size())[1] >= 5]).toEqual([500, true]);
    expect(audit.find(({ action }) => action === 'learned').reason).toMatch(/^5\d past points/);
    const zeroed = async (more) => {
      const metrics = [
        { name: 'load', cloudwatch: { ...cloudwatch, missing: 'zero', ...more }, capacityPerReplica: 100 },
      ];
      await withScaler(context, w, { target, metrics }).start();
      return (await s.stop()).decision;
    };
    expect(await zeroed({ metric: 'Typo' })).toMatchObject({
      mode: 'holding',
      reason: expect.stringContaining('check its name'),
    });
    await new CloudWatch(aws.config).putMetricData({
      Namespace,
      MetricData: [{ MetricName: 'Idle', Timestamp: new Date(now - 200 * MINUTE), Value: 1 }],
    });
    expect((await zeroed({ metric: 'Idle' })).metrics.load.load).toBe(0);
    const allowed = JSON.parse(
      readFileSync(join(root, 'examples/aws/autoscale-iam-policy.json'), 'utf8'),
    ).Statement.flatMap(({ Action }) => Action);
    expect(
      new Set(front.calls.map(({ service, action }) => `${service.replace('monitoring', 'cloudwatch')}:${action}`)),
    ).toEqual(new Set(allowed));
  },
);

scenario(
  "the gateway's load counts both sides of a canary, nothing shrinks during a release, and the worker exports it all",
  async (context, expect) => {
    const [shop, front] = [await albShop(aws), await awsFront(context, aws)];
    const w = await createWorld(context, inject('temporal'), {
      ownWorker: true,
      workerEnv: front.env,
      rate: 80,
      release: { canary: { ...HOLDING.canary, steps: [50] } },
    });
    const s = withScaler(context, w, {
      every: '2s',
      target: { asg: { group: shop.names[0], region: REGION } },
      metrics: [{ name: 'load', gateway: 'requests', capacityPerReplica: 10 }],
    });
    await w.start();
    await w.midStep();
    await s.start();
    const [counted, at] = [w.stable.served + w.candidate.served, Date.now()];
    const { timeline } = await s.rounds(5);
    const served = (1000 * (w.stable.served + w.candidate.served - counted)) / (Date.now() - at);
    const read = timeline.slice(-5).reduce((sum, { loads }) => sum + loads.load[0], 0) / 5;
    expect(read / served).toSatisfy((ratio) => ratio > 0.7 && ratio < 1.4);

    await w.dropped();
    const held = await s.reaches(({ reason }) => reason.includes('nothing shrinks during a release'));
    expect((await s.rounds(2)).audit.map(({ action }) => action)).not.toContain('scaled in');
    const port = await freePort();
    await slipway(context, ['worker', '--metrics', `127.0.0.1:${port}`], {
      env: { ...front.env, TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: w.service },
    }).says(/ready/);
    const text = await until('it is exported', async () => (await call(`http://127.0.0.1:${port}/metrics`)).text, {
      every: 500,
    });
    expect(text).toContain(`slipway_scaler_target_replicas{service="${w.service}"} ${held.target.current}\n`);
    execFileSync(program('promtool'), ['check', 'metrics'], { input: text });

    await w.client.steer(w.service, 'rollback');
    await s.reaches(({ target }) => target.current === 2);
    await s.stop();
  },
);

scenario(
  'a minimum that its owner raises is kept, and a target that is gone holds up no new spec',
  async (context, expect) => {
    const source = await loadSource(context, 200);
    const { w, s, shop, size, update, target } = await group(context, source.section, {}, { sets: 'minimum' });
    await s.start();
    await w.client.scalers.pause(w.service);
    await s.rounds(1);
    await update({ MinSize: 6, DesiredCapacity: 6 });
    await s.rounds(1);
    await w.client.scalers.resume(w.service);
    expect([(await s.stop()).counts.failures, await size()]).toEqual([0, [6, 6]]);

    await s.start();
    await aws.groups.deleteAutoScalingGroup({ AutoScalingGroupName: shop.names[0], ForceDelete: true });
    const moved = withScaler(context, w, { target: { asg: { ...target.asg, group: shop.names[1] } }, startup: '20m' });
    expect([await moved.start(), (await moved.report()).target.current]).toEqual(['updated', 3]);
    await moved.stop();
  },
);

scenario('past load that cannot be read holds up no round, and is still owed', async (context, expect) => {
  const source = await loadSource(context, 400);
  const { s } = await group(context, source.section, { history: '22d' });
  await s.start();
  const { audit } = await s.rounds(3);
  const asked = source.calls.filter(({ path }) => path.endsWith('query_range'));
  expect([asked.length, audit[1].reason]).toEqual([2, expect.stringMatching(/^past load could not be read/)]);
  expect((await s.handle.query('state')).sources.load.upTo).toBe(0);
  await s.stop();
});

scenario('a decision to hold does not shrink a target that was raised after it was read', async (context, expect) => {
  const source = await loadSource(context, []);
  const { s, size, update, front } = await group(context, source.section);
  let reads = 0;
  // The first read is the check, the second the round's look, and the third is for its write.
  front.hook = async ({ action }, pass) => {
    if (action === 'DescribeAutoScalingGroups' && ++reads === 3) await update({ DesiredCapacity: 9 });
    return pass();
  };
  await s.start();
  const { timeline } = await s.stop();
  expect([timeline[0].current, await size()]).toEqual([3, [2, 9]]);
});
