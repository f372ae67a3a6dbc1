// Reads the head of a reply. Whatever two readers could frame differently is refused.
import { Head, HOP_BY_HOP, namedBy, without } from './headers.js';

const FIELDS = "(?:\\r\\n[!#$%&'*+.^_`|~\\dA-Za-z-]+:[\\t\\x20-\\x7e\\x80-\\xff]*)*$";
const HEAD = new RegExp(`^HTTP/1\\.[01] [1-9]\\d\\d(?: [\\t\\x20-\\x7e\\x80-\\xff]*)?${FIELDS}`);
const TRAILERS = new RegExp(`^${FIELDS}`);
const LENGTH = /^\d{1,15}$/;
const COMPRESSED = /gzip|deflate|compress/i;
const CHUNKED = /(?:^|,)[ \t]*chunked$/i;

export class BadReply extends Error {
  constructor(what: string) {
    super(`the reply ${what}`);
  }
}

export interface Framing {
  head: Head;
  chunked: boolean;
  /** How long the connection may idle afterwards, in ms: 0 if it closes, and Infinity if the reply does not say. */
  keepFor: number;
}

const isBlank = (code: number): boolean => code === 32 || code === 9;

/** Each field follows a line end, of which the first is at `at`. */
function fieldsOf(text: string, at: number): string[] {
  const fields: string[] = [];
  for (let end = at; end < text.length; ) {
    const [start, colon] = [end + 2, text.indexOf(':', end)];
    end = text.indexOf('\r', colon);
    if (end < 0) end = text.length;
    let [from, to] = [colon + 1, end];
    while (from < to && isBlank(text.charCodeAt(from))) from++;
    while (from < to && isBlank(text.charCodeAt(to - 1))) to--;
    fields.push(text.slice(start, colon), text.slice(from, to));
  }
  return fields;
}

function keepFor(isOld: boolean, connection: string | undefined, named: string[] | undefined, hint?: string): number {
  const says = (word: string): boolean => connection === word || named?.includes(word) === true;
  if (says('close') || (isOld && !says('keep-alive'))) return 0;
  const seconds = hint && /timeout=(\d+)/i.exec(hint)?.[1];
  return seconds ? 1000 * Number(seconds) : Infinity;
}

/** `text` is all before the empty line. */
export function readHead(text: string): Framing {
  if (!HEAD.test(text)) throw new BadReply('has a head that is not valid HTTP/1');
  const firstEnd = text.includes('\r') ? text.indexOf('\r') : text.length;
  const fields = fieldsOf(text, firstEnd);
  let lines: string[] = [];
  let length: string | undefined;
  let connection: string | undefined;
  let coding: string | undefined;
  let hint: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i] as string;
    const value = fields[i + 1] as string;
    const key = name.toLowerCase();
    if (key === 'content-length') {
      if (!LENGTH.test(value) || (length ?? value) !== value)
        throw new BadReply('has a Content-Length that is unclear');
      length = value;
    } else if (!HOP_BY_HOP.has(key)) lines.push(name, value);
    else if (key === 'connection') connection = connection ? `${connection},${value}` : value;
    else if (key === 'transfer-encoding') coding = coding ? `${coding},${value}` : value;
    else if (key === 'keep-alive') hint = value;
  }
  if (coding !== undefined && length !== undefined) throw new BadReply('has both Content-Length and Transfer-Encoding');
  if (coding !== undefined && COMPRESSED.test(coding)) throw new BadReply('has a transfer coding that was not offered');
  const named = namedBy(connection);
  if (named) lines = without(lines, named);
  return {
    head: new Head(Number(text.slice(9, 12)), text.slice(13, firstEnd), lines, length ? Number(length) : undefined),
    chunked: coding !== undefined && CHUNKED.test(coding),
    keepFor: keepFor(text[7] === '0', connection, named, hint),
  };
}

/** `text` has a line end before each trailer. */
export function readTrailers(text: string): string[] {
  if (!TRAILERS.test(text)) throw new BadReply('has trailers that are not valid');
  return without(fieldsOf(text, 0), [...HOP_BY_HOP, 'content-length']);
}
