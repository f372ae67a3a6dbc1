// Chooses which item of one list to compare with which item of the other. Items are given by their indexes.

export interface Pairing {
  pairs: [stable: number, candidate: number][];
  /** The indexes that are left unpaired on each side. */
  stable: number[];
  candidate: number[];
}

/** Pairing by similarity compares every possible pair, so it gives up beyond this many. */
const MAX_COMPARISONS = 40_000;

export const unpaired = (stable: unknown[], candidate: unknown[]): Pairing => ({
  pairs: [],
  stable: [...stable.keys()],
  candidate: [...candidate.keys()],
});

/** Pairs the items that have the same label, in order. An item without a label stays unpaired. */
export function pairByLabel(
  { stable, candidate }: Pairing,
  stableLabel: (i: number) => string | undefined,
  candidateLabel: (j: number) => string | undefined,
): Pairing {
  const waiting = new Map<string | undefined, number[]>();
  for (const j of candidate.toReversed()) {
    const label = candidateLabel(j);
    if (label !== undefined && !waiting.get(label)?.push(j)) waiting.set(label, [j]);
  }
  const pairs: Pairing['pairs'] = [];
  const left = stable.filter((i) => {
    const j = waiting.get(stableLabel(i))?.pop();
    if (j !== undefined) pairs.push([i, j]);
    return j === undefined;
  });
  const taken = new Set(pairs.map(([, j]) => j));
  return { pairs, stable: left, candidate: candidate.filter((j) => !taken.has(j)) };
}

export function pairInOrder({ stable, candidate }: Pairing): Pairing {
  const count = Math.min(stable.length, candidate.length);
  return {
    pairs: stable.slice(0, count).map((i, nth) => [i, candidate[nth] as number]),
    stable: stable.slice(count),
    candidate: candidate.slice(count),
  };
}

/** Pairs the most similar items first. Returns undefined if there are too many to try. */
export function pairBySimilarity(
  { stable, candidate }: Pairing,
  similarity: (i: number, j: number) => number,
): Pairing | undefined {
  if (stable.length * candidate.length > MAX_COMPARISONS) return undefined;
  const options = stable.flatMap((i) => candidate.map((j) => ({ i, j, score: similarity(i, j) })));
  const left = new Set(stable);
  const right = new Set(candidate);
  const pairs: Pairing['pairs'] = [];
  for (const { i, j } of options.sort((a, b) => b.score - a.score)) {
    if (left.has(i) && right.delete(j) && left.delete(i)) pairs.push([i, j]);
  }
  return { pairs, stable: [...left], candidate: [...right] };
}

export const isReordered = (pairs: Pairing['pairs']): boolean =>
  pairs.toSorted(([a], [b]) => a - b).some(([, j], nth, sorted) => j < (sorted[nth - 1]?.[1] ?? -1));
