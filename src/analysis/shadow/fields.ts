// Groups the differences between two replies by field, so that `$.items[0].id` and `$.items[1].id` count as one.
import { formatKey } from '../../common/selector.js';
import { findDifferences, pathOf, textPath } from '../diff/compare.js';
import { type Json, typeOf } from '../diff/json.js';
import type { CompiledRules } from '../diff/rules.js';
import { ComparisonSkipped, type RawDifference, type Reply, type SkipReason } from '../diff/types.js';
import type { Redactor } from './redaction.js';
import { looksLikeId } from './templates.js';

const MAX_FIELDS = 200;
const MAX_PATH = 160;

export const OTHER_FIELDS = '(other fields)';

/**
 * `error` is a status that differs because one side failed. The gate's error rate judges those, so they are no
 * mismatch.
 */
export type FieldKind = 'value' | 'type' | 'presence' | 'length' | 'order' | 'error';

export interface FieldDifference {
  path: string;
  kind: FieldKind;
  /**
   * Which way a change of shape went, such as 1 for an extra key and -1 for a missing one. Noise goes both ways alike.
   */
  direction: -1 | 0 | 1;
  example?: { stable: string; candidate: string };
}

export type FieldDiff =
  { differences: FieldDifference[]; skipped?: undefined } | { skipped: SkipReason; candidateOnly: boolean };

/** Writes one step of a path, with a wildcard for an index and for a key that is an id. */
function writeSegment(segment: string | number): string {
  if (typeof segment === 'number') return '[*]';
  return looksLikeId(segment) ? '.*' : formatKey(segment);
}

function fieldPath(found: RawDifference): string {
  if (found.part === 'text') return textPath(found);
  if (found.part !== 'json') return pathOf(found);
  return `$${found.path.map(writeSegment).join('')}`.slice(0, MAX_PATH);
}

function directionOf({ part, kind, stable, candidate }: RawDifference): -1 | 0 | 1 {
  if (kind === 'missing' || kind === 'extra') return kind === 'extra' ? 1 : -1;
  if (kind === 'length') return (candidate as Json[]).length > (stable as Json[]).length ? 1 : -1;
  if (kind !== 'type') return 0;
  // A change of type has no natural direction, so the order of the types' names gives it a consistent one.
  const [a, b] = [stable, candidate].map((value) => (part === 'body' ? String(value) : typeOf(value as Json)));
  return (b as string) > (a as string) ? 1 : -1;
}

/** Returns the one difference that replies of different statuses count as, since they differ in everything else too. */
export function statusDifference(stable: number, candidate: number): FieldDifference {
  const kind = Math.max(stable, candidate) >= 500 ? 'error' : 'value';
  return { path: 'status', kind, direction: 0, example: { stable: String(stable), candidate: String(candidate) } };
}

/** Compares two replies, and returns the fields in which they differ. With `examples`, each has a redacted example. */
export function diffFields(
  stable: Reply,
  candidate: Reply,
  rules: CompiledRules,
  examples?: { redactor: Redactor; secrets: string[] },
): FieldDiff {
  if (stable.status !== candidate.status) return { differences: [statusDifference(stable.status, candidate.status)] };
  const fields = new Map<string, FieldDifference>();
  try {
    findDifferences(stable, candidate, rules, (found) => {
      const kind = found.kind === 'missing' || found.kind === 'extra' ? 'presence' : found.kind;
      const ownPath = fieldPath(found);
      const path = fields.size < MAX_FIELDS || fields.has(`${kind} ${ownPath}`) ? ownPath : OTHER_FIELDS;
      const known = fields.get(`${kind} ${path}`);
      const direction = directionOf(found);
      if (!known) {
        const example = examples?.redactor.example(found, examples.secrets);
        fields.set(`${kind} ${path}`, { path, kind, direction, example });
      } else if (known.direction !== direction) {
        known.direction = 0;
      }
    });
  } catch (error) {
    if (error instanceof ComparisonSkipped) return { skipped: error.reason, candidateOnly: error.candidateOnly };
    throw error;
  }
  return { differences: [...fields.values()] };
}
