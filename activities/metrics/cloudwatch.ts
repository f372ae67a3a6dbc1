// CloudWatch as a metrics provider. For the gate it gives the errors and latency of each target group of an ALB.
import type { MetricDataQuery } from '@aws-sdk/client-cloudwatch';
import type { MetricsReading } from '../../src/analysis/gate/reading.js';
import type { Sample, Sides } from '../../src/analysis/gate/sample.js';
import { messageOf } from '../../src/common/errors.js';
import { toSignificantFigures, UNIT_MS } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { NO_REPLY } from '../../src/common/statuses.js';
import { duration, mapping, oneOf } from '../../src/spec/parse/values.js';
import { cloudWatchAlarms, cloudWatchAlarmsSchema } from '../alerts/cloudwatch.js';
import { Aws, awsNear, regionOf } from '../clients/aws/clients.js';
import { metricData } from '../clients/aws/metric-data.js';
import { defineMetricsProvider } from '../define.js';
import { failure } from '../failures.js';
import { required } from '../plans.js';
import { cloudWatchLoad, cloudWatchLoadSchema } from '../scaling/cloudwatch.js';
import {
  cloudWatchCustom,
  cloudWatchQuery,
  cloudWatchResources,
  differsBySide,
  readsResourcesFromCloudWatch,
  validateQuery,
  validateResources,
} from '../signals/cloudwatch.js';
import type { ResourceSource } from '../signals/source.js';
import type { MetricsProvider, MetricsTarget } from './provider.js';
import { grpcFailuresWarning, noEndpointsWarning, possibleGrpcWarning } from './source-warnings.js';

const MINUTE = 60_000;
const CLASSES = ['2xx', '3xx', '4xx', '5xx'];
/**
 * The bounds of the latency buckets: from 2 ms to 65 s, each 1.41 times the last. CloudWatch has no histogram, but can
 * count the values up to any bound.
 */
const BOUNDS = Array.from({ length: 31 }, (_, i) => toSignificantFigures(2 * 2 ** (i / 2), 3));
const NO_GRPC_STATUS = 'the load balancer has no metric for how a call ended';
const SIDES = ['stable', 'candidate'] as const;

/** `at` is a whole minute, in epoch milliseconds. */
interface Cursor {
  at: number;
}

/** Makes the queries about one side's target group. */
type Query = (id: string, metric: string, statistic: string) => MetricDataQuery;

function queryOn(side: string, loadBalancer: string, targetGroup: string): Query {
  const Dimensions = [
    { Name: 'TargetGroup', Value: targetGroup },
    { Name: 'LoadBalancer', Value: loadBalancer },
  ];
  return (id, MetricName, Stat) => ({
    Id: `${side}_${id}`,
    MetricStat: { Metric: { Namespace: 'AWS/ApplicationELB', MetricName, Dimensions }, Period: MINUTE / 1000, Stat },
  });
}

function queriesFor(query: Query): MetricDataQuery[] {
  return [
    query('requests', 'RequestCount', 'Sum'),
    ...CLASSES.map((status) => query(status, `HTTPCode_Target_${status.toUpperCase()}_Count`, 'Sum')),
    query('timed', 'TargetResponseTime', 'SampleCount'),
    ...BOUNDS.map((ms, i) => query(`le${i}`, 'TargetResponseTime', `TC(:${toSignificantFigures(ms / 1000, 3)})`)),
  ];
}

function sampleOf(total: (id: string) => number, errorStatuses: string[]): Sample {
  const answered = sum(CLASSES.map(total));
  const requests = Math.max(answered, total('requests'));
  // The balancer's own 502s and 504s have no target group. They are the requests that no target answered.
  const errors = sum(CLASSES.filter((status) => errorStatuses.includes(status)).map(total)) + requests - answered;
  const timed = total('timed');
  let below = 0;
  const counts = BOUNDS.map((_, i) => {
    const count = Math.max(0, Math.min(timed, Math.round(total(`le${i}`))) - below);
    below += count;
    return count;
  });
  const byClass = {
    ...Object.fromEntries(CLASSES.map((status) => [status, total(status)])),
    [NO_REPLY]: requests - answered,
  };
  const statuses = Object.fromEntries(Object.entries(byClass).filter(([, count]) => count > 0));
  return { requests, errors, latency: { le: BOUNDS, counts: [...counts, timed - below] }, statuses };
}

function cloudWatchMetrics(aws: Aws, rule: string, delayMs: number, target: MetricsTarget): MetricsProvider {
  const { backends, errorStatuses } = target;
  const loadBalancer = rule.split('/').slice(1, 4).join('/');
  const about = (side: (typeof SIDES)[number]): Query =>
    queryOn(side, loadBalancer, backends?.[side].split(':').at(-1) ?? '');
  const MetricDataQueries = SIDES.map(about).flatMap(queriesFor);
  const settledAt = (): number => Math.floor((Date.now() - delayMs) / MINUTE) * MINUTE;

  async function sidesBetween(from: number, to: number): Promise<Sides> {
    const partsOf = await metricData(aws, MetricDataQueries, from, to);
    const totalOf = (id: string): number => sum(partsOf(id).flatMap(({ Values = [] }) => Values));
    const [stable, candidate] = SIDES.map((side) => sampleOf((id) => totalOf(`${side}_${id}`), errorStatuses)) as [
      Sample,
      Sample,
    ];
    return { stable, candidate };
  }

  async function servesGrpc(to: number): Promise<boolean> {
    const partsOf = await metricData(aws, [about('stable')('grpc', 'GrpcRequestCount', 'Sum')], to - 60 * MINUTE, to);
    return partsOf('stable_grpc').some(({ Values = [] }) => sum(Values) > 0);
  }

  return {
    async check() {
      const exact = errorStatuses.find((status) => !CLASSES.includes(status));
      if (exact)
        throw failure('badInput', `CloudWatch counts statuses by class, so gate.errorStatuses cannot have ${exact}`);
      const whole = noEndpointsWarning(target, 'CloudWatch counts by target group, and not by route');
      const to = settledAt();
      const [{ stable }, isGrpc] = await Promise.all([sidesBetween(to - 5 * MINUTE, to), servesGrpc(to)]);
      return [
        ...(stable.requests > 0 ? [] : [`CloudWatch has no requests to stable on ${loadBalancer} in five minutes`]),
        whole,
        isGrpc ? grpcFailuresWarning(target, NO_GRPC_STATUS) : possibleGrpcWarning(NO_GRPC_STATUS),
      ];
    },

    async read(last, shiftedMsAgo): Promise<MetricsReading> {
      // The minute of a shift holds two weights, so the next one is the first that counts.
      const afterShift = Math.ceil((Date.now() - (shiftedMsAgo ?? 0)) / MINUTE) * MINUTE;
      const from = shiftedMsAgo === undefined && last ? (last as Cursor).at : afterShift;
      const to = settledAt();
      if (to <= from) return { gaps: [], pending: true, cursor: { at: from } };
      try {
        return {
          window: { seconds: (to - from) / 1000, ...(await sidesBetween(from, to)) },
          gaps: [],
          cursor: { at: to },
        };
      } catch (error) {
        return { gaps: [messageOf(error)], cursor: { at: from } };
      }
    },
  };
}

export const cloudwatch = defineMetricsProvider({
  key: 'cloudwatch',
  description: "CloudWatch, for the load balancer's own counts.",
  schema: mapping({
    preset: oneOf('alb').default('alb').describe('Whose metrics give errors and latency.'),
    delay: duration(UNIT_MS.m, UNIT_MS.h)
      .prefault('3m')
      .describe('How long after its end a minute counts as complete.'),
  }),
  validate: (_, { router }) =>
    router?.key === 'alb' ? undefined : 'metrics.cloudwatch reads a load balancer, so it needs traffic.alb',
  create({ delay }, { target, signal }): MetricsProvider {
    const { rule } = required(target.traffic?.alb);
    return cloudWatchMetrics(new Aws(regionOf(rule), signal), rule, delay, target);
  },
  custom: {
    description: 'A CloudWatch metric, in place of a query.',
    schema: cloudWatchQuery,
    stableHint: 'stableDimensions',
    readsEachSide: differsBySide,
    validate: validateQuery,
    create: (query, context) =>
      cloudWatchCustom(awsNear(context, query.region), query, context.everyMs, context.target),
  },
  load: {
    description: 'A CloudWatch metric.',
    schema: cloudWatchLoadSchema,
    lagMs: ({ delay, period }) => delay + period,
    create: (query, { signal }) => cloudWatchLoad(new Aws(query.region, signal), query),
  },
  alerts: {
    description: 'CloudWatch alarms.',
    schema: cloudWatchAlarmsSchema,
    create: (settings, context) =>
      cloudWatchAlarms(settings, context.target.service, awsNear(context, settings.region)),
  },
  resources: {
    serves: readsResourcesFromCloudWatch,
    validate: validateResources,
    create: (settings, context): ResourceSource =>
      cloudWatchResources(awsNear(context, context.target.workload?.asg?.region), settings, context.target),
  },
});
