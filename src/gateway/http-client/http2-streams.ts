// What the HTTP/2 client and the HTTP/2 server both need of Node's streams and headers.
import type { Http2Stream, OutgoingHttpHeaders } from 'node:http2';
import { addAbortSignal, Readable } from 'node:stream';
import { codeOf } from '../../common/errors.js';

/** The receive windows. With HTTP/2's default of 64 KiB, a distant peer could send only a few megabytes a second. */
export const WINDOW_BYTES = { stream: 256 * 1024, connection: 4 * 2 ** 20 };

const ABORTED = AbortSignal.abort();
const NOT_IN_HTTP2 = new Set(['host', 'http2-settings', 'connection', 'keep-alive', 'transfer-encoding', 'upgrade']);

export const ignoreError = (): void => undefined;

/**
 * Resets a stream with CANCEL. Node's `close` would first end the stream in good order, and the peer would take a part
 * of the body for the whole.
 */
export function cancelStream(stream: Http2Stream): void {
  addAbortSignal(ABORTED, stream);
}

/**
 * Frees a stream that has closed. After a reset with NO_ERROR, Node would wait for ever to send what has been written.
 * It takes a tick, since Node throws if a stream is destroyed while it is reporting the close.
 */
export function freeClosedStream(stream: Http2Stream): void {
  if (!stream.destroyed) process.nextTick(() => stream.destroy());
}

/**
 * Calls `listener` when the peer ends its side in good order, and with false when the stream closes. Node ends a
 * stream's data in the same way whether the peer finished it or reset it with NO_ERROR. The two differ only in whether
 * the stream has already closed by then, and no event comes early enough to show that.
 */
export function onEndOfData(stream: Http2Stream, listener: (isInOrder: boolean) => void): void {
  stream.push = (chunk: Buffer | null): boolean => {
    if (chunk === null && !stream.destroyed) listener(!stream.closed);
    return Readable.prototype.push.call(stream, chunk);
  };
}

/**
 * Removes the listeners of a stream that has closed. Node keeps the stream until a full garbage collection, and all that
 * they refer to would be kept and copied with it.
 */
export function dropListeners(stream: Http2Stream): void {
  // Without Node's own listener for removals, this replaces the whole table at once.
  stream.removeAllListeners('removeListener').removeAllListeners();
}

/** Adds raw headers to an object of the kind that Node's HTTP/2 sends. A repeated header stays repeated. */
export function addHeaders(headers: OutgoingHttpHeaders, rawHeaders: readonly string[]): OutgoingHttpHeaders {
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const key = (rawHeaders[i] as string).toLowerCase();
    const value = rawHeaders[i + 1] as string;
    if (NOT_IN_HTTP2.has(key) || key === '__proto__') continue;
    headers[key] = Object.hasOwn(headers, key) ? [headers[key] as string | string[], value].flat() : value;
  }
  return headers;
}

/** Calls `send`. Node refuses to repeat a header that should be single, such as Date, so repeats are then joined. */
export function sendHeaders<Result>(
  headers: OutgoingHttpHeaders,
  send: (headers: OutgoingHttpHeaders) => Result,
): Result {
  try {
    return send(headers);
  } catch (error) {
    if (codeOf(error) !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    const joined = Object.entries(headers).map(([key, value]) => [
      key,
      Array.isArray(value) && key !== 'set-cookie' ? value.join(key === 'cookie' ? '; ' : ', ') : value,
    ]);
    return send(Object.fromEntries(joined));
  }
}

/** Sends a stream's trailers. Returns false if Node refuses them. */
export function sendTrailers(stream: Http2Stream, rawTrailers: readonly string[]): boolean {
  try {
    sendHeaders(addHeaders({}, rawTrailers), (trailers) => stream.sendTrailers(trailers));
    return true;
  } catch {
    return false;
  }
}
