import type { RateLimitResult } from '../../resilience/rate-limit.js';
import type { CacheBackend } from '../cache/store.js';
import type { PermitIssuer } from '../proxy/permit.js';
import type { OutboxClient } from '../redeliver/outbox.js';

/**
 * The state that a gateway has only one of, however many processes serve its traffic: the rate limiters, breakers and
 * bulkheads, the in-memory cache, and the outbox. A worker calls it over IPC, so every argument and result is plain
 * data.
 */
export interface SharedState extends PermitIssuer, CacheBackend, OutboxClient {
  /** Takes one request from a route's rate limit. The result says how long to wait, or when to come back. */
  takeRateLimit(route: string, key: string): Promise<RateLimitResult>;
}
