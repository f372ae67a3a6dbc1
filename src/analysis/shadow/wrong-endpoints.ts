// Judges each endpoint by itself, since one that is rare can be wrong every time and stay under the limit on all replies.
import type { Limits } from '../gate/limits.js';
import { type FieldCounts, type FieldVerdict, mostlyWrongEvidence } from './noise.js';

/**
 * Every field is tested, so the evidence must be `failAt` times their number, and times this margin. With at least
 * `MIN_FIELDS` assumed, the margin covers the fields that come to light between one look and the next.
 */
const MARGIN = 10;
const MIN_FIELDS = 50;
/** The last step waits for a suspect endpoint only if at least this share of the replies are its wrong ones. */
const MIN_SHARE_TO_WAIT = 0.001;
/** An endpoint that this many wrong replies have not convicted is left to the limit on all replies. */
const MAX_REPLIES_TO_WAIT = 50;

export interface JudgedField extends FieldCounts {
  group: { route: string; repeatable: boolean; compared: number };
  verdict: FieldVerdict;
}

export interface WrongEndpoints {
  /** The fields in which an endpoint is shown to be mostly wrong, and those in which it may be. The worst come first. */
  wrong: JudgedField[];
  suspect: JudgedField[];
}

/** `limit` is the share of all replies that may differ, and `compared` is their number in all steps so far. */
export function findWrongEndpoints(
  fields: JudgedField[],
  compared: number,
  limit: number,
  { failAt }: Limits,
): WrongEndpoints {
  const open = fields.filter(({ verdict }) => verdict === 'mismatch' || verdict === 'undecided');
  const failsAt = Math.log(failAt * MARGIN * Math.max(MIN_FIELDS, fields.length));
  const evidenceOf = (field: JudgedField, repeats = field.repeats): number =>
    mostlyWrongEvidence({ ...field, repeats }, field.group.compared, limit);
  // Where stable cannot be asked again, the verdict says whether a field's differences are wrong.
  const isUnrepeated = ({ kind, group }: JudgedField): boolean => kind === 'shape' || !group.repeatable;
  const wrong = open
    .filter(({ verdict }) => verdict === 'mismatch')
    .map((field) => ({ field, evidence: evidenceOf(field, isUnrepeated(field) ? field.count : field.repeats) }))
    .filter(({ evidence }) => evidence >= failsAt)
    .sort((a, b) => b.evidence - a.evidence);
  // A repeat that is still to come is assumed to agree, unless one has varied.
  const suspect = open.filter(
    (field) =>
      field.count >= MIN_SHARE_TO_WAIT * compared &&
      field.count <= MAX_REPLIES_TO_WAIT &&
      evidenceOf(field, field.varied > 0 ? field.repeats : field.count) > 0,
  );
  return { wrong: wrong.map(({ field }) => field), suspect: suspect.sort((a, b) => b.count - a.count) };
}
