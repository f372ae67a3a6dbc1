import { messageOf } from '../../common/errors.js';
import { retryAfterMs } from '../../common/http-date.js';
import type { AttemptResult } from '../../redeliver/attempts.js';
import { Bulkhead } from '../../resilience/bulkhead.js';
import type { RouteCache } from '../cache/cache.js';
import { invalidate } from '../cache/invalidation.js';
import { getHeader } from '../http-client/headers.js';
import type { Route } from '../routing/route.js';
import type { QueuedWrite } from './write-cipher.js';

const REDELIVERY_HEADER = 'X-Slipway-Redelivery';
/** Limits concurrent deliveries, so that an upstream which has just recovered does not get the whole queue at once. */
const CONCURRENCY = { limit: 16, wait: 2000, maxWaiting: 10_000 };

const bulkheads = new WeakMap<Route, Bulkhead>();

/**
 * Sends a queued write to stable, never to the candidate: its client has gone, and could not be told of a candidate's
 * mistake. The gate does not count the request.
 */
export async function deliver(
  route: Route,
  caches: RouteCache[],
  id: string,
  write: QueuedWrite,
): Promise<AttemptResult> {
  const bulkhead = bulkheads.get(route) ?? new Bulkhead(CONCURRENCY);
  bulkheads.set(route, bulkhead);
  const leave = await bulkhead.enter();
  if (!leave) return { problem: 'the gateway is busy with other writes' };
  const upstream = route.stable.next();
  const { timeout } = route.config;
  upstream.inFlight++;
  try {
    const signal = AbortSignal.timeout(timeout);
    const injected = await route.faults.faultFor(upstream)?.applyToCheck(timeout);
    if (typeof injected === 'string') return { problem: `${upstream.origin} ${injected}, by an injected fault` };
    const head = await upstream.fetchHead({ ...write, headers: [...write.headers, REDELIVERY_HEADER, id] }, signal);
    const { host, target } = write.clientUrl ?? { host: getHeader(write.headers, 'host'), target: write.target };
    if (head.status < 400) await invalidate(caches, host, target, head, route.edits);
    return { status: head.status, retryAfterMs: retryAfterMs(head.get('retry-after'), Date.now()) };
  } catch (error) {
    return { problem: `${upstream.origin} failed: ${messageOf(error)}` };
  } finally {
    upstream.inFlight--;
    leave();
  }
}
