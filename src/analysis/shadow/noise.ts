// Tells a field that varies by itself from one that the candidate gets wrong.
//
// When the candidate's reply differs from stable's, stable is asked again. If the two versions behave alike, the three
// replies are interchangeable. The repeat cannot equal both of the others, so it differs from the first at least half
// of the time, however rare the noise is. Where the candidate is at fault, stable goes on agreeing with itself.
import type { FieldKind } from './fields.js';

/** What is known of one kind of difference, in one field of one group of requests. */
export interface FieldCounts {
  path: string;
  kind: FieldKind;
  /** Replies in which the candidate differed. */
  count: number;
  /** Of those, how many leaned each way. */
  up: number;
  down: number;
  /** Of those, how many were asked of stable again, and how often stable then differed from itself. */
  repeats: number;
  varied: number;
}

export type FieldVerdict = 'noise' | 'mismatch' | 'undecided' | 'error';

// A sequential probability ratio test between these two chances that a repeat varies.
const IF_NOISE = 0.5;
const IF_WRONG = 0.15;
/** Noise is ever taken for a mismatch with a chance of at most 1 in 10,000, and the reverse 1 in 100. */
const MISMATCH_AT = Math.log(10_000);
const NOISE_AT = -Math.log(100);
/** Below this, a group's own record does not contradict the others'. */
const FITS_BELOW = Math.log(5);
const IF_ONE_SIDED = 0.97;

const logRatio = ({ repeats, varied }: Pick<FieldCounts, 'repeats' | 'varied'>): number =>
  varied * Math.log(IF_WRONG / IF_NOISE) + (repeats - varied) * Math.log((1 - IF_WRONG) / (1 - IF_NOISE));

/** An optional field that the candidate never has, or a list of varying length that it always cuts short. */
function oneSidedness({ count, up, down }: FieldCounts): number {
  const most = Math.max(up, down);
  return most === 0 ? -Infinity : most * Math.log(2 * IF_ONE_SIDED) + (count - most) * Math.log(2 * (1 - IF_ONE_SIDED));
}

export function ownVerdict(field: FieldCounts): FieldVerdict {
  const [ratio, sided] = [logRatio(field), oneSidedness(field)];
  if (Math.max(ratio, sided - Math.LN2) >= MISMATCH_AT) return 'mismatch';
  return ratio <= NOISE_AT && sided < 0 ? 'noise' : 'undecided';
}

/**
 * `elsewhere` adds up the same field over all the groups that can be repeated. It speaks for a group that has had few
 * repeats, and for writes, which have none.
 */
export function verdictOn(field: FieldCounts, repeatable: boolean, elsewhere: FieldCounts | undefined): FieldVerdict {
  if (field.kind === 'error') return 'error';
  const pooled = elsewhere && ownVerdict(elsewhere);
  if (!repeatable) return oneSidedness(field) - Math.LN2 >= MISMATCH_AT ? 'mismatch' : (pooled ?? 'mismatch');
  const own = ownVerdict(field);
  const fits = field.varied > 0 && logRatio(field) < FITS_BELOW && oneSidedness(field) < FITS_BELOW;
  return own === 'undecided' && pooled === 'noise' && fits ? 'noise' : own;
}

export const noCounts = (path: string, kind: FieldKind): FieldCounts => ({
  path,
  kind,
  count: 0,
  up: 0,
  down: 0,
  repeats: 0,
  varied: 0,
});

export function addCounts(total: FieldCounts, more: Partial<FieldCounts>): void {
  for (const key of ['count', 'up', 'down', 'repeats', 'varied'] as const) total[key] += more[key] ?? 0;
}
