import { z } from 'zod';
import { UNIT_MS } from '../../src/common/format.js';
import { awsName, awsRegion } from '../../src/spec/parse/platforms.js';
import { duration, expected, flag, oneOf } from '../../src/spec/parse/values.js';
import type { Aws } from '../clients/aws/clients.js';
import { metricData } from '../clients/aws/metric-data.js';
import type { LoadSource } from './source.js';

export const cloudWatchLoadSchema = z.strictObject(
  {
    region: awsRegion.describe('Its region.'),
    namespace: awsName.describe('Such as AWS/ApplicationELB.'),
    metric: awsName.describe('Such as RequestCount.'),
    dimensions: z
      .record(awsName, z.string(expected('text')).min(1).max(1024), expected('a mapping of names to values'))
      .default({})
      .describe('All of its dimensions.'),
    stat: oneOf('Sum', 'SampleCount', 'Average', 'Maximum').default('Sum').describe('What stands for a period.'),
    perSecond: flag.default(true).describe('Whether a Sum or a SampleCount is divided by the period.'),
    period: duration(UNIT_MS.m, UNIT_MS.h)
      .refine((ms) => ms % UNIT_MS.m === 0, 'must be whole minutes')
      .prefault('1m')
      .describe('How often the metric has a value.'),
    delay: duration(UNIT_MS.m, UNIT_MS.h)
      .prefault('3m')
      .describe('How long after its end a period counts as complete.'),
    missing: oneOf('unknown', 'zero').default('unknown').describe('What a period without a value means.'),
  },
  expected('a mapping with region, namespace and metric'),
);

/** CloudWatch keeps minutes for 15 days, and after that only multiples of five. */
const MINUTES_KEPT_MS = 15 * UNIT_MS.d - UNIT_MS.h;

export function cloudWatchLoad(aws: Aws, settings: z.output<typeof cloudWatchLoadSchema>): LoadSource {
  const { namespace, metric, dimensions, stat, perSecond, period, delay, missing } = settings;
  const Metric = {
    Namespace: namespace,
    MetricName: metric,
    Dimensions: Object.entries(dimensions).map(([Name, Value]) => ({ Name, Value })),
  };
  const query = { Id: 'load', MetricStat: { Metric, Period: period / 1000, Stat: stat } };
  const divisor = perSecond && (stat === 'Sum' || stat === 'SampleCount') ? period / 1000 : 1;
  /**
   * Returns the start of the newest period that is complete at a time. A later one may hold only part of its values.
   */
  const settledAt = (time: number): number => period * (Math.floor((time - delay) / period) - 1);

  async function periods(first: number, last: number): Promise<Map<number, number>> {
    const parts = (await metricData(aws, [query], first, last + period))('load');
    return new Map(
      parts.flatMap(({ Timestamps = [], Values = [] }) =>
        Values.map((value, i) => [Number(Timestamps[i]), value / divisor]),
      ),
    );
  }

  /**
   * Whether the metric has had a value in two weeks. A wrong name or dimension gives no values either, and must not be
   * read as no load.
   */
  async function hasExisted(): Promise<boolean> {
    const hourly = { Id: 'load', MetricStat: { Metric, Period: UNIT_MS.h / 1000, Stat: stat } };
    const parts = (await metricData(aws, [hourly], Date.now() - 14 * UNIT_MS.d, Date.now()))('load');
    return parts.some(({ Values = [] }) => Values.length > 0);
  }

  return {
    async read(seen) {
      const at = settledAt(Date.now());
      const value = (await periods(at, at)).get(at);
      if (value !== undefined) return { reading: value, cursor: true };
      if (missing === 'zero' && (seen || (await hasExisted()))) return { reading: 0, cursor: true };
      const when =
        missing === 'zero' ? 'in two weeks; check its name and dimensions' : `for ${new Date(at).toISOString()}`;
      return { reading: { fault: `CloudWatch has no ${metric} ${when}` } };
    },
    async past({ start, end, stepMs }) {
      const oldest = period % (5 * UNIT_MS.m) === 0 ? 0 : settledAt(Date.now() - MINUTES_KEPT_MS);
      const first = Math.max(oldest, settledAt(start));
      const last = settledAt(end);
      const known = first <= last ? await periods(first, last) : new Map<number, number>();
      // Before its first value, the metric may not have existed.
      const began = [...known.keys()].reduce((least, at) => Math.min(least, at), Infinity);
      return Array.from({ length: Math.floor((end - start) / stepMs) + 1 }, (_, i) => start + i * stepMs).flatMap(
        (time) => {
          const load = known.get(settledAt(time)) ?? (missing === 'zero' && settledAt(time) > began ? 0 : undefined);
          return load === undefined ? [] : { time, load };
        },
      );
    },
  };
}
