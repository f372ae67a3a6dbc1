// Tells a path's fixed words, which may appear in metrics and reports, from its data, such as ids, which may not.

import { placeholderWithSuffix } from '../shadow/suffixes.js';
import { ID_DIGITS, looksLikeId } from '../shadow/templates.js';

/** This is more segments than any pattern has, so the rest of a huge path need not be read. */
const MAX_SEGMENTS_READ = 128;
const MAX_KNOWN_WORDS = 4096;

const PLAIN = /^[\w.$:~-]{1,48}$/;
const VERSION = /^v\d+[a-z]+\d*$/;
const UNPRONOUNCEABLE = /[b-df-hj-np-tv-xz]{7}|[a-z]{24}|[A-Z]{16}/;
const PIECES = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g;
/** Matches a piece that is unlikely in a name: a number, a single letter, or lower-case letters with no vowel. */
const ODD_PIECE = /^(?:\d+|.|[^aeiouyAEIOUY]*[b-df-hj-np-tv-xz])$/;

/** Whether an unbroken run of letters and digits looks like a token rather than a word. */
function isRandomRun(run: string): boolean {
  if (run.length < 8 || VERSION.test(run)) return false;
  return UNPRONOUNCEABLE.test(run) || /\d\D+\d/.test(run) || (run.length >= 10 && /\d[a-z]/.test(run));
}

/** Whether mixed-case text looks like base64, which has many short pieces, rather than a name in camel case. */
function isRandomCase(text: string): boolean {
  if (text.length < 8 || !/[a-z]/.test(text) || !/[A-Z]/.test(text)) return false;
  const pieces = text.match(PIECES) ?? [];
  const odd = pieces.filter((piece) => ODD_PIECE.test(piece)).length;
  const hasShortPieces = pieces.join('').length < 3 * pieces.length;
  return odd >= 3 || (hasShortPieces && (odd >= 1 || pieces.length >= 6));
}

function looksRandom(segment: string): boolean {
  // Slugs are too many to cache, and most of them need only this one test.
  if (!/[A-Z\d]/.test(segment)) return UNPRONOUNCEABLE.test(segment);
  return segment.split(/[\W_]/).some(isRandomRun) || segment.split('.').some(isRandomCase);
}

export function splitPath(path: string): string[] {
  const segments: string[] = [];
  for (let start = 1; start < path.length && segments.length < MAX_SEGMENTS_READ; ) {
    const slash = path.indexOf('/', start);
    const end = slash < 0 ? path.length : slash;
    if (end > start) segments.push(path.slice(start, end));
    start = end + 1;
  }
  return segments;
}

function digitsIn(segment: string): number {
  let digits = 0;
  for (let i = 0; i < segment.length; i++) {
    const code = segment.charCodeAt(i);
    if (code >= 48 && code <= 57) digits++;
  }
  return digits;
}

function plainPlaceholderFor(text: string): string | undefined {
  const digits = digitsIn(text);
  if (digits === text.length) return '{n}';
  return digits >= ID_DIGITS || !PLAIN.test(text) || looksLikeId(text) || looksRandom(text) ? '{id}' : undefined;
}

const knownWords = new Map<string, string>();

/**
 * Returns the segment if it is a word, and otherwise `{n}` or `{id}`, with any suffix such as `.json`.
 * This is stricter than the shadow's templates, because endpoint names are shown more widely.
 */
export function templateOf(segment: string): string {
  // What follows a semicolon is a parameter, such as a session id.
  const parameters = segment.indexOf(';');
  if (parameters > 0) return templateOf(segment.slice(0, parameters));
  // Most ids are recognised by their digits and most words are cached, so few segments reach a regular expression.
  const digits = digitsIn(segment);
  if (digits === segment.length) return '{n}';
  if (digits >= ID_DIGITS && !segment.includes('.') && !segment.includes(':')) return '{id}';
  const known = knownWords.get(segment);
  if (known !== undefined) return known;
  const placeholder = placeholderWithSuffix(segment, plainPlaceholderFor);
  if (placeholder) return placeholder;
  if (knownWords.size >= MAX_KNOWN_WORDS) knownWords.clear();
  // The word is copied, since a slice of a string would keep the request's whole target in memory.
  const word = Buffer.from(segment, 'latin1').toString('latin1');
  knownWords.set(word, word);
  return word;
}
