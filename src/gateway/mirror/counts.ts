import { Counter } from '../metrics/counter.js';
import { RequestStats } from '../metrics/request-stats.js';

/** The metrics of one shadow instance, since the gateway started. */
export class ShadowCounts {
  readonly requests = new Counter(['success', 'error', 'skipped', 'cancelled'] as const);
  readonly errors = new Counter(['timeout', 'connection', 'broken', '5xx'] as const);
  readonly comparisons = new Counter(['match', 'noise', 'undecided', 'mismatch', 'skipped'] as const);
  readonly skipped = new Counter();
  readonly uncompared = new Counter();
  readonly latency = new RequestStats();
  repeats = 0;
}
