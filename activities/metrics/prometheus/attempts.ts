// Estimates the requests that a proxy counts under no status: those whose client left first, and those that still hang.
import { sum } from '../../../src/common/lists.js';
import { type RequestCounts, totalOf } from './counts.js';
import { exactIncrease, onKnownTargets } from './queries.js';
import type { QueryWindow } from './query-window.js';

export interface Unanswered {
  /** How many requests ended in this window with no status. */
  lost: number;
  /** How many have been open for far longer than is usual. */
  stalled: number;
  /** How many have begun, and are in no count yet. The next window starts from this. */
  open: number;
}

/** Returns an upper bound on how many requests were under way on average, by Little's law. */
const usuallyOpen = ({ le, counts }: RequestCounts['latency'], ms: number): number =>
  sum(counts.map((count, i) => count * (le[i] ?? le.at(-1) ?? 0))) / ms;

/**
 * Whatever has begun, has no status and is no longer active was lost. The gauge's level is used and not its change,
 * since a stream is both answered and active, and its end would look like a loss.
 */
export async function readUnanswered(
  { runQuery, increaseQuery, ms, preset, selectors: { presence } }: QueryWindow,
  side: string,
  answered: RequestCounts,
  openBefore = 0,
): Promise<Unanswered | undefined> {
  if (!preset.attempts) return undefined;
  const attempts = preset.attempts.begun + side;
  // Where a target is new or was reset, some of its answers are left out, so its attempts must be too.
  const fell = [attempts, preset.requests + side].map((series) => `${series} < ${series} offset ${ms}ms`);
  const steady = `${onKnownTargets(exactIncrease(attempts, ms, presence), ms, presence)} unless on (job, instance) (${fell.join(' or ')})`;
  const [begun, retried, gauge] = await Promise.all([
    runQuery(`sum(${steady})`),
    runQuery(increaseQuery(preset.attempts.retried + side, [])),
    runQuery(`sum(last_over_time(${preset.attempts.active}${side}[${ms}ms]))`),
  ]);
  if (gauge.length === 0) return undefined;

  const active = totalOf(gauge);
  const unaccounted = Math.max(
    0,
    openBefore + totalOf(begun) - totalOf(retried) - sum(Object.values(answered.statuses)),
  );
  // A scrape does not read all its series at one instant, so a small excess waits until it has grown.
  const lost = unaccounted - active > 2 + 3 * Math.sqrt(active) ? unaccounted - active : 0;
  const open = unaccounted - lost;
  const usual = usuallyOpen(answered.latency, ms);
  const stalled = Math.max(0, Math.floor(Math.min(openBefore, open, active) - usual - 3 * Math.sqrt(usual)));
  return { lost, stalled, open };
}
