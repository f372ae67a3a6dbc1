import { constants, type IncomingHttpHeaders, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import type { Limits } from '../../spec/gateway/connections.js';
import { handleRequest, openExchange } from '../handle-request.js';
import { signsInConnection } from '../http-client/headers.js';
import {
  cancelStream,
  dropListeners,
  freeClosedStream,
  ignoreError,
  WINDOW_BYTES,
} from '../http-client/http2-streams.js';
import { IndexedSet } from '../indexed-set.js';
import { localError } from '../proxy/reply-sink.js';
import type { ClientConnection, Multiplexer } from './client-connections.js';
import type { Exchange } from './exchange.js';
import { Http2Stream } from './http2-stream.js';
import type { ServerContext } from './server-context.js';

/**
 * A client that resets more streams than this is asked to reconnect, and its open streams finish. The limit is below
 * the one in Node's HTTP/2 library, which ends the connection with an error that makes clients drop all their streams.
 */
const RESETS = { burst: 500, perSecond: 30 };
/** How long a connection stays open after its GOAWAY. A client that wrote to a closed socket might never read it. */
const GOAWAY_GRACE_MS = 1000;
/** A client gets `sendTimeout` for each part of this size that is waiting for it. */
const SEND_UNIT_BYTES = 64 * 1024;

interface OpenStream {
  readonly stream: Http2Stream;
  readonly exchange: Exchange;
  setIndex: number;
  delivered: number;
  deliveredAt: number;
}

/** Measures headers as the same request would in HTTP/1.1, so that `headerSize` means the same in both. */
function sizeOf(rawHeaders: string[]): number {
  let size = 2 * rawHeaders.length;
  for (const text of rawHeaders) size += text.length;
  return size;
}

/** A client's HTTP/2 connection. It passes each stream to `handleRequest`, and holds the streams to their limits. */
export class Http2Session implements Multiplexer {
  readonly #open = new IndexedSet<OpenStream>();
  #resetsLeft = RESETS.burst;
  #resetsCountedAt = performance.now();
  /** The last stream that is served, once a GOAWAY has said so. */
  #lastStreamId: number | undefined;

  constructor(
    private readonly context: ServerContext,
    private readonly session: ServerHttp2Session,
    private readonly client: ClientConnection,
  ) {
    session.setLocalWindowSize(WINDOW_BYTES.connection);
    session.on('stream', (stream, headers, _, raw?: string[]) => this.#onStream(stream, headers, raw ?? []));
    // The session has written its last frames by now. A client that never closes its own end must not keep the socket.
    session.on('close', () => client.socket.destroySoon());
    if (context.closing) this.goAway();
  }

  get openStreams(): number {
    return this.#open.size;
  }

  /** Node ignores new streams after any GOAWAY. So the first names the true last one, and the client resends at once. */
  goAway(): void {
    if (this.#lastStreamId !== undefined || this.session.destroyed) return;
    this.#lastStreamId = this.session.state.lastProcStreamID ?? 0;
    this.session.goaway(constants.NGHTTP2_NO_ERROR, this.#lastStreamId);
    setTimeout(() => this.session.close(), GOAWAY_GRACE_MS).unref();
  }

  closeTimedOut({ sendTimeout, uploadTimeout }: Limits, now: number): void {
    for (const open of this.#open.list()) {
      const { stream, exchange } = open;
      const waiting = stream.readable.writableLength;
      if (waiting === 0 || stream.bytesWritten - waiting !== open.delivered) {
        open.delivered = stream.bytesWritten - waiting;
        open.deliveredAt = now;
      }
      if (waiting > 0 && stream.readable.closed) freeClosedStream(stream.readable);
      else if (now - open.deliveredAt > sendTimeout * Math.ceil(waiting / SEND_UNIT_BYTES)) {
        this.context.connections.limitsExceeded.add('sendTimeout');
        cancelStream(stream.readable);
      } else if (now - stream.startedAt > uploadTimeout && stream.hasBody && stream.isArriving && !exchange.isGrpc)
        exchange.exceedLimit('bodyTimeout');
    }
  }

  #onStream(raw: ServerHttp2Stream, headers: IncomingHttpHeaders, received: string[]): void {
    const { context, client } = this;
    raw.on('error', ignoreError);
    if (raw.closed || raw.destroyed) {
      this.#countReset();
      return;
    }
    // Node still hands out streams until it has written the GOAWAY. Their client will send them again elsewhere.
    if (this.#lastStreamId !== undefined && (raw.id as number) > this.#lastStreamId) {
      raw.close(constants.NGHTTP2_REFUSED_STREAM);
      return;
    }
    // Negotiate and NTLM sign in a whole connection, which HTTP/2 forbids. This code makes the client use HTTP/1.1.
    if (signsInConnection(headers.authorization)) {
      raw.close(constants.NGHTTP2_HTTP_1_1_REQUIRED);
      return;
    }
    const stream = new Http2Stream(raw, headers, received, client.socket);
    const exchange = openExchange(context, stream, client);
    const open = { stream, exchange, setIndex: -1, delivered: 0, deliveredAt: stream.startedAt };
    this.#open.add(open);
    raw.on('aborted', () => exchange.onClientClosed()).on('close', () => this.#onClose(open));
    if (sizeOf(received) <= context.limits.headerSize) handleRequest(context, exchange);
    else {
      context.connections.limitsExceeded.add('headerSize');
      exchange.fail(localError(431, 'The headers are too large.'));
    }
  }

  #onClose(open: OpenStream): void {
    const { stream, exchange } = open;
    this.#open.delete(open);
    dropListeners(stream.readable);
    if (!exchange.finished) exchange.onClientClosed();
    // When a deadline passes, the client's reset often crosses with the gateway's 504, and Node does not report it.
    const wasReset = stream.isCutShort || exchange.status === 504;
    if (wasReset && !this.session.destroyed) this.#countReset();
  }

  #countReset(): void {
    const now = performance.now();
    const earned = ((now - this.#resetsCountedAt) * RESETS.perSecond) / 1000;
    this.#resetsLeft = Math.min(RESETS.burst, this.#resetsLeft + earned) - 1;
    this.#resetsCountedAt = now;
    if (this.#resetsLeft >= 0) return;
    if (this.#lastStreamId === undefined) this.context.connections.limitsExceeded.add('resets');
    this.goAway();
    // A client that goes on resetting gets no grace.
    if (this.#resetsLeft < -RESETS.burst) this.session.close();
  }
}
