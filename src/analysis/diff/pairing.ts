// Which item of one list to compare with which item of the other. Items are known by their places.

export interface Pairing {
  pairs: [stable: number, candidate: number][];
  /** What is left over on each side. */
  stable: number[];
  candidate: number[];
}

/** Likeness takes a look at every possible pair. */
const MAX_LOOKS = 40_000;

export const unpaired = (stable: unknown[], candidate: unknown[]): Pairing => ({
  pairs: [],
  stable: [...stable.keys()],
  candidate: [...candidate.keys()],
});

/** Pairs the items that have the same label, in order. One without a label stays over. */
export function byLabel(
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

export function inOrder({ stable, candidate }: Pairing): Pairing {
  const count = Math.min(stable.length, candidate.length);
  return {
    pairs: stable.slice(0, count).map((i, nth) => [i, candidate[nth] as number]),
    stable: stable.slice(count),
    candidate: candidate.slice(count),
  };
}

/** Pairs the most alike first. Nothing, if there are too many to try. */
export function byLikeness(
  { stable, candidate }: Pairing,
  likeness: (i: number, j: number) => number,
): Pairing | undefined {
  if (stable.length * candidate.length > MAX_LOOKS) return undefined;
  const options = stable.flatMap((i) => candidate.map((j) => ({ i, j, score: likeness(i, j) })));
  const [left, right] = [new Set(stable), new Set(candidate)];
  const pairs: Pairing['pairs'] = [];
  for (const { i, j } of options.sort((a, b) => b.score - a.score)) {
    if (left.has(i) && right.delete(j) && left.delete(i)) pairs.push([i, j]);
  }
  return { pairs, stable: [...left], candidate: [...right] };
}

export const isReordered = (pairs: Pairing['pairs']): boolean =>
  pairs.toSorted(([a], [b]) => a - b).some(([, j], nth, sorted) => j < (sorted[nth - 1]?.[1] ?? -1));
