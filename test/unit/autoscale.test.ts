import { expect, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { parseOverride } from '../../src/scaling/run/override.js';
import { withTimelineEntry } from '../../src/scaling/run/timeline.js';
import { DAY, HOUR, MINUTE } from '../support/load-traces.mjs';
import { planAutoscale } from '../support/plans.mjs';

const load = { name: 'load', gateway: 'requests', capacityPerReplica: 100 };
const traffic = { gateway: { admin: ['http://127.0.0.1:9901'] } };
const target = { kubernetes: { namespace: 'shop', name: 'checkout-a' } };
const workload = { kubernetes: { namespace: 'shop' } };
const plan = (autoscale, sections) =>
  planAutoscale(
    parseSpec({
      service: 'checkout',
      traffic,
      autoscale: { max: 9, metrics: [load], target, ...autoscale },
      ...sections,
    }),
  );

test('an empty section is valid, since only its own command reads it', () => {
  const spec = parseSpec({ service: 'checkout', budgets: {}, autoscale: {}, availability: { objective: '99.9%' } });
  expect(() => planAutoscale(spec)).toThrow('the autoscale section of checkout needs at least one of metrics');
});

test.for([
  [{ max: undefined }, {}, /needs max/],
  [{ min: 10 }, {}, /min must be at most max, 9, not 10/],
  [{ target: undefined }, {}, /needs a target, or a workload/],
  [{ target: undefined }, { workload }, /needs a traffic section with backends/],
  [{}, { workload }, /has a slot of the workload as its target/],
  [{}, { traffic: undefined }, /needs traffic.gateway/],
  [{ metrics: [{ ...load, gateway: undefined, prometheus: 'up' }] }, {}, /needs metrics.prometheus/],
  [{ metrics: [{ ...load, prometheus: 'up' }] }, {}, /one of prometheus, cloudwatch/],
  [{ metrics: [{ name: 'load', gateway: 'requests' }] }, {}, /needs either capacityPerReplica/],
  [{ target: { kubernetes: { ...target.kubernetes, apiVersion: '../v1' } } }, {}, /apiVersion must be a version/],
])('a scaler is refused with its cause: %j %j', ([autoscale, sections, cause]) => {
  expect(() => plan(autoscale, sections)).toThrow(cause);
});

test("the forecast reaches further by CloudWatch's lag", () => {
  const cloudwatch = { region: 'eu-west-1', namespace: 'Shop', metric: 'Requests' };
  expect(plan({ metrics: [{ ...load, gateway: undefined, cloudwatch }] }).policy.startup).toBe(
    plan().policy.startup + 4 * MINUTE,
  );
});

test('an override is a count with a time, and anything else is named', () => {
  expect([20, ' 0 ', { replicas: 3, for: '1h30m' }].map(parseOverride)).toEqual([
    { replicas: 20, forMs: HOUR },
    { replicas: 0, forMs: HOUR },
    { replicas: 3, forMs: 1.5 * HOUR },
  ]);
  const wrong = [
    undefined,
    null,
    '',
    2.5,
    -1,
    1e9,
    [3],
    { replicas: [3] },
    { replicas: 3, for: 60 },
    { replicas: 3, for: '8d' },
    { replicas: 3, for: '0s' },
  ];
  expect(wrong.map((payload) => typeof parseOverride(payload))).toEqual(wrong.map(() => 'string'));
});

test('the timeline keeps two days in a bounded list, and thins out only its older entries', () => {
  let timeline = [];
  for (let time = 0; time <= 3 * DAY; time += MINUTE)
    timeline = withTimelineEntry(timeline, time, { metrics: {}, horizon: time }, 1);
  const gaps = timeline.slice(1).map(({ time }, i) => time - timeline[i].time);
  expect(timeline).toHaveLength(480);
  expect(timeline[0].time).toBeLessThan(DAY + HOUR);
  expect(gaps.slice(-10)).toEqual(Array(10).fill(MINUTE));
  expect(Math.max(...gaps)).toBeLessThanOrEqual(20 * MINUTE);
});
