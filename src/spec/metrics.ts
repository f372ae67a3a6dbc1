import { z } from 'zod';
import { formatDuration, toMilliseconds, UNIT_MS } from '../common/format.js';
import { outsideStrings, placeholdersIn } from '../common/template.js';
import { template } from './placeholders.js';
import { prometheus } from './prometheus.js';
import { duration, expected, failIn, oneOf, printableName, share, uniqueNames } from './values.js';

const query = template(['service', 'side', 'version', 'backend', 'candidateVersion', 'window'])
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

const custom = z
  .strictObject(
    {
      name: printableName.describe('What reasons and reports call it.'),
      query: query.describe('Gives one number for a side.'),
      stableQuery: query.optional().describe('Used for stable, where one query cannot serve both sides.'),
      better: oneOf('higher', 'lower').optional().describe('The direction that is good.'),
      maxChange: share(1000).optional().describe("How far from stable's value it may move the other way."),
      min: aNumber.optional().describe("A fixed limit on the candidate's value."),
      max: aNumber.optional().describe("A fixed limit on the candidate's value."),
      every: duration(1000, UNIT_MS.h).prefault('1m').describe('How often it is read, and the value of {{window}}.'),
      reportOnly: z.boolean(expected('true or false')).default(false).describe('Shown, and never part of a verdict.'),
    },
    expected('a mapping with name and query'),
  )
  .superRefine(
    (metric, context) => {
      const fail = failIn(context);
      const { better, maxChange, min, max, every } = metric;
      if (!better !== !maxChange) fail('needs both better and maxChange, or neither');
      else if (!better && min === undefined && max === undefined && !metric.reportOnly) {
        fail('needs better and maxChange, or min, or max, or reportOnly');
      }
      if ((min ?? -Infinity) > (max ?? Infinity)) fail('must not be above max', 'min');
      if (better && !readsEachSide(metric)) {
        fail('is the same for both sides; use {{side}} or {{version}} in it, or give a stableQuery', 'query');
      }
      const range = Math.max(longestRange(metric.query), longestRange(metric.stableQuery ?? ''));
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
export function readsEachSide({ query: text, stableQuery }: { query: string; stableQuery?: string }): boolean {
  return (
    stableQuery !== undefined || placeholdersIn(text).some((name) => ['side', 'version', 'backend'].includes(name))
  );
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
    },
    expected('a mapping with prometheus or cloudwatch'),
  )
  .superRefine(({ prometheus: source, cloudwatch: counts, custom: queries }, context) => {
    const fail = (message: string): void => context.addIssue({ code: 'custom', message });
    if (!source && (!counts || queries.length > 0))
      fail(counts ? 'needs prometheus for its custom metrics' : 'needs prometheus or cloudwatch');
    if (source && counts && source.preset !== 'none')
      fail('reads errors and latency from cloudwatch, so prometheus needs preset: none');
  });

export type Metrics = z.output<typeof metrics>;
export type PrometheusSettings = NonNullable<Metrics['prometheus']>;
export type CustomMetric = Metrics['custom'][number];
