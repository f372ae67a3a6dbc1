// Parses a reply's head and trailers. Anything that two parsers could frame differently is refused.

import { connectionOptions, HOP_BY_HOP, omitHeaders } from './headers.js';
import { ReplyHead } from './reply-head.js';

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

export interface ParsedHead {
  head: ReplyHead;
  chunked: boolean;
  /** How long the connection may idle afterwards: 0 if it closes, and Infinity if the reply does not say. */
  keepAliveMs: number;
}

const isBlank = (code: number): boolean => code === 32 || code === 9;

/** Splits header lines into raw headers. Each line is preceded by CRLF, and the first CRLF is at index `at`. */
function splitFields(text: string, at: number): string[] {
  const fields: string[] = [];
  for (let end = at; end < text.length; ) {
    const start = end + 2;
    const colon = text.indexOf(':', end);
    end = text.indexOf('\r', colon);
    if (end < 0) end = text.length;
    let from = colon + 1;
    let to = end;
    while (from < to && isBlank(text.charCodeAt(from))) from++;
    while (from < to && isBlank(text.charCodeAt(to - 1))) to--;
    fields.push(text.slice(start, colon), text.slice(from, to));
  }
  return fields;
}

function keepAliveMs(
  isHttp10: boolean,
  connection: string | undefined,
  options: string[] | undefined,
  keepAlive?: string,
): number {
  const hasOption = (word: string): boolean => connection === word || options?.includes(word) === true;
  if (hasOption('close') || (isHttp10 && !hasOption('keep-alive'))) return 0;
  const seconds = keepAlive && /timeout=(\d+)/i.exec(keepAlive)?.[1];
  return seconds ? 1000 * Number(seconds) : Infinity;
}

/** `text` is everything before the empty line that ends the head. */
export function parseHead(text: string): ParsedHead {
  if (!HEAD.test(text)) throw new BadReply('has a head that is not valid HTTP/1');
  const statusLineEnd = text.includes('\r') ? text.indexOf('\r') : text.length;
  const fields = splitFields(text, statusLineEnd);
  let rawHeaders: string[] = [];
  let length: string | undefined;
  let connection: string | undefined;
  let coding: string | undefined;
  let keepAlive: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i] as string;
    const value = fields[i + 1] as string;
    const key = name.toLowerCase();
    if (key === 'content-length') {
      if (!LENGTH.test(value) || (length ?? value) !== value)
        throw new BadReply('has a Content-Length that is unclear');
      length = value;
    } else if (!HOP_BY_HOP.has(key)) rawHeaders.push(name, value);
    else if (key === 'connection') connection = connection ? `${connection},${value}` : value;
    else if (key === 'transfer-encoding') coding = coding ? `${coding},${value}` : value;
    else if (key === 'keep-alive') keepAlive = value;
  }
  if (coding !== undefined && length !== undefined) throw new BadReply('has both Content-Length and Transfer-Encoding');
  if (coding !== undefined && COMPRESSED.test(coding)) throw new BadReply('has a transfer coding that was not offered');
  const options = connectionOptions(connection);
  if (options) rawHeaders = omitHeaders(rawHeaders, options);
  return {
    head: new ReplyHead(
      Number(text.slice(9, 12)),
      text.slice(13, statusLineEnd),
      rawHeaders,
      length ? Number(length) : undefined,
    ),
    chunked: coding !== undefined && CHUNKED.test(coding),
    keepAliveMs: keepAliveMs(text[7] === '0', connection, options, keepAlive),
  };
}

/** `text` has a CRLF before each trailer. */
export function parseTrailers(text: string): string[] {
  if (!TRAILERS.test(text)) throw new BadReply('has trailers that are not valid');
  return omitHeaders(splitFields(text, 0), [...HOP_BY_HOP, 'content-length']);
}
