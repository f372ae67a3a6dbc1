import type { Metric } from '@aws-sdk/client-cloudwatch';
import { formatSetting, UNIT_MS } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { fill } from '../../src/common/template.js';
import type { CloudWatchQuery } from '../../src/spec/service/metrics.js';
import type { Resource, ResourceSettings } from '../../src/spec/service/resources.js';
import type { Aws } from '../clients/aws/clients.js';
import { metricData } from '../clients/aws/metric-data.js';
import { failure, missing } from '../failures.js';
import type { Subject } from '../metrics/provider.js';
import { type CustomSource, ofSide, placeholdersOf, type ResourceSource } from './source.js';

const MINUTE = UNIT_MS.m;
const DELAY_MS = 3 * MINUTE;

/** In whole minutes. The one in progress may hold a shift, so `now` is the start of the next. */
const clockOf =
  ({ metrics }: Subject, delayMs = metrics?.cloudwatch?.delay ?? DELAY_MS): CustomSource['settledTime'] =>
  async () => ({
    now: Math.ceil(Date.now() / MINUTE) * MINUTE,
    settled: Math.floor((Date.now() - delayMs) / MINUTE) * MINUTE,
  });

/** Each statistic over the whole interval, or nothing where the metric has no value in it. */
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

export function cloudWatchCustom(aws: Aws, query: CloudWatchQuery, everyMs: number, subject: Subject): CustomSource {
  const { namespace: Namespace, metric, stat, per, dimensions, stableDimensions, delay } = query;
  return {
    settledTime: clockOf(subject, delay),
    async value(side, at) {
      const values = placeholdersOf(subject, side, 'stableDimensions');
      // A target group's dimension is the end of its ARN.
      const spelled = (name: string): string =>
        name === 'backend' ? values(name).replace(/^arn:.*:/, '') : values(name);
      const Dimensions = Object.entries((side === 'stable' && stableDimensions) || dimensions).map(([Name, text]) => ({
        Name,
        Value: fill(text, spelled),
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

export function cloudWatchResources(aws: Aws, { every }: ResourceSettings, subject: Subject): ResourceSource {
  const settledTime = clockOf(subject);

  const usage: ResourceSource['usage'] = async (resource, side, from, to) => {
    const Value = ofSide(subject, side, subject.workload?.asg?.groups);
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
      // Two in a row, since a metric that comes every five minutes would now and then fill one.
      for (const to of [settled, settled - every]) {
        const read = await usage(resource, 'stable', to - every, to);
        if ('fault' in read)
          throw missing(`${read.fault} in every ${formatSetting(every)}; ${ofAGroup(resource).advice}`);
      }
      return [];
    },
  };
}
