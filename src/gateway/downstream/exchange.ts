import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Limits } from '../../spec/gateway/connections.js';
import { headerPairs, omitHeaders, serializeHeaders } from '../http-client/headers.js';
import { ReplyHead } from '../http-client/reply-head.js';
import type { ReplySource, RouteStats } from '../metrics/route-stats.js';
import type { ConnectionAffinity } from '../proxy/connection-affinity.js';
import type { Operation } from '../proxy/operation.js';
import { CLIENT_CLOSED, type Failure, localError, type ReplySink } from '../proxy/reply-sink.js';
import type { FlowControl, UpstreamRequest } from '../proxy/upstream-request.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { RouteSide } from '../routing/side.js';
import type { ClientConnection, ClientConnections, OpenRequest } from './client-connections.js';
import { Upload } from './upload.js';
import { tunnel, type UpgradeAwareRequest } from './websocket.js';

const SHARED_CACHEABLE = /public|s-maxage/i;
/**
 * A last chunk up to this size is given to Node as a string, which it joins to the head and writes in one call. For a
 * larger chunk, the copying costs more than that saves.
 */
const SMALL_CHUNK_BYTES = 16 * 1024;
const LIMIT_ERRORS = {
  bodySize: localError(413, 'The body is too large.'),
  bodyTimeout: localError(408, 'The body was too slow in coming.'),
};

/** What an exchange needs of the server that it runs in. */
export interface ExchangeContext {
  readonly connections: ClientConnections;
  readonly limits: Limits;
  /** True during shutdown, when each reply tells its client to close the connection. */
  readonly closing: boolean;
  logRequest(exchange: Exchange): void;
}

/**
 * One request from a client, and the reply that the client gets. It is both ends of the request's path: the
 * `UpstreamRequest` that is sent on, and the last `ReplySink`, which writes to the client.
 */
export class Exchange implements UpstreamRequest, ReplySink, OpenRequest {
  readonly startedAt = performance.now();
  readonly method: string;
  readonly path: string;
  readonly websocket: boolean;
  /** The position of this request in its connection's `openRequests`, which is an `IndexedSet`. */
  setIndex = -1;
  route: { readonly config: RouteConfig; readonly stats: RouteStats } | undefined;
  side: RouteSide | undefined;
  /** The raw headers to send upstream. */
  headers: string[] = [];
  upload: Upload | undefined;
  operation: Operation | undefined;
  /** The value of a Set-Cookie header that keeps the user on one side. */
  stickyCookie: string | undefined;
  affinity: ConnectionAffinity | undefined;
  idempotent = false;
  deadlineAt = Infinity;
  hasClientDeadline = false;
  flow: FlowControl | undefined;
  sent = false;
  fault: InjectedFault | undefined;
  source: ReplySource = 'upstream';
  /** The reply's status, or 0 until its head has been written. */
  status = 0;
  finished = false;
  #extraHeaders: string[] | undefined;
  #paused = false;

  constructor(
    private readonly context: ExchangeContext,
    readonly incoming: IncomingMessage,
    private readonly response: ServerResponse,
    readonly client: ClientConnection,
    readonly target: string,
  ) {
    const queryStart = target.indexOf('?');
    this.method = incoming.method ?? 'GET';
    this.path = queryStart < 0 ? target : target.slice(0, queryStart);
    this.websocket = (incoming as UpgradeAwareRequest).upgrade;
    client.openRequests.add(this);
  }

  /** Sets up `upload`. With `expectsContinue`, the client is sent 100 Continue once something is ready to read it. */
  expectBody(replayBytes: number, maxBytes: number, expectsContinue: boolean): void {
    this.upload = new Upload(this.incoming, {
      replayBytes,
      maxBytes,
      idleTimeoutMs: this.context.limits.bodyTimeout,
      onFirstRead: () => expectsContinue && this.response.writeContinue(),
      onLimitExceeded: (limit) => this.exceedLimit(limit),
    });
  }

  /** Refuses a request whose body has broken a limit, and cancels whatever is fetching its reply. */
  exceedLimit(limit: keyof typeof LIMIT_ERRORS): void {
    if (this.finished) return;
    const { flow } = this;
    this.context.connections.limitsExceeded.add(limit);
    if (limit === 'bodyTimeout') this.response.shouldKeepAlive = false;
    this.fail(LIMIT_ERRORS[limit]);
    flow?.cancel();
  }

  /** Records what produces the reply, for metrics and the log, and sets raw headers that tell the client. */
  setSource(source: ReplySource, ...extraHeaders: string[]): void {
    this.source = source;
    this.#extraHeaders = extraHeaders;
  }

  /** Sends a complete reply that did not come straight from an upstream. */
  reply(head: ReplyHead, body: Buffer): void {
    if (this.start(head) && body.length > 0) this.data(body, true);
    this.end();
  }

  replyWithText(status: number, text: string, ...rawHeaders: string[]): void {
    const body = Buffer.from(`${text}\n`);
    this.reply(new ReplyHead(status, STATUS_CODES[status] ?? '', rawHeaders, body.length), body);
  }

  relayInterim({ status, reason, rawHeaders }: ReplyHead): void {
    const { response, incoming } = this;
    if (status === 100 || this.finished || this.status > 0 || incoming.httpVersionMinor === 0) return;
    // A pipelined reply that is waiting behind another has no socket yet.
    response.socket?.write(`HTTP/1.1 ${status} ${reason}\r\n${serializeHeaders(rawHeaders)}\r\n`, 'latin1');
  }

  start(head: ReplyHead): boolean {
    if (this.finished) return false;
    const { response } = this;
    const { status, length } = head;
    const isChunked =
      length === undefined &&
      this.incoming.httpVersionMinor > 0 &&
      this.method !== 'HEAD' &&
      status !== 204 &&
      status !== 304;
    // Only a chunked reply can carry the trailers that a Trailer header announces.
    const headers =
      isChunked || head.get('trailer') === undefined
        ? head.rawHeaders.slice()
        : omitHeaders(head.rawHeaders, ['trailer']);
    // A shared cache would give one user's sticky cookie to everyone.
    if (this.stickyCookie && !SHARED_CACHEABLE.test(head.get('cache-control') ?? ''))
      headers.unshift('Set-Cookie', this.stickyCookie);
    if (this.#extraHeaders) headers.push(...this.#extraHeaders);
    // Content-Length goes last, because Node re-encodes a Content-Disposition that follows it, and throws on UTF-8.
    if (length !== undefined && status !== 204) headers.push('Content-Length', `${length}`);
    if (this.context.closing) response.shouldKeepAlive = false;
    response.writeHead(status, head.reason, headers);
    this.status = status;
    // An empty write flushes the head, which must not wait for a slow body. A pipelined reply needs that too, or Node
    // would put its head in front of a 100 Continue that is still queued.
    if (head.bodyPending || !response.socket) response.write('', 'latin1');
    return true;
  }

  data(chunk: Buffer, last: boolean): boolean {
    const { response } = this;
    if (this.finished) return true;
    if (last) {
      if (chunk.length <= SMALL_CHUNK_BYTES) response.end(chunk.toString('latin1'), 'latin1');
      else response.end(chunk);
      return true;
    }
    if (response.write(chunk)) return true;
    if (!this.#paused) response.once('drain', () => this.#resume());
    this.#paused = true;
    return false;
  }

  end(trailers?: string[]): void {
    const { response } = this;
    if (this.finished) return;
    if (trailers) response.addTrailers(headerPairs(trailers));
    if (!response.writableEnded) response.end();
    this.#finish(this.status);
  }

  fail({ kind, status, text, retryAfterMs }: Failure): void {
    if (this.finished) return;
    if (kind !== 'local') this.fault?.countLost(this.startedAt);
    if (kind === 'client-closed') this.#finish(status);
    else if (this.status > 0) {
      // The head has been sent, so closing the connection is the only way to tell the client.
      this.response.destroy();
      this.#finish(status);
    } else {
      const retryAfter =
        retryAfterMs === undefined ? [] : ['Retry-After', `${Math.max(1, Math.ceil(retryAfterMs / 1000))}`];
      this.stickyCookie = undefined;
      this.setSource('gateway', ...retryAfter);
      this.replyWithText(status, text, 'Content-Type', 'text/plain');
    }
  }

  openTunnel({ status, rawHeaders }: ReplyHead, socket: Socket): void {
    this.client.tunnelled = true;
    tunnel(this.client.socket, socket, rawHeaders, this.context.limits.sendTimeout);
    this.#finish(status);
  }

  onClientClosed(): void {
    this.flow?.cancel();
    this.fail(CLIENT_CLOSED);
  }

  #resume(): void {
    this.#paused = false;
    this.flow?.resume();
  }

  #finish(status: number): void {
    this.finished = true;
    this.status = status;
    this.client.onRequestFinished(this);
    this.upload?.discardRest();
    this.route?.stats.countReply(this.source, status);
    this.context.logRequest(this);
  }
}
