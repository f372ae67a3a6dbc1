// Tests CloudWatch alarms and metrics on moto, which stores an alarm's state and does not evaluate it.
import { CloudWatch } from '@aws-sdk/client-cloudwatch';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { alertActivities } from '../../activities/alerts/activities.js';
import { checkSignals, readSignals } from '../../activities/signals/signals.js';
import { limitsAt } from '../../src/analysis/gate/limits.js';
import { parseSpec } from '../../src/index.js';
import { alertsVerdict } from '../../src/release/alerts.js';
import { awsJson, isolateAws, moto, motoProxy, REGION } from '../support/aws.mjs';
import { adaptersFor } from '../support/contracts.mjs';
import { cleanups } from '../support/helpers.mjs';

const ARN = `arn:aws:elasticloadbalancing:${REGION}:123456789012`;
const groups = ['a', 'b'].map((slot) => `targetgroup/checkout-${slot}/0123456789abcdef`);
const traffic = {
  alb: {
    rule: `${ARN}:listener/app/shop/0123456789abcdef/0123456789abcdef`,
    backends: groups.map((one) => `${ARN}:${one}`),
  },
};
const suite = cleanups();
let api;
let front;

beforeAll(async () => {
  const aws = await moto(suite);
  api = new CloudWatch(aws.config);
  front = await motoProxy(suite, aws);
  isolateAws(front.env);
});
afterEach(() => {
  front.hook = (_, pass) => pass();
});
afterAll(() => suite.run());

function subjectFor(metrics) {
  const { adapters, target, backends } = adaptersFor({
    traffic,
    workload: { asg: {} },
    metrics: { cloudwatch: {}, ...metrics },
  });
  const sides = { stable: backends[0], candidate: backends[1] };
  return [adapters, { ...target, version: 'v2', stableVersion: 'v1', backends: sides }];
}

const setState = (AlarmName, StateValue) => api.setAlarmState({ AlarmName, StateValue, StateReason: 'test' });

async function alarm(AlarmName, state, more) {
  const rule = { Period: 60, EvaluationPeriods: 1, Threshold: 1, ComparisonOperator: 'GreaterThanThreshold' };
  await api.putMetricAlarm({ AlarmName, Namespace: 'Shop', MetricName: 'Errors', Statistic: 'Sum', ...rule, ...more });
  await setState(AlarmName, state);
}

/** moto cannot make a composite alarm, so this lists one of its metric alarms as AWS would list a composite one. */
const asComposite =
  (name) =>
  async ({ params }, pass) => {
    const { MetricAlarms: all = [] } = JSON.parse((await pass()).body);
    const isComposite = ({ AlarmName }) => AlarmName === name;
    return awsJson({
      MetricAlarms: all.filter((one) => !isComposite(one)),
      CompositeAlarms: params.AlarmTypes?.includes('CompositeAlarm') ? all.filter(isComposite) : [],
    });
  };

function alarmsOf(cloudwatch) {
  const [adapters, subject] = subjectFor();
  const { alerts } = parseSpec({ service: 'checkout', release: { alerts: { cloudwatch } } }).release;
  const { checkAlerts, readAlerts } = alertActivities(adapters);
  return {
    check: () => checkAlerts({ ...subject, alerts }, []),
    ruling: async (ignored = []) => alertsVerdict(await readAlerts({ ...subject, alerts }, ignored)),
  };
}

test('metric and composite alarms count, and one that is missing or lacks data is no pass', async () => {
  const byDefault = alarmsOf({});
  await expect(byDefault.check()).rejects.toThrow(
    `CloudWatch in ${REGION} has no alarm whose name begins with "checkout"`,
  );
  const policy = `arn:aws:autoscaling:${REGION}:123456789012:scalingPolicy:1:autoScalingGroupName/a:policyName/in`;
  await alarm('checkout-errors', 'OK');
  await alarm('checkout-health', 'OK');
  await alarm('checkout-idle', 'ALARM', { AlarmActions: [policy] });
  await alarm('search-errors', 'ALARM');
  front.hook = asComposite('checkout-health');
  expect(await byDefault.ruling()).toBeUndefined();

  await setState('checkout-errors', 'INSUFFICIENT_DATA');
  expect((await byDefault.ruling()).reason).toBe('no data: the alert checkout-errors has insufficient data');
  expect(await alarmsOf({ insufficientData: 'ignore' }).ruling()).toBeUndefined();

  await setState('checkout-health', 'ALARM');
  expect(await byDefault.ruling()).toMatchObject({
    verdict: 'fail',
    reason: 'the alert checkout-health has begun to fire',
  });
  const { firing } = await byDefault.check();
  await setState('checkout-errors', 'ALARM');
  expect((await byDefault.ruling(firing.ids)).reason).toBe('the alert checkout-errors has begun to fire');

  const mistyped = alarmsOf({ alarms: ['{{service}}-idle', 'checkout-erors'] });
  await expect(mistyped.check()).rejects.toThrow('has no alarm checkout-erors');
  expect((await mistyped.ruling()).verdict).toBe('wait');
});

test('every page of alarms is read, and a composite alarm that is suppressed is muted', async () => {
  const suppressed = { AlarmName: 'checkout-zone', StateValue: 'ALARM', ActionsSuppressedBy: 'Alarm' };
  const last = { MetricAlarms: [{ AlarmName: 'checkout-late', StateValue: 'ALARM' }] };
  front.hook = ({ params }) => awsJson(params.NextToken ? last : { CompositeAlarms: [suppressed], NextToken: 'more' });
  expect(await alarmsOf({}).check()).toMatchObject({
    muted: { names: ['checkout-zone'] },
    firing: { names: ['checkout-late'] },
  });
});

/** Gives a metric `values` in each of the last ten minutes. */
function put(Namespace, MetricName, [Name, name], values) {
  const minutes = Array.from({ length: 10 }, (_, i) => new Date(60_000 * (Math.floor(Date.now() / 60_000) - i)));
  const MetricData = minutes.flatMap((Timestamp) =>
    values.map((Value) => ({ MetricName, Dimensions: [{ Name, Value: name }], Timestamp, Value })),
  );
  return api.putMetricData({ Namespace, MetricData });
}

async function findingsOf([adapters, subject], evidence) {
  const moment = { weight: 50, limits: limitsAt(50, { steps: [50] }), servesRequests: true };
  const judge = await readSignals(adapters, subject, evidence, moment);
  return judge(moment, { stable: 6000, candidate: 6000, seconds: 60 }).judged.map(({ finding }) => finding);
}

test('a custom metric is read for each target group, and one without a value is named', async () => {
  for (const [i, group] of groups.entries()) {
    await put('Shop', 'Orders', ['Group', group], i ? [1, 2] : [2, 3]);
    await put('Shop', 'Visits', ['Group', group], [100]);
  }
  const of = (metric, more) => ({ namespace: 'Shop', metric, dimensions: { Group: '{{backend}}' }, ...more });
  const custom = [
    { name: 'conversion', cloudwatch: of('Orders', { per: 'Visits' }), better: 'higher', maxChange: '10%' },
    { name: 'basket', cloudwatch: of('Orders'), min: 1, every: '2m' },
    { name: 'refunds', cloudwatch: of('Refunds', { missing: 'zero' }), max: 1 },
    { name: 'mistyped', cloudwatch: of('Ordrs'), better: 'higher', maxChange: '10%' },
  ];
  const setting = subjectFor({ custom });
  expect(await checkSignals(...setting)).toEqual([
    'metric mistyped has no value yet: CloudWatch has no Ordrs for stable',
  ]);
  const due = Object.fromEntries(custom.map(({ name }) => [name, { upTo: 0 }]));
  expect(await findingsOf(setting, { custom: due })).toMatchObject([
    { candidate: '0.03', stable: '0.05' },
    { candidate: '1.5', state: 'safe' },
    { candidate: '0', state: 'safe' },
    { state: 'undecided', note: 'CloudWatch has no Ordrs for stable' },
  ]);
});

test("CPU and memory come from each slot's group, and what CloudWatch lacks is refused", async () => {
  const group = (slot) => ['AutoScalingGroupName', `checkout-${slot}`];
  expect(() => subjectFor({ resources: { restarts: {} } })).toThrow('CloudWatch does not count restarts');
  const setting = subjectFor({ resources: { cpu: {}, memory: {} } });
  await put('AWS/EC2', 'CPUUtilization', group('a'), [10, 30]);
  await put('AWS/EC2', 'CPUUtilization', group('b'), [60, 60]);
  await expect(checkSignals(...setting)).rejects.toThrow(
    /^metrics.resources.memory: .* no CWAgent mem_used .* checkout-a/,
  );

  await put('CWAgent', 'mem_used', group('a'), [2 ** 29, 2 ** 30]);
  await put('CWAgent', 'mem_used', group('b'), [2 ** 29, 2 ** 29]);
  expect(await checkSignals(...setting)).toEqual([]);
  expect(await findingsOf(setting, { resources: { cpu: { upTo: 0 }, memory: { upTo: 0 } } })).toMatchObject([
    { candidate: '12 ms', stable: '4 ms', limit: '≤ 6.4 ms' },
    { candidate: '512 MiB', stable: '1024 MiB' },
  ]);
});
