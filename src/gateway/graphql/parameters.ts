// Takes the GraphQL parameters out of a request's URL and body, and notes where a server might read other ones.
import { isUtf8 } from 'node:buffer';
import { decodeBody, mediaTypeOf } from '../../analysis/diff/body.js';
import { ComparisonSkipped } from '../../analysis/diff/types.js';
import { getHeader } from '../http-client/headers.js';
import { MemberScanner, type MemberVisitor, parseJson } from './member-scanner.js';

/** The keys under which servers take the id of a stored document, as `normalKey` gives them. */
export const ID_KEYS = ['documentid', 'docid', 'id', 'queryid', 'operationid'];
// Rails takes a batch from `_json`. That is none of `SPELLINGS`, so a request that has it is ambiguous.
const KEYS = new Set(['query', 'operationname', 'extensions', 'json', ...ID_KEYS]);
const SPELLINGS = ['query', 'operationName', 'extensions'];
const UPLOAD_FIELD = /name="?(operations|query)"?\r\n(?:.+\r\n){0,8}\r\n/;
const OTHER_CHARSET = /charset\s*=\s*(?!"?utf-?8\b)/i;

/** The parameters of one operation. Each key is in lower case, and has every value that a server might take for it. */
export type Parameters = Map<string, unknown[]>;

export interface Content {
  type: string | undefined;
  encoding: string | undefined;
  bytes: Buffer;
  /** False if `bytes` is only the start of the body. */
  isWhole: boolean;
}

export const contentOf = (headers: string[], bytes: Buffer, isWhole = true): Content => ({
  type: getHeader(headers, 'content-type'),
  encoding: getHeader(headers, 'content-encoding'),
  bytes,
  isWhole,
});

export interface BodyParameters {
  /** A batch has several. */
  operations: Parameters[];
  /** Whether every server would find these same parameters in the body. */
  isCertain: boolean;
}

/** Some servers ignore a key's case, with Unicode's folding, or its underscores, and some read `query[]` as `query`. */
const normalKey = (key: string): string =>
  (key.split('[', 1)[0] as string).replace(/[\s_]/g, '').toUpperCase().toLowerCase();

/** Only some servers read a key that is spelled unusually, so its absence is added as a second value. */
function add(parameters: Parameters | undefined, spelling: string, value: unknown): void {
  const key = normalKey(spelling);
  const values = parameters?.get(key) ?? [];
  values.push(value);
  if (!ID_KEYS.includes(key) && !SPELLINGS.includes(spelling)) values.push(undefined);
  parameters?.set(key, values);
}

/** Reads a URL's query or a form. Some servers also split these at a semicolon, so what follows one is read too. */
export function formParameters(text: string): Parameters {
  const parameters: Parameters = new Map();
  // The space makes such a key an unusual spelling.
  const afterSemicolons = (text.match(/(?<=;)[^&;]+/g) ?? []).map((part) => `+${part}`);
  for (const [name, value] of new URLSearchParams([text, ...afterSemicolons].join('&'))) {
    const key = normalKey(name);
    if (KEYS.has(key)) add(parameters, name, key === 'extensions' && value ? (parseJson(value) ?? value) : value);
  }
  return parameters;
}

export const urlParameters = (target: string): Parameters =>
  formParameters(target.includes('?') ? target.slice(target.indexOf('?') + 1) : '');

function jsonParameters(bytes: Buffer): Parameters[] {
  const operations: Parameters[] = [];
  const visitor: MemberVisitor = {
    onObject: () => operations.push(new Map()),
    onKey: (key) => (KEYS.has(normalKey(key)) ? 'keep' : 'skip'),
    onValue: (key, json) => add(operations.at(-1), key, parseJson(json)),
  };
  const scanner = new MemberScanner(visitor, bytes.length);
  scanner.write(bytes);
  scanner.end();
  return operations;
}

/** Reads the `operations` field of a file upload, which its specification puts first, or a form's `query`. */
function uploadParameters(bytes: Buffer): Parameters[] {
  const field = UPLOAD_FIELD.exec(bytes.toString('latin1', 0, 16 * 1024));
  if (!field) return [];
  const start = field.index + field[0].length;
  const end = bytes.indexOf('\r\n--', start);
  const value = bytes.subarray(start, end < 0 ? undefined : end);
  return field[1] === 'query' ? [new Map([['query', [value.toString()]]])] : jsonParameters(value);
}

/** Undoes a body's compression. Returns undefined if that fails, or if the result would be over `maxBytes`. */
export function decompressed({ bytes, encoding }: Content, maxBytes: number): Buffer | undefined {
  if (encoding === undefined) return bytes;
  try {
    const plain = decodeBody(
      { status: 200, headers: { 'content-encoding': encoding }, body: bytes },
      'bytes',
      maxBytes,
    );
    return plain.form === 'bytes' ? Buffer.from(plain.value) : undefined;
  } catch (error) {
    if (error instanceof ComparisonSkipped) return undefined;
    throw error;
  }
}

/** Reads what it can of any body, also one that is cut short or mislabelled. `bytes` is the body once decompressed. */
export function bodyParameters({ type = '', isWhole }: Content, bytes: Buffer): BodyParameters {
  const mediaType = mediaTypeOf(type);
  if (mediaType === 'multipart/form-data') return { operations: uploadParameters(bytes), isCertain: false };
  const text = bytes.toString();
  // A comma joins two Content-Type headers, and a server may go by either.
  const isPlain = isWhole && isUtf8(bytes) && !OTHER_CHARSET.test(type) && !type.includes(',');
  if (/^\s*(?:\[|\{\s*")/.test(text)) {
    const isCertain = isPlain && /[/+]json$/.test(mediaType) && parseJson(text) !== undefined;
    return { operations: jsonParameters(bytes), isCertain };
  }
  if (mediaType === 'application/x-www-form-urlencoded')
    return { operations: [formParameters(text)], isCertain: isPlain && !/^\s*\{/.test(text) };
  return { operations: [new Map([['query', [text]]])], isCertain: isPlain && mediaType === 'application/graphql' };
}
