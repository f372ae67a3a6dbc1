// Reads the safe requests in a list of URLs, an access log or a HAR file. No error quotes the file, which may hold
// credentials.
import { type FileHandle, open } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../src/common/errors.js';
import { withGraphqlOperation } from '../../src/gateway/graphql/recorded.js';
import type { SavedContent } from '../../src/gateway/replay/request-set.js';
import { decodeText } from '../../src/spec/parse/text.js';
import { GRPC_METHOD, SAFE_METHODS } from '../../src/spec/service/mirror.js';
import { parseJson } from '../clients/http.js';
import { failure } from '../failures.js';

export interface FileRequest extends SavedContent {
  method: string;
  /** The path with its query. */
  target: string;
  /** Names and values in turn. */
  headers: string[];
  /** The message of a gRPC call, in JSON. */
  grpcMessage?: string;
}

/** Of a longer list or log only the end is read, and a longer HAR file is refused. */
const MAX_BYTES = 32 * 2 ** 20;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const HAR_START = /^\s*\{\s*"log"\s*:\s*\{/;
const MAX_REQUESTS = 20_000;
const MAX_LINE_LENGTH = 16_384;

/** These headers belong to the recorded connection or body, or could turn the request into another. */
const LEFT_OUT =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|content-.*|x-slipway-.*)$/i;
const METHOD_OVERRIDE = /^x-(http-)?method(-override)?$/i;

/** The request line in the logs of nginx, Apache, Envoy, HAProxy, Traefik and AWS's load balancer. */
const LOGGED_REQUEST = /"([A-Z]+) (\S+) HTTP\/[\d.]+"/;
const LISTED_REQUEST = /^(?:([A-Za-z]+)[\s,;]+)?((?:https?:\/\/|\/)\S*)(?:\s.*)?$/;

function requestOf(method: unknown, url: unknown, headers: string[] = []): FileRequest | undefined {
  if (typeof method !== 'string' || typeof url !== 'string' || !SAFE_METHODS.includes(method.toUpperCase()))
    return undefined;
  const isPath = url.startsWith('/');
  const parsed = URL.parse(isPath ? `http://host${url}` : url);
  if (!parsed || !/^https?:$/.test(parsed.protocol)) return undefined;
  // The URL's host is only ever a header. The request itself goes to the two versions.
  const host = isPath ? [] : ['Host', parsed.host];
  return { method: method.toUpperCase(), target: parsed.pathname + parsed.search, headers: [...host, ...headers] };
}

/** Whether the call is safe is decided later, by the replay's settings and stable's schema. */
function callOf(method: string, message: unknown): FileRequest | undefined {
  if (!GRPC_METHOD.test(method)) return undefined;
  const headers = ['content-type', 'application/grpc', 'te', 'trailers'];
  return { method: 'POST', target: `/${method}`, headers, grpcMessage: JSON.stringify(message) };
}

interface HarEntry {
  request?: {
    method?: unknown;
    url?: unknown;
    headers?: { name?: unknown; value?: unknown }[];
    postData?: { mimeType?: unknown; text?: unknown };
  };
}

function fromHarEntry(entry: HarEntry | null): FileRequest | undefined {
  const { method, url, headers, postData } = entry?.request ?? {};
  const pairs = (Array.isArray(headers) ? headers : []).map(
    (header) => [String(header?.name), String(header?.value)] as const,
  );
  if (pairs.some(([name]) => METHOD_OVERRIDE.test(name))) return undefined;
  const kept = pairs.filter(
    ([name, value]) =>
      /^[\w-]+$/.test(name) && /^[\t\x20-\x7e]*$/.test(value) && !LEFT_OUT.test(name) && !/^host$/i.test(name),
  );
  const { mimeType, text } = postData ?? {};
  if (method !== 'POST' || typeof text !== 'string' || !/^[\x20-\x7e]+$/.test(String(mimeType)))
    return requestOf(method, url, kept.flat());
  // A POST is kept in the end only if it turns out to be a GraphQL query.
  const request = requestOf('GET', url, [...kept.flat(), 'Content-Type', String(mimeType)]);
  return request && { ...request, method, body: Buffer.from(text) };
}

/** A browser records its calls to every site, and their credentials are not this service's to see. */
function ofCommonestHost(requests: FileRequest[]): FileRequest[] {
  const counts = new Map<string | undefined, number>();
  for (const { headers } of requests) counts.set(headers[1], (counts.get(headers[1]) ?? 0) + 1);
  const [commonest] = [...counts].sort((a, b) => b[1] - a[1])[0] ?? [];
  return requests.filter(({ headers }) => headers[1] === commonest);
}

/** Reads a line of a JSON log, by the names that Caddy, Traefik, Envoy and common nginx formats use. */
function fromJsonLine(line: string): FileRequest | undefined {
  const entry = (parseJson(line) ?? {}) as Record<string, unknown>;
  if (typeof entry.grpc === 'string') return callOf(entry.grpc.replace(/^\//, ''), entry.message ?? {});
  if (typeof entry.request === 'string') return fromLine(`"${entry.request}"`);
  const fields: Record<string, unknown> = { ...entry, ...(entry.request as object | undefined) };
  const firstOf = (...names: string[]): unknown => names.map((name) => fields[name]).find(Boolean);
  const method = firstOf('method', 'request_method', 'RequestMethod');
  return requestOf(method, firstOf('request_uri', 'uri', 'RequestPath', 'path', 'url'));
}

function fromLine(line: string): FileRequest | undefined {
  if (line.length > MAX_LINE_LENGTH) return undefined;
  if (line.startsWith('{')) return fromJsonLine(line);
  const [, method = 'GET', url] =
    LOGGED_REQUEST.exec(line) ?? LISTED_REQUEST.exec(line.replace(/^"(.*)"$/, '$1')) ?? [];
  return requestOf(method, url);
}

export function parseRequests(text: string): FileRequest[] {
  const har = HAR_START.test(text) ? (parseJson(text) as { log?: { entries?: unknown } } | undefined) : undefined;
  const entries = har?.log?.entries;
  const requests = Array.isArray(entries)
    ? ofCommonestHost(entries.flatMap((entry) => fromHarEntry(entry) ?? []).flatMap(withGraphqlOperation))
    : text
        .split(/\r\n?|\n/)
        .flatMap((line) => fromLine(line.trim()) ?? [])
        .flatMap(withGraphqlOperation);
  return requests.slice(-MAX_REQUESTS);
}

async function unzipped(handle: FileHandle, size: number): Promise<Buffer> {
  const tooLarge = new Error(`a gzip file may hold ${MAX_BYTES / 2 ** 20} MiB at most`);
  if (size > MAX_BYTES) throw tooLarge;
  return promisify(gunzip)(await handle.readFile(), { maxOutputLength: MAX_BYTES }).catch((error: unknown) => {
    throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? tooLarge : error;
  });
}

async function readEnd(file: string): Promise<{ text: string; isCut: boolean }> {
  const handle = await open(file);
  try {
    const stats = await handle.stat();
    if (!stats.isFile()) throw new Error('it is not a file');
    const { buffer: magic } = await handle.read({ buffer: Buffer.alloc(2), position: 0 });
    if (magic.equals(GZIP_MAGIC)) return { text: decodeText(await unzipped(handle, stats.size)), isCut: false };
    // The start is even, so that UTF-16 stays aligned.
    const start = 2 * Math.ceil(Math.max(0, stats.size - MAX_BYTES) / 2);
    const { buffer, bytesRead } = await handle.read({ buffer: Buffer.alloc(stats.size - start), position: start });
    const text = decodeText(buffer.subarray(0, bytesRead));
    return { text: start > 0 ? text.slice(text.indexOf('\n') + 1) : text, isCut: start > 0 };
  } finally {
    await handle.close();
  }
}

/** Returns the file's latest safe requests, and throws if it has none. */
export async function readRequestFile(file: string): Promise<FileRequest[]> {
  const { text, isCut } = await readEnd(file).catch((error: unknown) => {
    const why = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw failure('badInput', `the worker cannot read ${file}: ${why}`);
  });
  const requests = parseRequests(text);
  if (requests.length > 0) return requests;
  if (HAR_START.test(text) && !parseJson(text))
    throw failure('badInput', `${file} begins as a HAR file, but is not valid JSON; it may be cut short`);
  const limit = isCut ? `; a HAR file may have ${MAX_BYTES / 2 ** 20} MiB at most` : '';
  throw failure(
    'badInput',
    `${file} has no GET, HEAD or OPTIONS request as a list of URLs, an access log or a HAR file would${limit}`,
  );
}
