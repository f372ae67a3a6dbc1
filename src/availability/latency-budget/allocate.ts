import { sum } from '../../common/lists.js';
import type { Hop } from '../../spec/service/budgets.js';

/** Links in order; each has branches that run side by side; each of those has services in order. */
export type Chain = Hop[][][];

/** The slowest way through, if each service takes this long. */
export const longestPath = (chain: Chain, timeOf: (hop: Hop) => number): number =>
  sum(chain.map((branches) => Math.max(...branches.map((hops) => sum(hops.map(timeOf))))));

/**
 * Shares whole milliseconds in proportion to the claims, with none below its minimum. If the minimums do not fit, it
 * is they that are shared in proportion.
 */
function share(total: number, parts: { claim: number; min: number }[]): number[] {
  const least = sum(parts.map(({ min }) => min));
  if (least > total) return parts.map(({ min }) => Math.floor((total * min) / least));
  for (let lifted = parts.map(() => false); ; ) {
    const free = total - sum(parts.map(({ min }, i) => (lifted[i] ? min : 0)));
    const claims = sum(parts.map(({ claim }, i) => (lifted[i] ? 0 : claim)));
    const shares = parts.map(({ claim, min }, i) => (lifted[i] ? min : Math.floor((free * claim) / claims + 1e-9)));
    if (parts.every(({ min }, i) => (shares[i] as number) >= min)) return shares;
    lifted = parts.map(({ min }, i) => lifted[i] || (shares[i] as number) < min);
  }
}

/** Each service's time, by name. No way through the chain adds up to more than `availableMs`. */
export function allocate(chain: Chain, availableMs: number, claimOf: (hop: Hop) => number): Map<string, number> {
  const claim = (hop: Hop): number => Math.max(1e-6, claimOf(hop));
  const least = ({ min }: Hop): number => Math.max(1, min);
  const perLink = share(
    availableMs,
    chain.map((link) => ({ claim: longestPath([link], claim), min: longestPath([link], least) })),
  );
  return new Map(
    chain.flatMap((branches, i) =>
      // Side by side, each branch may take the whole of its link's time.
      branches.flatMap((hops) =>
        share(
          perLink[i] as number,
          hops.map((hop) => ({ claim: claim(hop), min: least(hop) })),
        ).map((ms, j): [string, number] => [(hops[j] as Hop).name, ms]),
      ),
    ),
  );
}
