import { STATUS_CODES } from 'node:http';
import { type ClientHttp2Stream, constants, type OutgoingHttpHeaders } from 'node:http2';
import { Readable } from 'node:stream';
import { codeOf, messageOf } from '../../common/errors.js';
import { ConnectTimeout } from './connection.js';
import { getHeader, HOP_BY_HOP } from './headers.js';
import type { Http2Connection, Http2Waiter } from './http2-connection.js';
import type { Http2Pool } from './http2-pool.js';
import {
  addHeaders,
  cancelStream,
  dropListeners,
  freeClosedStream,
  ignoreError,
  onEndOfData,
  sendTrailers,
} from './http2-streams.js';
import { openStream } from './open-stream.js';
import { ReplyHead } from './reply-head.js';
import type { OutgoingRequest, Transfer, TransferListener, TransportError } from './transfer.js';

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_REFUSED_STREAM } = constants;

/**
 * How often a request is sent again that the upstream turned away unread, and how much of its body is kept for that.
 * An upstream that serves only so many requests on each connection is working well, and gets `timesAfterGoAway`.
 */
const RESEND = { times: 3, timesAfterGoAway: 30, bytes: 256 * 1024, chunks: 256 };

/** Leaves out pseudo-headers, hop-by-hop headers and Content-Length. HTTP/2's names are already in lower case. */
function endToEnd(received: string[]): string[] {
  const kept: string[] = [];
  for (let i = 0; i < received.length; i += 2) {
    const name = received[i] as string;
    if (name[0] !== ':' && name !== 'content-length' && !HOP_BY_HOP.has(name))
      kept.push(name, received[i + 1] as string);
  }
  return kept;
}

function headOf(headers: Record<string, unknown>, received: string[]): ReplyHead {
  const status = headers[':status'] as number;
  const length = headers['content-length'];
  return new ReplyHead(status, STATUS_CODES[status] ?? '', endToEnd(received), length ? Number(length) : undefined);
}

/** Sends one request and reads its reply, on one stream of a shared HTTP/2 connection. */
export class Http2Transfer implements Transfer, Http2Waiter {
  sent = false;
  #connection: Http2Connection | undefined;
  #stream: ClientHttp2Stream | undefined;
  #sentAt = 0;
  #resends = 0;
  /** The body so far. It is dropped once the reply begins, or it grows too large. */
  #written: Buffer[] | undefined = [];
  #writtenBytes = 0;
  #requestTrailers: readonly string[] | undefined;
  #replyTrailers: string[] | undefined;
  #replyBegan = false;
  /** Whether the upstream has ended the reply in good order. Some of it may still be waiting to be read. */
  #replyEnded = false;
  #done = false;

  constructor(
    private readonly pool: Http2Pool,
    private readonly outgoing: OutgoingRequest,
    private readonly listener: TransferListener,
  ) {
    // The listener must hear nothing before `send` has returned.
    process.nextTick(() => this.#connect(outgoing.newConnection === true));
  }

  write(chunk: Buffer): boolean {
    const stream = this.#stream;
    this.#writtenBytes += chunk.length;
    this.#written?.push(chunk);
    // While there is no stream, the next one still needs all of the body, and the caller is told to wait.
    if (stream && (this.#writtenBytes > RESEND.bytes || (this.#written?.length ?? 0) > RESEND.chunks))
      this.#written = undefined;
    if (!stream && !this.#done) return false;
    if (!stream?.writable || stream.write(chunk)) return true;
    if (stream.listenerCount('drain') === 0) stream.once('drain', () => this.#askForBody());
    return false;
  }

  finish(trailers: readonly string[]): void {
    this.#requestTrailers = trailers;
    this.#stream?.end();
  }

  pause(): void {
    // A complete reply is read out at once. It would be lost if the connection closed before a slow client had it.
    if (!this.#replyEnded) this.#stream?.pause();
  }

  resume(): void {
    this.#stream?.resume();
  }

  abort(): void {
    this.#done = true;
    this.#written = undefined;
    const stream = this.#stream;
    const isComplete = this.#replyEnded && stream?.writableEnded;
    if (stream?.closed) freeClosedStream(stream);
    else if (stream && !isComplete) {
      this.#connection?.noteReset(this.#sentAt);
      cancelStream(stream);
    } else stream?.resume();
    this.#release();
  }

  onConnected(): void {
    const connection = this.#connection;
    if (!connection) return;
    if (connection.users <= connection.maxStreams) {
      this.#send(connection);
      return;
    }
    // The upstream allows fewer streams than was expected.
    this.#release();
    this.#connect(false);
  }

  onConnectFailed(error: Error): void {
    const kind = error instanceof ConnectTimeout ? 'no-connection' : 'refused';
    this.#fail(kind, String(codeOf(error) ?? messageOf(error)));
  }

  #connect(mustBeNew: boolean): void {
    if (this.#done) return;
    const connection = this.pool.acquire(mustBeNew, this.outgoing.closeAfter === true);
    this.#connection = connection;
    if (connection.isReady) this.#send(connection);
    else connection.wait(this);
  }

  #send(connection: Http2Connection): void {
    const { body } = this.outgoing;
    const headers = this.#requestHeaders();
    // Waiting for trailers costs a frame, and gRPC's requests never have any.
    const waitForTrailers = body === 'streamed' && !String(headers['content-type']).startsWith('application/grpc');
    let stream: ClientHttp2Stream;
    try {
      stream = openStream(connection.session, headers, { endStream: !body, waitForTrailers });
    } catch (error) {
      if (connection.session.closed || connection.session.destroyed) this.#resend('the connection closed');
      else this.#fail('refused', messageOf(error));
      return;
    }
    this.sent = true;
    this.#sentAt = performance.now();
    this.#stream = stream;
    this.#listenTo(stream, connection);
    if (waitForTrailers)
      stream.on('wantTrailers', () => sendTrailers(stream, this.#requestTrailers ?? []) || stream.destroy());
    if (body === 'streamed') this.#sendBodySoFar(stream);
    else if (body) stream.end(body);
  }

  #requestHeaders(): OutgoingHttpHeaders {
    const { method, target, headers } = this.outgoing;
    const { authority, scheme } = this.pool.dialer;
    const pseudo = {
      ':method': method,
      ':scheme': scheme,
      ':authority': getHeader(headers, 'host') || authority,
      ':path': target,
    };
    return addHeaders(pseudo, headers);
  }

  #sendBodySoFar(stream: ClientHttp2Stream): void {
    for (const chunk of this.#written ?? []) stream.write(chunk);
    if (this.#requestTrailers) stream.end();
    else this.#askForBody();
  }

  #askForBody(): void {
    if (!this.#done && !this.#requestTrailers) this.listener.onWritable?.();
  }

  #listenTo(stream: ClientHttp2Stream, connection: Http2Connection): void {
    onEndOfData(stream, (isInOrder) => {
      if (isInOrder) {
        this.#replyEnded = true;
        if (this.#replyBegan) stream.resume();
      } else if (this.#done || !this.#replyEnded) freeClosedStream(stream);
    });
    stream
      .on('error', ignoreError)
      .on('close', () => this.#onClose(stream, connection))
      .on('headers', (headers, _, raw?: string[]) => this.#done || this.listener.onInterim(headOf(headers, raw ?? [])))
      .on('response', (headers, flags, raw?: string[]) => this.#onResponse(stream, headOf(headers, raw ?? []), flags))
      .on('trailers', (_, __, raw?: string[]) => {
        this.#replyTrailers = endToEnd(raw ?? []);
      });
  }

  #onResponse(stream: ClientHttp2Stream, head: ReplyHead, flags: number): void {
    if (this.#done) return;
    this.#replyBegan = true;
    this.#written = undefined;
    this.#connection?.noteHeard();
    head.endsReply = (flags & NGHTTP2_FLAG_END_STREAM) !== 0;
    head.bodyPending = !head.endsReply;
    head.mayHaveTrailers = !head.endsReply;
    stream.on('data', (chunk: Buffer) => this.#done || this.listener.onData(chunk, false));
    stream.on('end', () => this.#replyEnded && this.#complete());
    this.listener.onHead(head);
  }

  #complete(): void {
    if (this.#done) return;
    this.abort();
    this.listener.onEnd(this.#replyTrailers);
  }

  #onClose(stream: ClientHttp2Stream, connection: Http2Connection): void {
    dropListeners(stream);
    stream.push = Readable.prototype.push;
    if (this.#done || stream !== this.#stream) return;
    if (this.#replyEnded && this.#replyBegan) {
      // The connection closed just behind the reply, and Node no longer hands out what it has buffered.
      if (stream.readableLength === 0) this.#complete();
      else this.#fail('reset', 'the connection closed');
      return;
    }
    const isConnectionLost = connection.session.destroyed;
    const cause = isConnectionLost ? 'the connection closed' : `the stream was reset with code ${stream.rstCode}`;
    const wasUnread = stream.rstCode === NGHTTP2_REFUSED_STREAM || (stream.id ?? Infinity) > connection.lastProcessedId;
    if (wasUnread && !this.#replyBegan) this.#resend(cause);
    else if (isConnectionLost) this.#fail(connection.hasAnswered && !this.#replyBegan ? 'stale' : 'reset', cause);
    else this.#fail(stream.rstCode === NGHTTP2_CANCEL ? 'cancelled' : 'reset', cause);
  }

  /** Sends the request again. That is safe whatever it does, since the upstream has said that it did not act on it. */
  #resend(cause: string): void {
    this.sent = false;
    const lastId = this.#connection?.lastProcessedId ?? Infinity;
    const times = lastId > 0 && lastId < Infinity ? RESEND.timesAfterGoAway : RESEND.times;
    if (!this.#written || ++this.#resends > times) {
      this.#fail('refused', cause);
      return;
    }
    this.#release();
    this.#connect(false);
  }

  #fail(kind: TransportError['kind'], cause: string): void {
    if (this.#done) return;
    this.abort();
    this.listener.onError({ kind, cause });
  }

  #release(): void {
    this.#connection?.release();
    this.#connection = undefined;
    this.#stream = undefined;
  }
}
