import type { Ruling } from './judge.js';

/** One verdict from several. Any failure fails; a pass needs them all; a wait for evidence says more than a hold. */
export function combine(first: Ruling, ...others: (Ruling | undefined)[]): Ruling {
  const all = [first, ...others.filter((ruling) => ruling !== undefined)];
  const undecided = all.filter((ruling) => ruling.undecided);
  // Each thing that is missing is named, so that slow evidence does not hide a query that will never give any.
  const waiting = undecided[0] && { ...undecided[0], reason: undecided.map(({ reason }) => reason).join('; ') };
  return (
    all.find(({ verdict }) => verdict === 'fail') ?? waiting ?? all.find(({ verdict }) => verdict === 'wait') ?? first
  );
}
