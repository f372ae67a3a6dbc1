// Tells the words of a path, which may be shown, from its data, which may not.
import { placeholderFor } from '../../shadow/templates.js';

/** More than any pattern has, so that the rest of a huge path need not be read. */
const MAX_READ = 128;
const MAX_REMEMBERED = 4096;

const PLAIN = /^[\w.$:~-]{1,48}$/;
const VERSION = /^v\d+[a-z]+\d*$/;
const UNPRONOUNCEABLE = /[b-df-hj-np-tv-xz]{7}|[a-z]{24}|[A-Z]{16}/;
/** Words in camel case have few such changes, and base64 has many. */
const CASE_CHANGES = /[A-Z][a-z]?(?![a-z])/g;

function looksRandom(run: string): boolean {
  if (run.length < 8 || VERSION.test(run)) return false;
  if (UNPRONOUNCEABLE.test(run) || /\d\D+\d/.test(run) || (run.length >= 16 && /\d\D/.test(run))) return true;
  return /[a-z]/.test(run) && (run.match(CASE_CHANGES)?.length ?? 0) >= 5;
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

function isNumber(segment: string): boolean {
  for (let i = 0; i < segment.length; i++) {
    const code = segment.charCodeAt(i);
    if (code < 48 || code > 57) return false;
  }
  return true;
}

const remembered = new Map<string, string>();

/** The segment if it is a word, or else `{n}` or `{id}`. It is stricter than the shadow, whose names are seen less. */
export function templateOf(segment: string): string {
  if (isNumber(segment)) return '{n}';
  const known = remembered.get(segment);
  if (known !== undefined) return known;
  // What follows a semicolon is a parameter, such as a session id.
  const parameters = segment.indexOf(';');
  if (parameters > 0) return templateOf(segment.slice(0, parameters));
  if (!PLAIN.test(segment)) return '{id}';
  const placeholder = placeholderFor(segment);
  if (placeholder || segment.split(/[\W_]/).some(looksRandom)) return placeholder ?? '{id}';
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  // It is copied, since a slice would keep the whole of its request's target in memory.
  const word = Buffer.from(segment, 'latin1').toString('latin1');
  remembered.set(word, word);
  return word;
}
