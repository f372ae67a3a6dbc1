// Tells a field that varies by itself from one that the candidate gets wrong.
//
// When the candidate's reply differs from stable's, stable is asked again. If the two versions behave alike, the three
// replies are interchangeable. The repeat cannot equal both of the others, so it differs from the first at least half
// of the time, however rare the noise is. Where the candidate is wrong, stable goes on agreeing with itself.
import { type FieldKind, isLump, OTHER_FIELDS } from './fields.js';

/** The counts for one kind of difference, in one field of one route. Their keys are served by the admin API. */
export interface FieldCounts {
  /** How many other fields had differed before this one did. A sum of several fields has none. */
  id?: number;
  path: string;
  kind: FieldKind;
  /** How many replies of the candidate differed. */
  count: number;
  /** How many of those differences went in each direction. */
  up: number;
  down: number;
  /** How many of those requests were asked of stable again, and how often stable then differed from itself. */
  repeats: number;
  varied: number;
}

export type FieldVerdict = 'noise' | 'mismatch' | 'undecided' | 'error';

// The verdict is a sequential probability ratio test between these two chances that a repeat differs from the first
// reply.
const VARIES_IF_NOISE = 0.5;
const VARIES_IF_WRONG = 0.15;
/** The test mistakes noise for a mismatch with a chance of at most 1 in 10,000, and the reverse at most 1 in 100. */
const MISMATCH_AT = Math.log(10_000);
/**
 * After this many fields, each further one gets a smaller chance of that mistake. All chances then add up to 0.6% at
 * most, however many fields vary.
 */
const FIELDS_AT_FULL_CHANCE = 30;
const NOISE_AT = -Math.log(100);
/**
 * Below this evidence of a mismatch, a route's own counts do not contradict a verdict of noise from the other routes.
 */
const FITS_BELOW = Math.log(5);
/** The chance that a difference goes in the commoner direction if the candidate is wrong. For noise it is a half. */
const SAME_WAY_IF_WRONG = 0.97;

const mismatchAt = (id = 0): number => MISMATCH_AT + 2 * Math.log(Math.max(1, (id + 1) / FIELDS_AT_FULL_CHANCE));

/** Returns the log likelihood ratio of a mismatch against noise, from how often stable differed from itself. */
export const repeatEvidence = ({ repeats, varied }: Pick<FieldCounts, 'repeats' | 'varied'>): number =>
  varied * Math.log(VARIES_IF_WRONG / VARIES_IF_NOISE) +
  (repeats - varied) * Math.log((1 - VARIES_IF_WRONG) / (1 - VARIES_IF_NOISE));

/**
 * Returns the log likelihood ratio of a mismatch against noise, from how one-sided the differences are. This catches an
 * optional field that the candidate never has, or a list of varying length that it always cuts short.
 */
function directionEvidence({ count, up, down }: FieldCounts): number {
  const most = Math.max(up, down);
  return most === 0
    ? -Infinity
    : most * Math.log(2 * SAME_WAY_IF_WRONG) + (count - most) * Math.log(2 * (1 - SAME_WAY_IF_WRONG));
}

/**
 * Noise makes the candidate differ while stable agrees with itself in at most a quarter of the replies, which is the
 * chance for a field that is tossed like a coin.
 */
const MOST_WRONG_IF_NOISE = 0.25;
/** The odds of a wrong reply that are bet on, as multiples of the odds that are allowed, each with its share of the stake. */
const MOSTLY_WRONG = [
  [60, 0.7],
  [9, 0.3],
] as const;

/**
 * Returns the log of the e-value for a field that is wrong in most of its route's `compared` replies, against one that is
 * noise, or is wrong in no more than the share `limit`.
 */
export function mostlyWrongEvidence({ count, repeats, varied }: FieldCounts, compared: number, limit = 0): number {
  if (repeats === 0) return 0;
  const allowed = Math.max(MOST_WRONG_IF_NOISE, limit);
  // Only some of the differing replies were repeated, so the same share of the matching ones is set against them.
  const replies = Math.max(repeats, (compared * repeats) / count);
  const gains = MOSTLY_WRONG.map(
    ([ratio, weight]) =>
      Math.log(weight) + (repeats - varied) * Math.log(ratio) - replies * Math.log1p(allowed * (ratio - 1)),
  );
  return Math.max(...gains);
}

/**
 * Returns the verdict from a field's own counts. Either direction could be the commoner, which halves that evidence.
 */
export function ownVerdict(field: FieldCounts, id = field.id): FieldVerdict {
  const fromRepeats = repeatEvidence(field);
  const fromDirection = directionEvidence(field);
  if (Math.max(fromRepeats, fromDirection - Math.LN2) >= mismatchAt(id)) return 'mismatch';
  // A change of shape is counted both ways, and needs no repeats.
  return (fromRepeats <= NOISE_AT || field.kind === 'shape') && fromDirection < 0 ? 'noise' : 'undecided';
}

/**
 * Returns the verdict on a field. `elsewhere` adds up the same field over all repeatable routes. It decides for a route
 * that has had few repeats, and for writes, which have none.
 */
export function fieldVerdict(
  field: FieldCounts & { group: { compared: number } },
  repeatable: boolean,
  elsewhere: FieldCounts | undefined,
): FieldVerdict {
  if (field.kind === 'error') return 'error';
  if (field.kind === 'shape') return ownVerdict(field);
  let pooled = elsewhere && ownVerdict(elsewhere, field.id);
  // The fields that other routes have lumped together need not be the same ones.
  if (!repeatable && pooled === 'noise' && isLump(field.path)) pooled = 'undecided';
  if (!repeatable) return directionEvidence(field) - Math.LN2 >= MISMATCH_AT ? 'mismatch' : (pooled ?? 'mismatch');
  const own = ownVerdict(field);
  // `OTHER_FIELDS` takes the longer way, which leaves time for its wrong member to get a name.
  const mayDecideEarly = own === 'undecided' && field.path !== OTHER_FIELDS;
  if (mayDecideEarly && mostlyWrongEvidence(field, field.group.compared) >= MISMATCH_AT) return 'mismatch';
  const fits = field.varied > 0 && repeatEvidence(field) < FITS_BELOW && directionEvidence(field) < FITS_BELOW;
  return own === 'undecided' && pooled === 'noise' && fits ? 'noise' : own;
}

export const emptyFieldCounts = (path: string, kind: FieldKind): FieldCounts => ({
  path,
  kind,
  count: 0,
  up: 0,
  down: 0,
  repeats: 0,
  varied: 0,
});

export function addFieldCounts(total: FieldCounts, more: Partial<FieldCounts>): void {
  for (const key of ['count', 'up', 'down', 'repeats', 'varied'] as const) total[key] += more[key] ?? 0;
}
