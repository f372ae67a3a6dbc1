import { messageOf } from '../../common/errors.js';
import { retryAfterMs } from '../../common/http-date.js';
import type { Answer } from '../../redeliver/attempts.js';
import { Bulkhead } from '../../resilience/bulkhead.js';
import type { RouteCache } from '../cache/cache.js';
import { invalidate } from '../cache/invalidation.js';
import { headerIn } from '../http-client/headers.js';
import type { Route } from '../routing/route.js';
import type { Write } from './sealer.js';

const MARKER = 'X-Slipway-Redelivery';
/** An upstream that has just come back is not met with all the lines at once. */
const PACE = { limit: 16, wait: 2000, maxWaiting: 10_000 };

const paces = new WeakMap<Route, Bulkhead>();

/** Sends a queued write to stable: its client has gone, and could not be told of a candidate's mistake. It is not evidence. */
export async function deliver(route: Route, caches: RouteCache[], id: string, write: Write): Promise<Answer> {
  const pace = paces.get(route) ?? new Bulkhead(PACE);
  paces.set(route, pace);
  const leave = await pace.enter();
  if (!leave) return { problem: 'the gateway is busy with other writes' };
  const upstream = route.stable.next();
  const { timeout } = route.config;
  upstream.inFlight++;
  try {
    const signal = AbortSignal.timeout(timeout);
    const met = await route.faults.striking(upstream)?.meet(timeout);
    if (typeof met === 'string') return { problem: `${upstream.origin} ${met}, by an injected fault` };
    const head = await upstream.ask({ ...write, headers: [...write.headers, MARKER, id] }, signal);
    if (head.status < 400) await invalidate(caches, headerIn(write.headers, 'host'), write.target, head);
    return { status: head.status, retryAfterMs: retryAfterMs(head.get('retry-after'), Date.now()) };
  } catch (error) {
    return { problem: `${upstream.origin} failed: ${messageOf(error)}` };
  } finally {
    upstream.inFlight--;
    leave();
  }
}
