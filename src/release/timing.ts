// The durations that a release derives from its settings.
import type { ReleasePlan } from '../spec/plan/release.js';
import type { Metrics } from '../spec/service/metrics.js';
import type { ReleaseSettings } from '../spec/service/spec.js';

const MAX_WINDOW_OVERRUN_MS = 30_000;

/** Returns the length of a window. Each window renews the lease, so a short lease shortens the window. */
export const windowMs = ({ window, lease }: ReleaseSettings): number => Math.min(window, Math.round(lease / 3));

/**
 * Returns how much of a window's elapsed time counts toward a timeout. A window that overran by much was mostly an
 * outage of the worker or of Temporal, and that is not held against the candidate.
 */
export const countedMs = (settings: ReleaseSettings, elapsedMs: number): number =>
  Math.min(elapsedMs, windowMs(settings) + MAX_WINDOW_OVERRUN_MS);

/**
 * Returns the time until the next check for harm, when the release has been busy with other work for `busyMs`. The
 * checks thin out, so that a drain of an hour fits into one history. Only the gateway's own counts are fresh enough to
 * be worth reading more often than once a window.
 */
export function harmCheckIntervalMs({ settings, metrics }: ReleasePlan, busyMs: number): number {
  const window = windowMs(settings);
  const shortest = hasProvider(metrics) ? window : Math.min(window, 2000);
  const longest = Math.max(window, 12_000);
  return Math.round(Math.min(Math.max(shortest, busyMs / 15), longest));
}

/** Returns how long a router that cannot be reached is retried: as long as the lease, within 30 s and 10 minutes. */
export const routerRetryBudgetMs = ({ lease }: ReleaseSettings): number => Math.min(Math.max(lease, 30_000), 600_000);

/** Returns the longest that a drain takes. It includes the time that a write needs to reach the router's proxies. */
export const drainMs = ({ settings, slots }: ReleasePlan): number => settings.drain + (slots?.settleMs ?? 0);

/** Whether a `metrics` section names a provider, which is any key but its own two. */
function hasProvider(metrics: Metrics | undefined): boolean {
  const { custom, resources, ...providers } = metrics ?? {};
  return Object.values(providers).some(Boolean);
}
