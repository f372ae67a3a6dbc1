// Tells the words of a path, which may be shown, from its data, which may not.
import { ID_DIGITS, isData } from '../../analysis/shadow/templates.js';

/** More than any pattern has, so that the rest of a huge path need not be read. */
const MAX_READ = 128;
const MAX_REMEMBERED = 4096;

const PLAIN = /^[\w.$:~-]{1,48}$/;
const VERSION = /^v\d+[a-z]+\d*$/;
const UNPRONOUNCEABLE = /[b-df-hj-np-tv-xz]{7}|[a-z]{24}|[A-Z]{16}/;
const PIECES = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g;
/** A number, a single letter, or small letters with no vowel. */
const ODD_PIECE = /^(?:\d+|.|[^aeiouyAEIOUY]*[b-df-hj-np-tv-xz])$/;

/** Whether letters and digits with nothing between them are no word. */
function isRandomRun(run: string): boolean {
  if (run.length < 8 || VERSION.test(run)) return false;
  return UNPRONOUNCEABLE.test(run) || /\d\D+\d/.test(run) || (run.length >= 10 && /\d[a-z]/.test(run));
}

/** A name in camel case is a few words, and base64 is many short pieces. */
function isRandomCase(text: string): boolean {
  if (text.length < 8 || !/[a-z]/.test(text) || !/[A-Z]/.test(text)) return false;
  const pieces = text.match(PIECES) ?? [];
  const odd = pieces.filter((piece) => ODD_PIECE.test(piece)).length;
  const isChoppy = pieces.join('').length < 3 * pieces.length;
  return odd >= 3 || (isChoppy && (odd >= 1 || pieces.length >= 6));
}

function looksRandom(segment: string): boolean {
  // Slugs are too many to remember, and most of them need only this one test.
  if (!/[A-Z\d]/.test(segment)) return UNPRONOUNCEABLE.test(segment);
  return segment.split(/[\W_]/).some(isRandomRun) || segment.split('.').some(isRandomCase);
}

export function segmentsOf(path: string): string[] {
  const segments: string[] = [];
  for (let start = 1; start < path.length && segments.length < MAX_READ; ) {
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

const remembered = new Map<string, string>();

/** The segment if it is a word, or else `{n}` or `{id}`. It is stricter than the shadow, whose names are seen less. */
export function templateOf(segment: string): string {
  // What follows a semicolon is a parameter, such as a session id.
  const parameters = segment.indexOf(';');
  if (parameters > 0) return templateOf(segment.slice(0, parameters));
  // Most ids are told by their digits, and most words are remembered, so few segments meet a regular expression.
  const digits = digitsIn(segment);
  if (digits === segment.length) return '{n}';
  if (digits >= ID_DIGITS) return '{id}';
  const known = remembered.get(segment);
  if (known !== undefined) return known;
  if (!PLAIN.test(segment) || isData(segment) || looksRandom(segment)) return '{id}';
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  // It is copied, since a slice would keep the whole of its request's target in memory.
  const word = Buffer.from(segment, 'latin1').toString('latin1');
  remembered.set(word, word);
  return word;
}
