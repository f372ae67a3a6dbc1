import { setTimeout as sleep } from 'node:timers/promises';
import { sum } from '../../src/common/lists.js';
import { routeCounts } from '../../src/spec/admin-api/routes.js';
import { type GatewayAdmin, requireAll } from '../clients/gateway-admin.js';
import type { LoadSource } from './source.js';

const SAMPLE_MS = 1000;

/**
 * Counts are keyed by series, so that a replica listed under two names counts once. A shift or a restart begins a new
 * series.
 */
type Counts = Record<string, { ageMs: number; requests: number }>;

/**
 * Returns requests a second since `before`, or undefined if for some replica that time is too short or too long to
 * stand for now.
 */
function rateOf(now: Counts, before: Counts, longestMs: number): number | undefined {
  const rates = Object.entries(now).map(([series, { ageMs, requests }]) => {
    const ms = ageMs - (before[series]?.ageMs ?? 0);
    return ms >= SAMPLE_MS / 2 && ms <= longestMs
      ? (1000 * (requests - (before[series]?.requests ?? 0))) / ms
      : Number.NaN;
  });
  return rates.some(Number.isNaN) ? undefined : sum(rates);
}

/**
 * Reads the load of both sides together, so that a canary does not change it. If a replica does not answer, the reading
 * fails, so that it is not taken for less load.
 */
export function gatewayLoad({ ask }: GatewayAdmin): LoadSource {
  const count = async (): Promise<Counts> =>
    Object.fromEntries(
      requireAll(await ask('/counts', routeCounts)).map(({ value: { series, ageMs, stable, candidate } }) => [
        series,
        { ageMs, requests: sum(stable.counts) + sum(candidate.counts) },
      ]),
    );
  return {
    async read(last, everyMs) {
      const counts = await count();
      const rate = last === undefined ? undefined : rateOf(counts, last as Counts, 3 * everyMs);
      if (rate !== undefined) return { reading: rate, cursor: counts };
      await sleep(SAMPLE_MS);
      const again = await count();
      return {
        reading: rateOf(again, counts, Infinity) ?? { fault: "the gateway's counts have just begun again" },
        cursor: again,
      };
    },
    past: async () => [],
  };
}
