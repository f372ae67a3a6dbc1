import type { MetricDataQuery, MetricDataResult } from '@aws-sdk/client-cloudwatch';
import { failure } from '../../failures.js';
import { type Aws, allPages } from './clients.js';

/** Reads every page, and returns a look-up of each query's results by its id. An incomplete answer is an error. */
export async function metricData(
  aws: Aws,
  MetricDataQueries: MetricDataQuery[],
  from: number,
  to: number,
): Promise<(id: string) => MetricDataResult[]> {
  const request = { MetricDataQueries, StartTime: new Date(from), EndTime: new Date(to) };
  const replies = await allPages(
    (NextToken) =>
      aws.call('cloudwatch', 'GetMetricData', (api, options) => api.getMetricData({ ...request, NextToken }, options)),
    ({ NextToken }) => NextToken,
  );
  const results = replies.flatMap(({ MetricDataResults = [] }) => MetricDataResults);
  const complaint = [...replies, ...results].flatMap(({ Messages = [] }) => Messages)[0];
  if (complaint) throw failure('unavailable', `CloudWatch warned: ${complaint.Code}: ${complaint.Value}`);
  return (id) => {
    // Every page but a query's last is partial.
    const parts = results.filter(({ Id }) => Id === id);
    const status =
      parts.find(({ StatusCode }) => StatusCode !== 'PartialData' && StatusCode !== 'Complete') ?? parts.at(-1);
    if (status?.StatusCode !== 'Complete')
      throw failure('unavailable', `CloudWatch gave ${status?.StatusCode ?? 'nothing'} for ${id}`);
    return parts;
  };
}
