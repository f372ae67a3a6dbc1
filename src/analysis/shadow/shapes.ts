// Describes how two values of one field differ in shape: in format, length, alphabet or magnitude. A description holds
// no part of either value. shape-watch.ts decides whether such changes are chance.
import { UNIT_MS } from '../../common/format.js';
import type { Json } from '../diff/json.js';
import { JsonNumber } from '../diff/numbers.js';
import { hashOf } from './hash.js';

export const EMPTY = 'empty';

export interface ShapeChange {
  stable: string;
  candidate: string;
  /** Set if a counter would also change in this way, since it starts again on a new process. */
  fitsCounter?: boolean;
}

/** What is kept of one pair of differing values. */
export interface ValueSample {
  /** The field's path, and which of the words of its text this is. */
  path: string;
  word: number;
  /** Hashes of the values, which are long enough to tell whether one recurs, and too short to stand for it. */
  stable: number;
  candidate: number;
  numbers?: [stable: number, candidate: number];
  change?: ShapeChange;
}

const HASH_MASK = 0xfffff;
/** Longer text is compared by its length alone. */
const MAX_TEXT = 20_000;
const MAX_WORDS_SAMPLED = 6;
const LENGTH = { ratio: 1.5, characters: 4 };
/** Timings and loads differ severalfold between two healthy processes, and a wrong unit by 60 times or more. */
const MAGNITUDE_RATIO = 30;
const MIN_LENGTH_FOR_ALPHABET = 6;
/** Clocks and caches put times hours or days apart, and a wrong unit by decades. */
const FAR_APART_MS = 365 * 24 * UNIT_MS.h;

/** Markup, queries and headers set a value apart with these, and a value sets its own prefix apart with the others. */
const BETWEEN_WORDS = /["'<>\s&;,?=]/;
const WITHIN_WORD = /[/_-]/;

const FORMATS: [name: string, pattern: RegExp][] = [
  ['a UUID', /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i],
  ['an ISO time with a zone', /^\d{4}-\d\d-\d\dT\d\d:\d\d[\d:.]*(?:Z|[+-]\d\d:?\d\d)$/],
  ['an ISO time with no zone', /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*$/],
  ['a date', /^\d{4}-\d\d-\d\d$/],
  ['an HTTP date', /^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/],
  ['a JWT', /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/],
  ['a URL', /^https?:\/\//],
  ['a word for no value', /^(?:null|nil|none|undefined|NaN|Invalid Date|\[object Object\])$/i],
];
const ALPHABETS: [name: string, pattern: RegExp][] = [
  ['digits', /^\d*$/],
  ['lower-case hex digits', /^[\da-f]*$/],
  ['upper-case hex digits', /^[\dA-F]*$/],
  ['lower-case letters or digits', /^[\da-z]*$/],
  ['upper-case letters or digits', /^[\dA-Z]*$/],
];

const nameIn = (kinds: typeof FORMATS, text: string): string | undefined =>
  kinds.find(([, pattern]) => pattern.test(text))?.[0];
const formatOf = (text: string): string => (text.trim() === '' ? EMPTY : (nameIn(FORMATS, text) ?? 'other text'));
const alphabetOf = (text: string): string => nameIn(ALPHABETS, text.replace(/[\W_]/g, '')) ?? 'letters of both cases';

function changeOf<Value>(a: Value, b: Value, describe: (value: Value) => string): ShapeChange | undefined {
  const [stable, candidate] = [describe(a), describe(b)];
  return stable === candidate ? undefined : { stable, candidate };
}

function epochUnitOf(value: number): string | undefined {
  const units = ['seconds', 'milliseconds', 'microseconds', 'nanoseconds'];
  return units.find((_, i) => value >= 1e9 * 1000 ** i && value < 4e9 * 1000 ** i);
}

function numberChange(a: number, b: number): ShapeChange | undefined {
  if (epochUnitOf(a) && epochUnitOf(b)) return changeOf(a, b, (value) => `a time in ${epochUnitOf(value)}`);
  const bySign = changeOf(
    a,
    b,
    (value) => ['a negative number', 'zero', 'a positive number'][Math.sign(value) + 1] ?? '',
  );
  if (bySign) return { ...bySign, fitsCounter: Math.min(a, b) === 0 };
  if (Math.max(a / b, b / a) < MAGNITUDE_RATIO) {
    return changeOf(a, b, (value) => (Number.isInteger(value) ? 'a whole number' : 'a fraction'));
  }
  const describe = (ratio: number): string => `a far ${ratio > 1 ? 'larger' : 'smaller'} number`;
  return { stable: describe(a / b), candidate: describe(b / a), fitsCounter: true };
}

function timeChange(a: number, b: number): ShapeChange | undefined {
  const describe = (time: number): string => `a time years ${time === Math.max(a, b) ? 'later' : 'earlier'}`;
  return Math.abs(a - b) > FAR_APART_MS ? changeOf(a, b, describe) : undefined;
}

function lengthChange({ length: a }: string, { length: b }: string): ShapeChange | undefined {
  if (Math.abs(a - b) < LENGTH.characters || Math.max(a, b) < LENGTH.ratio * Math.min(a, b)) return undefined;
  return changeOf(a, b, (length) => (length === Math.max(a, b) ? 'longer text' : 'shorter text'));
}

/** Returns what is left of two texts without the pieces that they share at either end. */
function withoutSharedEnds(a: string, b: string, separator: RegExp): [string, string] {
  const most = Math.min(a.length, b.length);
  let start = 0;
  while (start < most && a[start] === b[start]) start++;
  while (start > 0 && !separator.test(a[start - 1] as string)) start--;
  let end = 0;
  while (end < most - start && a[a.length - 1 - end] === b[b.length - 1 - end]) end++;
  while (end > 0 && !separator.test(a[a.length - end] as string)) end--;
  return [a.slice(start, a.length - end), b.slice(start, b.length - end)];
}

/** Matches a number with a few words or numbers before it and a unit after it, such as `web1-1042` or `3.5ms`. */
const NUMBERED = /^(?:#|\p{L}{1,12}|(?:[\p{L}\d]{1,12}[-_.:/#]){1,4}?)??(\d{1,20}(?:\.\d+)?)(\p{L}{0,3}|%)$/u;

type Shapes = Pick<ValueSample, 'numbers' | 'change'>;

function compareWords(a: string, b: string): Shapes {
  const byFormat = changeOf(a, b, formatOf);
  if (byFormat) return { change: byFormat };
  if (/time|date/.test(formatOf(a))) return { change: timeChange(Date.parse(a), Date.parse(b)) };
  const [x, y] = [NUMBERED.exec(a), NUMBERED.exec(b)];
  if (x && y) {
    const numbers: Shapes['numbers'] = [Number(x[1]), Number(y[1])];
    return x[2] === y[2] ? { numbers, change: numberChange(...numbers) } : {};
  }
  const [p, q] = withoutSharedEnds(a, b, WITHIN_WORD);
  const hasAlphabets = Math.min(p.length, q.length) >= MIN_LENGTH_FOR_ALPHABET;
  const byEmptiness = changeOf(p, q, (text) => (text === '' ? EMPTY : 'other text'));
  return { change: byEmptiness ?? lengthChange(p, q) ?? (hasAlphabets ? changeOf(p, q, alphabetOf) : undefined) };
}

/** Pairs the words of two texts, so that each of several tokens in one tag or header is watched by itself. */
function pairWords(a: string, b: string): [string, string][] {
  if ([a, b].some((text) => !/^(?:other text|a URL)$/.test(formatOf(text)))) return [[a, b]];
  const [x, y] = [a.split(BETWEEN_WORDS), b.split(BETWEEN_WORDS)];
  if (x.length !== y.length) return [withoutSharedEnds(a, b, BETWEEN_WORDS)];
  return x.map((word, i) => [word, y[i] as string]);
}

/** Returns the samples of two values of one type that differ. Only text and numbers have a shape. */
export function sampleValues(path: string, stable: Json | undefined, candidate: Json | undefined): ValueSample[] {
  const sample = (word: number, a: string, b: string, shapes: Shapes): ValueSample => ({
    path,
    word,
    stable: hashOf(a) & HASH_MASK,
    candidate: hashOf(b) & HASH_MASK,
    ...shapes,
  });
  if (stable instanceof JsonNumber && candidate instanceof JsonNumber) {
    const numbers: Shapes['numbers'] = [Number(stable.text), Number(candidate.text)];
    return [sample(0, stable.text, candidate.text, { numbers, change: numberChange(...numbers) })];
  }
  if (typeof stable !== 'string' || typeof candidate !== 'string') return [];
  if (Math.max(stable.length, candidate.length) > MAX_TEXT) {
    return [sample(0, stable, candidate, { change: lengthChange(stable, candidate) })];
  }
  const samples: ValueSample[] = [];
  for (const [word, [a, b]] of pairWords(stable, candidate).entries()) {
    if (a !== b && samples.push(sample(word, a, b, compareWords(a, b))) >= MAX_WORDS_SAMPLED) break;
  }
  return samples;
}
