import { z } from 'zod';
import { formatDuration, toMilliseconds, UNIT_MS } from '../../common/format.js';
import { outsideStrings, placeholdersIn } from '../../common/template.js';
import { namesASide, perSide, SIDE_PLACEHOLDERS, template } from '../parse/placeholders.js';
import { duration, expected, failIn, flag, oneOf, printableName, share, uniqueNames } from '../parse/values.js';
import { prometheus } from './prometheus.js';
import { resources } from './resources.js';
import { region } from './workload.js';

const query = template([...SIDE_PLACEHOLDERS, 'window'])
  .refine((text) => text.trim() !== '', 'must not be empty')
  .refine(
    (text) => placeholdersIn(outsideStrings(text)).every((name) => name === 'window'),
    'may have a placeholder other than {{window}} only inside a quoted string',
  );

const longestRange = (text: string): number =>
  Math.max(
    0,
    ...[...outsideStrings(text).matchAll(/\[\s*((?:\d+(?:ms|[smhd]))+)\s*[:\]]/g)].map(([, range = '']) =>
      toMilliseconds(range),
    ),
  );

const aNumber = z.number(expected('a number'));

const awsName = z.string(expected('a name')).min(1, 'must not be empty').max(255);
const dimensions = z.record(awsName, perSide.min(1, 'must not be empty'), expected('a mapping of names to values'));
const aStatistic = expected('Average, Sum, SampleCount, Minimum, Maximum, or a percentile such as p99');

const cloudWatchQuery = z.strictObject(
  {
    region: region.optional().describe("Defaults to the load balancer's, the workload's or the worker's."),
    namespace: awsName.describe('Such as Shop/Checkout.'),
    metric: awsName.describe('Such as Orders.'),
    dimensions: dimensions.default({}).describe('All of its dimensions.'),
    stableDimensions: dimensions.optional().describe('Used for stable, where one set cannot serve both sides.'),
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
export type CloudWatchQuery = z.output<typeof cloudWatchQuery>;

const custom = z
  .strictObject(
    {
      name: printableName.describe('What reasons and reports call it.'),
      query: query.optional().describe('Asked of Prometheus, it gives one number for a side.'),
      stableQuery: query.optional().describe('Used for stable, where one query cannot serve both sides.'),
      cloudwatch: cloudWatchQuery.optional().describe('A CloudWatch metric, in place of a query.'),
      better: oneOf('higher', 'lower').optional().describe('The direction that is good.'),
      maxChange: share(1000).optional().describe("How far from stable's value it may move the other way."),
      min: aNumber.optional().describe("A fixed limit on the candidate's value."),
      max: aNumber.optional().describe("A fixed limit on the candidate's value."),
      every: duration(1000, UNIT_MS.h).prefault('1m').describe('How often it is read, and the value of {{window}}.'),
      reportOnly: z.boolean(expected('true or false')).default(false).describe('Shown, and never part of a verdict.'),
      shadow: flag.optional().describe('With false, it is not read in the shadow phase.'),
    },
    expected('a mapping with name and query'),
  )
  .superRefine(
    (metric, context) => {
      const fail = failIn(context);
      const { better, maxChange, min, max, every, cloudwatch: counted } = metric;
      if (!metric.query === !counted) return fail('needs exactly one of query and cloudwatch');
      if (counted && metric.stableQuery) fail('has no use beside cloudwatch', 'stableQuery');
      if (counted && every % UNIT_MS.m !== 0) fail('must be whole minutes for CloudWatch', 'every');
      if (counted && better && !counted.per && ['Sum', 'SampleCount'].includes(counted.stat ?? ''))
        fail(
          'grows with the weight, so it cannot be compared; divide it by another metric with per',
          'cloudwatch',
          'stat',
        );
      if (!better !== !maxChange) fail('needs both better and maxChange, or neither');
      else if (!better && min === undefined && max === undefined && !metric.reportOnly) {
        fail('needs better and maxChange, or min, or max, or reportOnly');
      }
      if ((min ?? -Infinity) > (max ?? Infinity)) fail('must not be above max', 'min');
      if (better && !readsEachSide(metric)) {
        const [key, other] = counted ? ['cloudwatch', 'stableDimensions'] : ['query', 'a stableQuery'];
        fail(`is the same for both sides; use {{side}} or {{version}} in it, or give ${other}`, key);
      }
      const range = Math.max(longestRange(metric.query ?? ''), longestRange(metric.stableQuery ?? ''));
      if (better && range > every) {
        fail(
          `looks back ${formatDuration(range)}, so readings would overlap; use [{{window}}], or raise every`,
          'query',
        );
      }
    },
    { when: ({ issues }) => issues.length === 0 },
  );

/** Whether a metric has a value for stable too. */
export function readsEachSide(metric: { query?: string; stableQuery?: string; cloudwatch?: CloudWatchQuery }): boolean {
  const { query: text = '', stableQuery, cloudwatch: counted } = metric;
  const texts = [text, ...Object.values(counted?.dimensions ?? {})];
  return (stableQuery ?? counted?.stableDimensions) !== undefined || texts.some(namesASide);
}

const cloudwatch = z.preprocess(
  (value) => value ?? {},
  z.strictObject(
    {
      preset: oneOf('alb').default('alb').describe('Whose metrics give errors and latency.'),
      delay: duration(UNIT_MS.m, UNIT_MS.h)
        .prefault('3m')
        .describe('How long after its end a minute counts as complete.'),
    },
    expected('a mapping of keys to values'),
  ),
);

export const metrics = z
  .strictObject(
    {
      prometheus: prometheus.optional().describe('A Prometheus, or anything with its query API.'),
      cloudwatch: cloudwatch.optional().describe("CloudWatch, for the load balancer's own counts."),
      custom: z
        .array(custom, expected('a list of metrics'))
        .max(10, 'may have 10 metrics at most')
        .superRefine(uniqueNames)
        .default([])
        .describe('Further metrics to judge by.'),
      resources: resources.optional().describe('Ready-made metrics: CPU for each request, memory and restarts.'),
    },
    expected('a mapping with prometheus or cloudwatch'),
  )
  .superRefine(({ prometheus: source, cloudwatch: counts, custom: own, resources: used }, context) => {
    const fail = (message: string): void => context.addIssue({ code: 'custom', message });
    if (!source && own.some((metric) => metric.query)) fail('needs prometheus for its custom metrics');
    else if (!source && !counts && !used && own.length === 0) fail('needs prometheus or cloudwatch');
    if (source && counts && source.preset !== 'none')
      fail('reads errors and latency from cloudwatch, so prometheus needs preset: none');
  });

export type Metrics = z.output<typeof metrics>;
export type PrometheusSettings = NonNullable<Metrics['prometheus']>;
export type CustomMetric = Metrics['custom'][number];
