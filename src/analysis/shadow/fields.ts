// The differences between two replies, as the few fields that they fall under.
import { writeKey } from '../../common/selector.js';
import { findDifferences, pathOf, textPath } from '../diff/compare.js';
import { type Json, typeOf } from '../diff/json.js';
import type { Rulebook } from '../diff/rules.js';
import { type Found, type Reply, Skipped, type SkipReason } from '../diff/types.js';
import type { Redactor } from './redaction.js';
import { isData } from './templates.js';

const MAX_FIELDS = 200;
const MAX_PATH = 160;

export const OTHER_FIELDS = '(other fields)';

/** `error` is a status that differs because one side failed. The gate on errors judges those. */
export type FieldKind = 'value' | 'type' | 'presence' | 'length' | 'order' | 'error';

export interface FieldDifference {
  path: string;
  kind: FieldKind;
  /** Which way a change of shape went. Noise goes both ways alike. */
  lean: -1 | 0 | 1;
  example?: { stable: string; candidate: string };
}

export type Inspection =
  { differences: FieldDifference[]; skipped?: undefined } | { skipped: SkipReason; candidateOnly: boolean };

function fieldPath(found: Found): string {
  if (found.part !== 'json') return found.part === 'text' ? textPath(found) : pathOf(found);
  const steps = found.path.map((segment) =>
    typeof segment === 'number' ? '[*]' : isData(segment) ? '.*' : writeKey(segment),
  );
  return `$${steps.join('')}`.slice(0, MAX_PATH);
}

function leanOf({ part, kind, stable, candidate }: Found): -1 | 0 | 1 {
  if (kind === 'missing' || kind === 'extra') return kind === 'extra' ? 1 : -1;
  if (kind === 'length') return (candidate as Json[]).length > (stable as Json[]).length ? 1 : -1;
  if (kind !== 'type') return 0;
  const [a, b] = [stable, candidate].map((value) => (part === 'body' ? String(value) : typeOf(value as Json)));
  return (b as string) > (a as string) ? 1 : -1;
}

/** Replies of different statuses differ in everything else too, and that says nothing more. */
export function statusDifference(stable: number, candidate: number): FieldDifference {
  const kind = Math.max(stable, candidate) >= 500 ? 'error' : 'value';
  return { path: 'status', kind, lean: 0, example: { stable: String(stable), candidate: String(candidate) } };
}

export function inspect(
  stable: Reply,
  candidate: Reply,
  rules: Rulebook,
  examples?: { redactor: Redactor; secrets: string[] },
): Inspection {
  if (stable.status !== candidate.status) return { differences: [statusDifference(stable.status, candidate.status)] };
  const fields = new Map<string, FieldDifference>();
  try {
    findDifferences(stable, candidate, rules, (found) => {
      const kind = found.kind === 'missing' || found.kind === 'extra' ? 'presence' : found.kind;
      const own = fieldPath(found);
      const path = fields.size < MAX_FIELDS || fields.has(`${kind} ${own}`) ? own : OTHER_FIELDS;
      const known = fields.get(`${kind} ${path}`);
      const lean = leanOf(found);
      if (!known)
        fields.set(`${kind} ${path}`, { path, kind, lean, example: examples?.redactor.show(found, examples.secrets) });
      else if (known.lean !== lean) known.lean = 0;
    });
  } catch (error) {
    if (error instanceof Skipped) return { skipped: error.reason, candidateOnly: error.candidateOnly };
    throw error;
  }
  return { differences: [...fields.values()] };
}
