// Decodes a reply's body: undoes its compression and its charset, and parses it if it is JSON.
import * as zlib from 'node:zlib';
import { codeOf } from '../../common/errors.js';
import { type Json, parseJson } from './json.js';
import { ComparisonSkipped, type Reply, type Rules } from './types.js';

export type Content =
  | { form: 'JSON'; value: Json }
  | { form: 'text'; value: string; syntax: 'html' | 'xml' | 'plain' }
  | { form: 'bytes' | 'corrupt'; value: Uint8Array };

type Inflate = (bytes: Uint8Array, options: { maxOutputLength: number }) => Uint8Array;

/** Most bodies are UTF-8, and they share this decoder, since making one costs more than decoding a small body. */
const UTF_8 = new TextDecoder('utf-8', { fatal: true });
const MAX_CODINGS = 3;
const TEXTUAL = /^text\/|json|xml|javascript|yaml|x-www-form-urlencoded|graphql|^$/;

/** Inflates with or without the zlib wrapper. The standard asks for it, but some servers leave it out. */
const inflateEither: Inflate = (bytes, options) => {
  const [first = 0, second = 0] = bytes;
  const wrapped = (first & 0x0f) === 8 && (first * 256 + second) % 31 === 0;
  return wrapped ? zlib.inflateSync(bytes, options) : zlib.inflateRawSync(bytes, options);
};

const CODINGS = new Map<string, Inflate | undefined>([
  ['gzip', zlib.gunzipSync],
  ['x-gzip', zlib.gunzipSync],
  ['deflate', inflateEither],
  ['br', zlib.brotliDecompressSync],
  // Node has zstd from version 22.15.
  ['zstd', (zlib as { zstdDecompressSync?: Inflate }).zstdDecompressSync],
]);

export function headerOf({ headers }: Reply, name: string): string | undefined {
  const value = Object.hasOwn(headers, name) ? headers[name] : undefined;
  return Array.isArray(value) ? value.join(', ') : value;
}

export const mediaTypeOf = (contentType = ''): string => (contentType.split(';', 1)[0] as string).trim().toLowerCase();

/** Undoes the content encodings. Returns undefined if the bytes are not what the header says. */
export function decompress(reply: Reply, maxBytes: number): Uint8Array | undefined {
  if (reply.body.length > maxBytes) throw new ComparisonSkipped('too-large');
  if (reply.body.length === 0) return reply.body;
  const declared = headerOf(reply, 'content-encoding')?.toLowerCase() ?? '';
  const codings = (declared.match(/[^\s,]+/g) ?? []).filter((coding) => coding !== 'identity');
  if (codings.length > MAX_CODINGS || !codings.every((coding) => CODINGS.get(coding))) {
    throw new ComparisonSkipped('unknown-encoding');
  }
  try {
    const undo = (bytes: Uint8Array, coding: string): Uint8Array =>
      (CODINGS.get(coding) as Inflate)(bytes, { maxOutputLength: maxBytes });
    return codings.reduceRight(undo, reply.body);
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw new ComparisonSkipped('too-large');
    return undefined;
  }
}

/** Returns the charset that a byte order mark gives, or else the content type's, or else UTF-8. */
function charsetOf([first, second, third]: Uint8Array, contentType = ''): string {
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  return /;\s*charset\s*=\s*"?([\w.:-]+)/i.exec(contentType)?.[1] ?? 'utf-8';
}

/**
 * Decodes text, or returns undefined if it is invalid. Two different broken sequences must not read as the same text.
 */
function decodeText(bytes: Uint8Array, contentType: string | undefined): string | undefined {
  try {
    const charset = charsetOf(bytes, contentType);
    if (charset === 'utf-8') return UTF_8.decode(bytes);
    const decoder = new TextDecoder(charset, { fatal: true });
    // The bytes are decoded as a stream, because Node's shortcut for whole buffers reads windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

export function decodeBody(reply: Reply, mode: Rules['body'], maxBytes: number): Content {
  const bytes = decompress(reply, maxBytes);
  if (!bytes) return { form: 'corrupt', value: reply.body };
  const contentType = headerOf(reply, 'content-type');
  const type = mediaTypeOf(contentType);
  const readable = mode === 'json' || (mode === 'auto' && TEXTUAL.test(type));
  const text = readable ? decodeText(bytes, contentType) : undefined;
  if (text === undefined) return { form: 'bytes', value: bytes };
  const mayBeJson = mode === 'json' || /[/+]json$/.test(type) || (type === '' && /^\s*[{[]/.test(text));
  const value = mayBeJson ? parseJson(text) : undefined;
  if (value !== undefined) return { form: 'JSON', value };
  if (/xml/.test(type)) return { form: 'text', value: text, syntax: 'xml' };
  return { form: 'text', value: text, syntax: /html/.test(type) ? 'html' : 'plain' };
}
