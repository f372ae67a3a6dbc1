// Reads custom metrics, CPU and memory from CloudWatch.
import type { Metric } from '@aws-sdk/client-cloudwatch';
import { z } from 'zod';
import { formatSetting, UNIT_MS } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { fillTemplate } from '../../src/common/template.js';
import type { Fail } from '../../src/spec/adapters/declarations.js';
import { namesASide, perSide } from '../../src/spec/parse/placeholders.js';
import { awsName, awsRegion } from '../../src/spec/parse/platforms.js';
import { duration, expected, oneOf } from '../../src/spec/parse/values.js';
import type { DeploymentTarget } from '../../src/spec/plan/targets.js';
import type { Resource, ResourceSettings } from '../../src/spec/service/resources.js';
import type { Aws } from '../clients/aws/clients.js';
import { metricData } from '../clients/aws/metric-data.js';
import { failure, notFound } from '../failures.js';
import type { MetricsTarget } from '../metrics/provider.js';
import { type CustomSource, ofSide, placeholdersOf, type ResourceSource } from './source.js';

const MINUTE = UNIT_MS.m;
const DELAY_MS = 3 * MINUTE;

const dimensionsSchema = z.record(
  awsName,
  perSide.min(1, 'must not be empty'),
  expected('a mapping of names to values'),
);
const aStatistic = expected('Average, Sum, SampleCount, Minimum, Maximum, or a percentile such as p99');

export const cloudWatchQuery = z.strictObject(
  {
    region: awsRegion.optional().describe("Defaults to the load balancer's, the workload's or the worker's."),
    namespace: awsName.describe('Such as Shop/Checkout.'),
    metric: awsName.describe('Such as Orders.'),
    dimensions: dimensionsSchema.default({}).describe('All of its dimensions.'),
    stableDimensions: dimensionsSchema.optional().describe('Used for stable, where one set cannot serve both sides.'),
    stat: z
      .string(aStatistic)
      .regex(/^(Average|Sum|SampleCount|Minimum|Maximum|p(100|\d{1,2}(\.\d{1,2})?))$/, aStatistic)
      .optional()
      .describe('What stands for an interval. Defaults to Average, or to Sum with per.'),
    per: awsName.optional().describe('A metric with the same dimensions, by whose Sum it is divided.'),
    missing: oneOf('unknown', 'zero').default('unknown').describe('What an interval without a value means.'),
    delay: duration(UNIT_MS.m, UNIT_MS.h).optional().describe('How long after its end a minute counts as complete.'),
  },
  expected('a mapping with namespace and metric'),
);
type CloudWatchQuery = z.output<typeof cloudWatchQuery>;

export const differsBySide = ({ dimensions, stableDimensions }: CloudWatchQuery): boolean =>
  stableDimensions !== undefined || Object.values(dimensions).some(namesASide);

export function validateQuery(
  { per, stat = '' }: CloudWatchQuery,
  { compared, everyMs }: { compared: boolean; everyMs: number },
  fail: Fail,
): void {
  if (everyMs % MINUTE !== 0) fail('must be whole minutes for CloudWatch', 'every');
  if (compared && !per && ['Sum', 'SampleCount'].includes(stat))
    fail('grows with the weight, so it cannot be compared; divide it by another metric with per', 'cloudwatch', 'stat');
}

/** Returns a clock in whole minutes. The minute in progress may hold a shift, so `now` is the start of the next. */
const clockOf =
  ({ metrics }: MetricsTarget, delayMs = metrics?.cloudwatch?.delay ?? DELAY_MS): CustomSource['settledTime'] =>
  async () => ({
    now: Math.ceil(Date.now() / MINUTE) * MINUTE,
    settled: Math.floor((Date.now() - delayMs) / MINUTE) * MINUTE,
  });

/** Returns each statistic over the whole interval, or undefined where the metric has no value in it. */
async function statistics(
  aws: Aws,
  wanted: [Metric, string][],
  from: number,
  to: number,
): Promise<(number | undefined)[]> {
  const Period = (to - from) / 1000;
  const queries = wanted.map(([Metric, Stat], i) => ({ Id: `m${i}`, MetricStat: { Metric, Stat, Period } }));
  const partsOf = await metricData(aws, queries, from, to);
  return queries.map(({ Id, MetricStat: { Stat } }) => {
    const values = partsOf(Id).flatMap(({ Values = [] }) => Values);
    if (values.length === 0) return undefined;
    return Stat === 'Sum' || Stat === 'SampleCount' ? sum(values) : sum(values) / values.length;
  });
}

export function cloudWatchCustom(
  aws: Aws,
  query: CloudWatchQuery,
  everyMs: number,
  target: MetricsTarget,
): CustomSource {
  const { namespace: Namespace, metric, stat, per, dimensions, stableDimensions, delay } = query;
  return {
    settledTime: clockOf(target, delay),
    async value(side, at) {
      const values = placeholdersOf(target, side, 'stableDimensions');
      // A target group's dimension is the end of its ARN.
      const spelled = (name: string): string =>
        name === 'backend' ? values(name).replace(/^arn:.*:/, '') : values(name);
      const Dimensions = Object.entries((side === 'stable' && stableDimensions) || dimensions).map(([Name, text]) => ({
        Name,
        Value: fillTemplate(text, spelled),
      }));
      const wanted: [Metric, string][] = [
        [{ Namespace, MetricName: metric, Dimensions }, stat ?? (per ? 'Sum' : 'Average')],
      ];
      if (per) wanted.push([{ Namespace, MetricName: per, Dimensions }, 'Sum']);
      const [value = query.missing === 'zero' ? 0 : undefined, divisor] = await statistics(
        aws,
        wanted,
        at - everyMs,
        at,
      );
      if (value === undefined) return { fault: `CloudWatch has no ${metric}` };
      if (!per) return value;
      return divisor ? value / divisor : { fault: `CloudWatch has no ${per} to divide by` };
    },
  };
}

const OF_A_GROUP = {
  cpu: {
    metric: { Namespace: 'AWS/EC2', MetricName: 'CPUUtilization' },
    advice: 'turn on detailed monitoring, or set metrics.resources.every to 5m',
  },
  memory: {
    metric: { Namespace: 'CWAgent', MetricName: 'mem_used' },
    advice: 'have the CloudWatch agent collect it, with AutoScalingGroupName among its aggregation_dimensions',
  },
};

function ofAGroup(resource: Resource): (typeof OF_A_GROUP)['cpu'] {
  if (resource === 'restarts') throw failure('badInput', 'CloudWatch does not count restarts');
  return OF_A_GROUP[resource];
}

/** Auto Scaling groups are read from CloudWatch, unless the spec says where their series are in Prometheus. */
export function readsResourcesFromCloudWatch({ metrics, workload }: DeploymentTarget): boolean {
  const { from, selector } = metrics?.resources ?? {};
  return from ? from === 'cloudwatch' : workload?.asg !== undefined && !selector;
}

export function validateResources({ metrics, workload }: DeploymentTarget): string | undefined {
  const { restarts, every = 0 } = metrics?.resources ?? {};
  if (!workload?.asg) return 'metrics.resources reads CloudWatch by Auto Scaling group, so it needs workload.asg';
  if (restarts) return 'CloudWatch does not count restarts; give metrics.resources a selector, to read Prometheus';
  return every % MINUTE === 0 ? undefined : 'metrics.resources.every must be whole minutes for CloudWatch';
}

export function cloudWatchResources(aws: Aws, { every }: ResourceSettings, target: MetricsTarget): ResourceSource {
  const settledTime = clockOf(target);

  const usage: ResourceSource['usage'] = async (resource, side, from, to) => {
    const Value = ofSide(target, side, target.workload?.asg?.groups);
    const metric = { ...ofAGroup(resource).metric, Dimensions: [{ Name: 'AutoScalingGroupName', Value }] };
    const stats = [resource === 'cpu' ? 'Average' : 'Maximum', 'SampleCount'];
    const [value, samples] = await statistics(
      aws,
      stats.map((stat) => [metric, stat]),
      from,
      to,
    );
    if (value === undefined || !samples)
      return { fault: `CloudWatch has no ${metric.Namespace} ${metric.MetricName} for the group ${Value}` };
    // Each instance gives one sample a minute. CPU comes in percent of an instance, which stands in for a core.
    const instances = samples / ((to - from) / MINUTE);
    return { value: resource === 'cpu' ? (value / 100) * instances : value, instances };
  };

  return {
    settledTime,
    usage,
    async check(resource) {
      const { settled } = await settledTime();
      // Two intervals in a row are checked, since a metric that comes every five minutes would now and then fill one.
      for (const to of [settled, settled - every]) {
        const read = await usage(resource, 'stable', to - every, to);
        if ('fault' in read)
          throw notFound(`${read.fault} in every ${formatSetting(every)}; ${ofAGroup(resource).advice}`);
      }
      return [];
    },
  };
}
