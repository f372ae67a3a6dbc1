// Splits a latency budget among the services of a call chain.
import { sum } from '../../common/lists.js';
import type { Hop } from '../../spec/service/budgets.js';

/** A call chain is a sequence of links. A link has parallel branches, and a branch is a sequence of services. */
export type Chain = Hop[][][];

/** Returns the duration of the critical path, given how long each service takes. */
export const longestPath = (chain: Chain, timeOf: (hop: Hop) => number): number =>
  sum(chain.map((branches) => Math.max(...branches.map((hops) => sum(hops.map(timeOf))))));

/**
 * Splits `total` into whole milliseconds in proportion to the claims, with no part below its minimum. If the minimums
 * do not fit, it splits in proportion to them instead.
 */
function apportion(total: number, parts: { claim: number; min: number }[]): number[] {
  const least = sum(parts.map(({ min }) => min));
  if (least > total) return parts.map(({ min }) => Math.floor((total * min) / least));
  // A part whose share falls below its minimum is pinned there, and the rest is split again.
  for (let pinned = parts.map(() => false); ; ) {
    const free = total - sum(parts.map(({ min }, i) => (pinned[i] ? min : 0)));
    const claims = sum(parts.map(({ claim }, i) => (pinned[i] ? 0 : claim)));
    const shares = parts.map(({ claim, min }, i) => (pinned[i] ? min : Math.floor((free * claim) / claims + 1e-9)));
    if (parts.every(({ min }, i) => (shares[i] as number) >= min)) return shares;
    pinned = parts.map(({ min }, i) => pinned[i] || (shares[i] as number) < min);
  }
}

/** Returns each service's allocation, by name. No path through the chain adds up to more than `availableMs`. */
export function allocate(chain: Chain, availableMs: number, claimOf: (hop: Hop) => number): Map<string, number> {
  const claim = (hop: Hop): number => Math.max(1e-6, claimOf(hop));
  const least = ({ min }: Hop): number => Math.max(1, min);
  const perLink = apportion(
    availableMs,
    chain.map((link) => ({ claim: longestPath([link], claim), min: longestPath([link], least) })),
  );
  return new Map(
    chain.flatMap((branches, i) =>
      // Branches run in parallel, so each may take the whole of its link's time.
      branches.flatMap((hops) =>
        apportion(
          perLink[i] as number,
          hops.map((hop) => ({ claim: claim(hop), min: least(hop) })),
        ).map((ms, j): [string, number] => [(hops[j] as Hop).name, ms]),
      ),
    ),
  );
}
