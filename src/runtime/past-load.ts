import { Http } from '../../activities/clients/http.js';
import { type PrometheusServer, queryRange } from '../../activities/metrics/prometheus/range.js';
import type { Point } from '../scaling/engine/decision.js';
import { throwAsUserError } from './user-error.js';

export interface PastLoadRequest extends PrometheusServer {
  query: string;
  stepMs: number;
  sinceMs: number;
}

/**
 * Reads past load from Prometheus with this process's secrets. The range is aligned to whole steps, and ends at the
 * latest.
 */
export async function readPastLoad({ query, stepMs, sinceMs, ...endpoint }: PastLoadRequest): Promise<Point[]> {
  const http = new Http({ env: process.env, signal: new AbortController().signal });
  const end = stepMs * Math.floor(Date.now() / stepMs);
  const start = end - stepMs * Math.floor(sinceMs / stepMs);
  return queryRange(http, endpoint, { query, start, end, stepMs }).catch(throwAsUserError);
}
