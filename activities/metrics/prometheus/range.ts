// A client for Prometheus's range queries, which read past load.
import { z } from 'zod';
import { oneLine } from '../../../src/common/format.js';
import type { Point } from '../../../src/scaling/engine/decision.js';
import type { Headers } from '../../../src/spec/parse/values.js';
import type { Http } from '../../clients/http.js';
import { failure } from '../../failures.js';
import { parseNumber } from './api.js';

/** Prometheus refuses more than 11,000 points in one call. */
const PAGE_POINTS = 10_000;
const TIMEOUT_MS = 60_000;

const series = z.object({ values: z.array(z.tuple([z.number(), z.string()])) });
const successBody = z.object({
  status: z.literal('success'),
  isPartial: z.boolean().optional(),
  warnings: z.array(z.string()).nullish(),
  data: z.object({ resultType: z.literal('matrix'), result: z.array(series).nullable() }),
});
const errorBody = z.object({ error: z.string().optional(), errorType: z.string().optional() });

export interface PrometheusServer {
  /** The URL has no slash at the end. */
  url: string;
  headers?: Headers;
}

/** Times are in epoch milliseconds. Both ends are included, and the points are at `start` plus whole steps. */
export interface RangeQuery {
  query: string;
  start: number;
  end: number;
  stepMs: number;
}

async function readPage(
  http: Http,
  { url, headers }: PrometheusServer,
  { query, start, end, stepMs }: RangeQuery,
): Promise<Point[]> {
  const name = `Prometheus ${url}`;
  const seconds = (ms: number): string => (ms / 1000).toFixed(3);
  const form = { query, start: seconds(start), end: seconds(end), step: seconds(stepMs), nocache: '1' };
  const { status, text, json } = await http.send({
    name,
    url: `${url}/api/v1/query_range`,
    method: 'POST',
    headers: { ...http.headers(headers), 'content-type': 'application/x-www-form-urlencoded' },
    body: String(new URLSearchParams(form)),
    timeoutMs: TIMEOUT_MS,
  });
  const parsed = status === 200 ? successBody.safeParse(json).data : undefined;
  if (!parsed) {
    const { error, errorType } = errorBody.safeParse(json).data ?? {};
    const kind = errorType === 'bad_data' ? 'badInput' : 'unavailable';
    throw failure(kind, `${name} answered ${status}: ${oneLine(http.redact(error ?? text), 200)}`);
  }
  // Partial data would be learned as low load. Some versions send mere style hints as warnings too.
  const warning = parsed.warnings?.find((one) => !one.startsWith('PromQL info'));
  if (warning || parsed.isPartial) {
    throw failure('unavailable', `${name} warned: ${http.redact(warning ?? 'partial result')}`);
  }
  const [only, ...more] = parsed.data.result ?? [];
  if (more.length > 0) {
    throw failure('badInput', `the query gave ${more.length + 1} series, and must give one: wrap it in sum()`);
  }
  const points = (only?.values ?? []).map(([at, value]) => ({ time: Math.round(1000 * at), load: parseNumber(value) }));
  return points.filter(({ load }) => Number.isFinite(load));
}

/** Returns the values of a query that gives one series, oldest first. A missing, NaN or infinite value is left out. */
export async function queryRange(http: Http, server: PrometheusServer, range: RangeQuery): Promise<Point[]> {
  const pages: Point[][] = [];
  for (let start = range.start; start <= range.end; start += PAGE_POINTS * range.stepMs) {
    const end = Math.min(range.end, start + (PAGE_POINTS - 1) * range.stepMs);
    pages.push(await readPage(http, server, { ...range, start, end }));
  }
  return pages.flat();
}
