import type { Ruling } from './judge.js';

/** One verdict from several. Any failure fails; a pass needs them all; a wait for evidence says more than a hold. */
export function combine(first: Ruling, ...others: (Ruling | undefined)[]): Ruling {
  const all = [first, ...others.filter((ruling) => ruling !== undefined)];
  return (
    all.find(({ verdict }) => verdict === 'fail') ??
    all.find(({ undecided }) => undecided) ??
    all.find(({ verdict }) => verdict === 'wait') ??
    first
  );
}
