import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { type CountedStatus, grpcStatus } from '../../common/statuses.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Limits } from '../../spec/gateway/connections.js';
import type { RouteEdits } from '../edits/route-edits.js';
import { codeOfReply, GrpcCall, isGrpcRequest } from '../grpc/call.js';
import { codeOfFailure, httpStatusOfCode, trailersOfFailure } from '../grpc/status.js';
import { getHeader } from '../http-client/headers.js';
import { ReplyHead } from '../http-client/reply-head.js';
import type { ReplySource, RouteStats } from '../metrics/route-stats.js';
import type { ConnectionAffinity } from '../proxy/connection-affinity.js';
import type { Operation } from '../proxy/operation.js';
import { CLIENT_CLOSED, type Failure, localError, type ReplySink } from '../proxy/reply-sink.js';
import type { FlowControl, UpstreamRequest } from '../proxy/upstream-request.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { RouteSide } from '../routing/side.js';
import type { ClientConnection, ClientConnections, OpenRequest } from './client-connections.js';
import type { ClientStream, RequestHead } from './client-stream.js';
import { Upload } from './upload.js';
import { tunnel } from './websocket.js';

const SHARED_CACHEABLE = /public|s-maxage/i;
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
  readonly incoming: RequestHead;
  readonly method: string;
  readonly path: string;
  readonly websocket: boolean;
  readonly isGrpc: boolean;
  /** The position of this request in its connection's `openRequests`, which is an `IndexedSet`. */
  setIndex = -1;
  route: { readonly config: RouteConfig; readonly stats: RouteStats } | undefined;
  /** What the route changes, as it was when the request arrived. */
  edits: RouteEdits | undefined;
  side: RouteSide | undefined;
  /** The raw headers to send upstream. */
  headers: string[] = [];
  upload: Upload | undefined;
  operation: Operation | undefined;
  /** The value of a Set-Cookie header that keeps the user on one side. */
  stickyCookie: string | undefined;
  affinity: ConnectionAffinity | undefined;
  /** Set if a reload came while the request waited, so that the cache may no longer know which headers name its user. */
  skipsCache = false;
  idempotent = false;
  deadlineAt = Infinity;
  hasClientDeadline = false;
  flow: FlowControl | undefined;
  sent = false;
  fault: InjectedFault | undefined;
  source: ReplySource = 'upstream';
  /** The reply's status, or 0 until its head has been written. */
  status = 0;
  /** The code that a gRPC call ended with. `status` is then the HTTP status that stands for it. */
  grpcCode: string | undefined;
  finished = false;
  #head: ReplyHead | undefined;
  #extraHeaders: string[] | undefined;
  #paused = false;

  constructor(
    private readonly context: ExchangeContext,
    readonly stream: ClientStream,
    readonly client: ClientConnection,
    readonly target: string,
  ) {
    const queryStart = target.indexOf('?');
    const { incoming } = stream;
    this.incoming = incoming;
    this.method = incoming.method ?? 'GET';
    this.path = queryStart < 0 ? target : target.slice(0, queryStart);
    this.websocket = stream.websocket;
    this.isGrpc = isGrpcRequest(incoming);
    if (this.isGrpc) this.operation = new GrpcCall(this.path);
    client.openRequests.add(this);
  }

  /** Sets up `upload`. A client that waits for 100 Continue is sent it once something is ready to read the body. */
  expectBody(replayBytes: number, maxBytes: number): void {
    const { stream } = this;
    this.upload = new Upload(stream, {
      replayBytes,
      maxBytes,
      // A gRPC client may keep a stream open for hours between two messages.
      idleTimeoutMs: this.isGrpc ? Infinity : this.context.limits.bodyTimeout,
      onFirstRead: () => stream.expectsContinue && stream.sendContinue(),
      onLimitExceeded: (limit) => this.exceedLimit(limit),
    });
  }

  /** Refuses a request whose body has broken a limit, and cancels whatever is fetching its reply. */
  exceedLimit(limit: keyof typeof LIMIT_ERRORS): void {
    if (this.finished) return;
    const { flow } = this;
    this.context.connections.limitsExceeded.add(limit);
    if (limit === 'bodyTimeout') this.stream.closeAfterReply();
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

  relayInterim(head: ReplyHead): void {
    if (head.status === 100 || this.finished || this.status !== 0) return;
    const kept = this.edits?.reply?.strip(head.rawHeaders);
    this.stream.sendInterim(kept ? new ReplyHead(head.status, head.reason, kept) : head);
  }

  start(head: ReplyHead): boolean {
    if (this.finished) return false;
    let headers = head.rawHeaders.slice();
    // An auth service's redirect is already meant for the client.
    if (this.edits && this.source !== 'auth')
      headers = this.edits.withClientLocations(headers, this.incoming.headers.host);
    if (this.#extraHeaders) headers.push(...this.#extraHeaders);
    if (this.edits?.reply) headers = this.edits.reply.apply(headers);
    // A shared cache would give one user's sticky cookie to everyone.
    if (this.stickyCookie && !SHARED_CACHEABLE.test(getHeader(headers, 'cache-control') ?? ''))
      headers.unshift('Set-Cookie', this.stickyCookie);
    if (this.context.closing) this.stream.closeAfterReply();
    this.status = head.status;
    this.#head = head;
    this.upload?.stopBuffering();
    this.stream.sendHead(head, headers);
    return true;
  }

  data(chunk: Buffer, last: boolean): boolean {
    if (this.finished || this.stream.write(chunk, last)) return true;
    if (!this.#paused) this.stream.onceDrained(() => this.#resume());
    this.#paused = true;
    return false;
  }

  end(trailers?: string[]): void {
    if (this.finished) return;
    this.stream.end(trailers && (this.edits?.reply?.strip(trailers) ?? trailers));
    if (this.isGrpc && this.#head) this.grpcCode = codeOfReply(this.#head, trailers);
    this.#finish(this.status);
  }

  fail(failure: Failure): void {
    const { kind, status, text, retryAfterMs } = failure;
    if (this.finished) return;
    if (kind !== 'local') this.fault?.countLost(this.startedAt);
    if (kind === 'client-closed') this.#finish(status);
    else if (this.isGrpc && (this.status === 0 || kind !== 'cancelled')) this.#failCall(failure);
    else if (this.status > 0) {
      this.stream.abort(failure);
      this.#finish(status);
    } else {
      const retryAfter =
        retryAfterMs === undefined ? [] : ['Retry-After', `${Math.max(1, Math.ceil(retryAfterMs / 1000))}`];
      this.stickyCookie = undefined;
      this.setSource('gateway', ...retryAfter);
      this.replyWithText(status, text, 'Content-Type', 'text/plain');
    }
  }

  /** Ends a gRPC call with a status: in trailers if its reply has begun, and else in a trailers-only reply. */
  #failCall(failure: Failure): void {
    const trailers = trailersOfFailure(failure);
    if (this.status > 0 && this.#head?.mayHaveTrailers) this.end(trailers);
    else if (this.status > 0) {
      this.stream.abort(failure);
      this.grpcCode = codeOfFailure(failure);
      this.#finish(failure.status);
    } else {
      const head = new ReplyHead(200, 'OK', ['content-type', 'application/grpc', ...trailers]);
      head.endsReply = true;
      this.stickyCookie = undefined;
      this.setSource('gateway');
      this.start(head);
      this.end();
    }
  }

  openTunnel({ status, rawHeaders }: ReplyHead, socket: Socket): void {
    this.client.tunnelled = true;
    const headers = this.edits?.reply?.apply(rawHeaders) ?? rawHeaders;
    tunnel(this.client.socket, socket, headers, this.context.limits.sendTimeout);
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
    const { grpcCode } = this;
    const counted: CountedStatus = grpcCode === undefined || grpcCode === '0' ? status : grpcStatus(grpcCode);
    this.finished = true;
    this.status = grpcCode === undefined ? status : httpStatusOfCode(grpcCode);
    this.client.onRequestFinished(this);
    this.upload?.discardRest();
    this.route?.stats.countReply(this.source, counted);
    this.context.logRequest(this);
  }
}
