// Groups the differences between two replies by field, so that `$.items[0].id` and `$.items[1].id` count as one.
import { formatKey } from '../../common/selector.js';
import { findDifferences, pathOf, textPath } from '../diff/compare.js';
import { type Json, typeOf } from '../diff/json.js';
import type { CompiledRules } from '../diff/rules.js';
import { ComparisonSkipped, type RawDifference, type Reply, type SkipReason } from '../diff/types.js';
import { hashOf } from './hash.js';
import type { Redactor, RequestSecrets } from './redaction.js';
import { sampleValues, type ValueSample } from './shapes.js';
import { looksLikeId } from './templates.js';

const MAX_FIELDS = 200;
const MAX_MEMBERS = 50_000;
const MAX_PATH = 160;
/** Naming a difference takes a step for each part of its path, and more for a long key. These take under a second. */
const MAX_NAMING_STEPS = 500_000;
/** Matches the key of a protobuf field that stable does not know, which is its number and no id. */
const UNKNOWN_FIELD = /^#\d{1,5}$/;
/** Matches a key that looks like an id, but is only a short name with a number, and so may be shown. */
const NUMBERED_KEY = /^[A-Za-z_-]{0,16}\d{1,6}$/;

export const OTHER_FIELDS = '(other fields)';
/** Stands for the differences of a reply beyond the limits. Nothing is known of them, so they are never noise. */
export const TOO_MANY_FIELDS = '(too many fields)';

/** Whether a path stands for unrelated fields that found no room of their own. */
export const isLump = (path: string): boolean => path === OTHER_FIELDS || path.startsWith('$..');

/**
 * `error` is a status that differs because one side failed. The gate's error rate judges those, so they are no
 * mismatch. `shape` is a noisy value that has stopped varying or has changed its shape (shape-watch.ts).
 */
export type FieldKind = 'value' | 'type' | 'presence' | 'length' | 'order' | 'shape' | 'error';

export interface FieldDifference {
  path: string;
  kind: FieldKind;
  /**
   * Which way a change of shape went, such as 1 for an extra key and -1 for a missing one. Noise goes both ways alike.
   */
  direction: -1 | 0 | 1;
  example?: { stable: string; candidate: string };
  /** The ids of the places that differ, if the path stands for several, as `$.items[*].id` and `OTHER_FIELDS` do. */
  members?: number[];
  samples?: ValueSample[];
}

export const fieldId = ({ kind, path }: Pick<FieldDifference, 'kind' | 'path'>): number => hashOf(`${kind} ${path}`);

export type FieldDiff =
  { differences: FieldDifference[]; skipped?: undefined } | { skipped: SkipReason; candidateOnly: boolean };

const isId = (key: string): boolean => looksLikeId(key) && !UNKNOWN_FIELD.test(key);

/** Writes one step of a path, with a wildcard for an index and for a key that is an id. */
function writeSegment(segment: string | number): string {
  if (typeof segment === 'number') return '[*]';
  return isId(segment) ? '.*' : formatKey(segment);
}

function fieldPath(found: RawDifference): string {
  if (found.part === 'text') return textPath(found);
  if (found.part !== 'json') return pathOf(found);
  return `$${found.path.map(writeSegment).join('')}`.slice(0, MAX_PATH);
}

/** Returns the path of one place in JSON. A key that may be personal or secret is written as a hash. */
function exactPath({ path }: RawDifference): string {
  const shortHash = (text: string): string => `#${(hashOf(text) >> 6).toString(16).padStart(6, '0')}`;
  const steps = path.map((segment) => {
    if (typeof segment === 'number') return `[${segment}]`;
    return formatKey(NUMBERED_KEY.test(segment) || !isId(segment) ? segment : shortHash(segment));
  });
  const whole = `$${steps.join('')}`;
  return whole.length > MAX_PATH ? whole.slice(0, MAX_PATH) + shortHash(whole) : whole;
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

/** Collects the differences of one pair of replies. */
class FieldCollector {
  readonly #fields = new Map<string, FieldDifference>();
  /** The first pair of values of each field that went into `OTHER_FIELDS`. */
  readonly #lumpedValues: [path: string, stable?: Json, candidate?: Json][] = [];
  readonly #members = new Set<number>();
  #steps = 0;

  constructor(
    private readonly exampleOf: (found: RawDifference) => FieldDifference['example'],
    private readonly singledOut: ReadonlySet<number> | undefined,
  ) {}

  add(found: RawDifference): void {
    if (this.#steps > MAX_NAMING_STEPS) return;
    for (const segment of found.path) this.#steps += typeof segment === 'string' ? 1 + (segment.length >> 6) : 1;
    const kind = found.kind === 'missing' || found.kind === 'extra' ? 'presence' : found.kind;
    const general = fieldPath(found);
    const standsForSeveral = found.part === 'json' && (general.includes('*') || general.length === MAX_PATH);
    const exact = standsForSeveral ? exactPath(found) : general;
    const isSingledOut = (path: string): boolean => this.singledOut?.has(fieldId({ kind, path })) === true;
    const own = exact !== general && isSingledOut(exact) ? exact : general;
    const hasRoom = this.#fields.size < MAX_FIELDS || this.#fields.has(`${kind} ${own}`) || isSingledOut(own);
    const path = hasRoom ? own : OTHER_FIELDS;
    const direction = directionOf(found);
    const hasValues = kind === 'value' && found.part !== 'body';

    let field = this.#fields.get(`${kind} ${path}`);
    if (!field) {
      field = { path, kind, direction, example: this.exampleOf(found) };
      if (hasRoom && hasValues) field.samples = sampleValues(path, found.stable, found.candidate);
      this.#fields.set(`${kind} ${path}`, field);
    } else if (field.direction !== direction) {
      field.direction = 0;
    }
    if (path === exact) return;

    const member = fieldId({ kind, path: hasRoom ? exact : own });
    if (this.#members.size > MAX_MEMBERS || this.#members.has(member)) return;
    this.#members.add(member);
    field.members ??= [];
    field.members.push(member);
    if (!hasRoom && hasValues) this.#lumpedValues.push([own, found.stable, found.candidate]);
  }

  finish(): FieldDifference[] {
    const lump = this.#fields.get(`value ${OTHER_FIELDS}`);
    if (lump) lump.samples = this.#sampleLumpedValues();
    const differences = [...this.#fields.values()];
    if (this.#members.size > MAX_MEMBERS || this.#steps > MAX_NAMING_STEPS)
      differences.push({ path: TOO_MANY_FIELDS, kind: 'value', direction: 0 });
    return differences;
  }

  /** Samples a stretch of the lumped fields. Where it starts depends on their values, so each field gets its turns. */
  #sampleLumpedValues(): ValueSample[] {
    const all = this.#lumpedValues;
    const samplesAt = (i: number): ValueSample[] => sampleValues(...(all[i % all.length] as (typeof all)[number]));
    const length = Math.min(all.length, MAX_FIELDS);
    const start = hashOf(JSON.stringify(Array.from({ length: Math.min(length, 8) }, (_, i) => samplesAt(i))));
    return Array.from({ length }, (_, i) => samplesAt(start + i)).flat();
  }
}

/**
 * Compares two replies, and returns the fields in which they differ. With `examples`, each has a redacted example. The
 * members whose ids are in `singledOut` are returned as fields of their own.
 */
export function diffFields(
  stable: Reply,
  candidate: Reply,
  rules: CompiledRules,
  examples?: RequestSecrets & { redactor: Redactor },
  singledOut?: ReadonlySet<number>,
): FieldDiff {
  if (stable.status !== candidate.status) return { differences: [statusDifference(stable.status, candidate.status)] };
  const fields = new FieldCollector((found) => examples?.redactor.example(found, examples), singledOut);
  try {
    findDifferences(stable, candidate, rules, (found) => fields.add(found));
  } catch (error) {
    if (error instanceof ComparisonSkipped) return { skipped: error.reason, candidateOnly: error.candidateOnly };
    throw error;
  }
  return { differences: fields.finish() };
}
