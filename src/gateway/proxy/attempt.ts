import type { Socket } from 'node:net';
import type { CountedStatus } from '../../common/statuses.js';
import { GrpcAttempt } from '../grpc/attempt.js';
import { statusForPolicies } from '../grpc/call.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Transfer, TransferListener, TransportError } from '../http-client/transfer.js';
import type { InFlightRequest, RequestStats } from '../metrics/request-stats.js';
import type { RequestCopy } from '../mirror/copy.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { SideName } from '../routing/side.js';
import type { Upstream } from '../routing/upstream.js';
import { timeLimitOf, withDeadlineHeaders } from './deadlines.js';
import type { OutcomeReader } from './operation.js';
import type { AttemptPermit } from './permit.js';
import type { ProxyRoute } from './proxy-route.js';
import { CLIENT_CLOSED, type Failure, type ReplySink, TIMED_OUT } from './reply-sink.js';
import { type FlowControl, type UpstreamRequest, upstreamTargetOf } from './upstream-request.js';

const NO_COPIES: readonly RequestCopy[] = [];
/** A reply that the sink declines is read to its end within these limits, so that its connection can be reused. */
const DISCARD_LIMITS = { ms: 1000, bytes: 64 * 1024 };
const UPSTREAM_FAILED = 'The upstream failed.';
const NEEDS_HTTP2 = "(gRPC needs protocol: http2 on the gateway's route)";

/** One shared callback saves a closure for each timer. */
const onTimer = (attempt: Attempt): void => attempt.onTimer();

/**
 * Sends a request to one instance, once, and streams the reply to a sink. The side's statistics count every attempt as
 * it really ended, so no retry or fallback can hide a failure from the gate.
 */
export class Attempt implements TransferListener, FlowControl, InFlightRequest {
  readonly startedAt = performance.now();
  setIndex = -1;
  // The caller may set the next three fields before `start`.
  permit: AttemptPermit | undefined;
  /** Names the side that serves the request, if the route's mirrors may copy it. Only a first attempt is mirrored. */
  mirroredSide: SideName | undefined;
  newConnection = false;
  #transfer: Transfer | undefined;
  #copies = NO_COPIES;
  /**
   * This one timer first limits the wait for the reply's head. It then limits a stall in the body or, if the sink has
   * declined the reply, the time spent discarding it.
   */
  #timer: NodeJS.Timeout | undefined;
  /** The injected fault that is delaying this attempt, or that made it fail. */
  #injected: { fault: InjectedFault; cancelDelay?(): void } | undefined;
  #status = 0;
  #outcome: OutcomeReader | undefined;
  readonly #grpc: GrpcAttempt | undefined;
  /** The bytes discarded since the sink declined the reply, or -1 if it has not declined it. */
  #discardedBytes = -1;
  /** When the reply last made progress. It is Infinity while a slow client has paused the reply. */
  #progressAt = 0;
  #finished = false;

  constructor(
    private readonly route: ProxyRoute,
    readonly request: UpstreamRequest,
    readonly upstream: Upstream,
    /** Undefined for a fallback's attempt, which is evidence about neither side. */
    private readonly stats: RequestStats | undefined,
    private readonly sink: ReplySink,
  ) {
    if (request.operation?.protocol === 'grpc') this.#grpc = new GrpcAttempt(request, this.startedAt);
  }

  get isDelivering(): boolean {
    return this.#grpc?.hasReplied === true;
  }

  start(headers: string[]): void {
    this.stats?.inFlight.add(this);
    this.upstream.inFlight++;
    this.#setTimer(Math.min(timeLimitOf(this.route, this.request), this.request.deadlineAt - this.startedAt));
    const fault = this.route.faults.faultFor(this.upstream);
    if (fault) this.#applyFault(fault, headers);
    else this.#send(headers);
  }

  #applyFault(fault: InjectedFault, headers: string[]): void {
    const { effect, status } = fault.order;
    this.#injected = { fault };
    // The request is marked as sent, as it would be after a real failure, so that an unsafe write is not retried. Only
    // a refused connection proves that nothing was sent.
    this.request.sent ||= effect !== 'refuse';
    if (effect === 'refuse') this.#fail({ kind: 'refused', status: 502, text: UPSTREAM_FAILED });
    else if (effect === 'error') this.#fail({ kind: 'injected', status, text: 'A drill injected this error.' });
    else {
      this.#injected.cancelDelay = fault.hold(() => {
        this.#injected = undefined;
        this.#send(headers);
      });
    }
  }

  #send(forwarded: string[]): void {
    const { route, request, upstream, newConnection } = this;
    const { method, upload, websocket } = request;
    const target = upstreamTargetOf(request);
    const headers = withDeadlineHeaders(forwarded, route, request, this.#grpc);
    if (this.mirroredSide)
      this.#copies = route.mirrors.offer({ request, headers, upstream, onStable: this.mirroredSide === 'stable' });
    // The request that is sent second queues behind the first wherever they share a resource. The order is random, as a
    // fixed one would make one side look slower.
    const copiesFirst = this.#copies.length > 0 && Math.random() < 0.5;
    if (copiesFirst) for (const copy of this.#copies) copy.start();
    const body = upload && 'streamed';
    const pool = request.affinity?.poolFor(upstream) ?? upstream.pool;
    this.#transfer = pool.send({ method, target, headers, body, websocket, newConnection }, this);
    if (!copiesFirst) for (const copy of this.#copies) copy.start();
  }

  onWritable(): void {
    this.#grpc?.onUploading();
    if (this.#discardedBytes < 0) this.request.upload?.pipeTo(this.#transfer as Transfer);
  }

  onInterim(head: ReplyHead): void {
    this.request.relayInterim?.(head);
  }

  onHead(head: ReplyHead): void {
    const { request, route } = this;
    this.#status = head.status;
    this.#outcome = request.operation?.readOutcome(head);
    request.sent = true;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.permit?.onReplyStarted(statusForPolicies(head, request.operation), performance.now() - this.#waitingSince());
    for (const { primary } of this.#copies) primary.start(head);
    if (this.sink.start(head)) {
      if (route.config.stallTimeout && !this.#finished) this.#setTimer(route.config.stallTimeout);
      return;
    }
    this.#discardedBytes = 0;
    request.upload?.unpipe(this.#transfer);
    this.permit?.release(statusForPolicies(head, request.operation), 0);
    this.#setTimer(DISCARD_LIMITS.ms);
  }

  onData(chunk: Buffer, last: boolean): void {
    this.#outcome?.data(chunk);
    this.#grpc?.onReplyData();
    if (this.#discardedBytes >= 0) this.#discardedBytes += chunk.length;
    else {
      if (this.#timer) this.#progressAt = performance.now();
      if (!this.sink.data(chunk, last) && !last) {
        this.#progressAt = Infinity;
        this.#transfer?.pause();
      }
    }
    for (const { primary } of this.#copies) primary.data(chunk);
    if (this.#discardedBytes > DISCARD_LIMITS.bytes && !last) this.#stopDiscarding();
  }

  onEnd(trailers: string[] | undefined): void {
    const outcome = this.#outcome?.end(trailers) ?? this.#status;
    if (typeof outcome === 'object') this.#finish(this.#status, outcome);
    else this.#finish(outcome);
    if (this.#discardedBytes < 0) this.sink.end(trailers);
    for (const { primary } of this.#copies) primary.complete(trailers);
  }

  /**
   * Counts the handshake as a finished request. The tunnel stays in flight on its instance, so a drain waits for it.
   */
  onUpgrade(head: ReplyHead, socket: Socket): void {
    this.#finish(head.status);
    this.upstream.inFlight++;
    socket.once('close', () => this.upstream.inFlight--);
    this.request.openTunnel?.(head, socket);
  }

  onError({ kind, cause }: TransportError): void {
    // A gRPC server that sees the deadline pass first cancels the stream.
    if (kind === 'cancelled' && this.#grpc?.isOutOfTime) {
      this.#timeOut(true);
      return;
    }
    const hint = this.#grpc && !this.upstream.pool.speaksHttp2 ? ` ${NEEDS_HTTP2}` : '';
    if (kind !== 'stale') this.route.logFailure(this.upstream, cause + hint);
    this.#fail(kind === 'no-connection' ? { ...TIMED_OUT, kind } : { kind, status: 502, text: UPSTREAM_FAILED + hint });
  }

  resume(): void {
    this.#progressAt = performance.now();
    this.#transfer?.resume();
  }

  cancel(): void {
    if (this.#finished) return;
    const status = this.#status >= 500 ? this.#status : CLIENT_CLOSED.status;
    this.permit?.release(status, performance.now() - this.#waitingSince());
    this.#finish(this.#grpc?.statusOnCancel(this.#status) ?? status);
    for (const copy of this.#copies) copy.cancel();
    if (this.#discardedBytes < 0) this.sink.fail(CLIENT_CLOSED);
  }

  onTimer(): void {
    if (this.#discardedBytes >= 0) this.#stopDiscarding();
    else if (this.#status > 0) this.#checkStallTimeout();
    else this.#checkReplyTimeout();
  }

  #checkReplyTimeout(): void {
    const { route, request } = this;
    const dueAt = Math.min(this.#waitingSince() + timeLimitOf(this.route, this.request), request.deadlineAt);
    const leftMs = dueAt - performance.now();
    if (leftMs >= 1) {
      this.#setTimer(leftMs);
      return;
    }
    route.logFailure(this.upstream, 'no reply in time');
    this.#timeOut(dueAt === request.deadlineAt);
  }

  #timeOut(byDeadline: boolean): void {
    // The breaker sees a client's own short deadline as a client that left. Otherwise, a few impatient clients could
    // open it for everyone.
    if (byDeadline && this.request.hasClientDeadline)
      this.permit?.release(CLIENT_CLOSED.status, performance.now() - this.#waitingSince());
    this.#fail(TIMED_OUT);
  }

  #checkStallTimeout(): void {
    const { stallTimeout } = this.route.config;
    // A reload may have removed the setting.
    if (!stallTimeout) return;
    const stalledMs = Math.max(0, performance.now() - Math.max(this.#progressAt, this.#waitingSince()));
    if (stallTimeout - stalledMs >= 1) {
      this.#setTimer(stallTimeout - stalledMs);
      return;
    }
    this.route.logFailure(this.upstream, 'its reply stalled');
    this.#fail(TIMED_OUT);
  }

  /** Returns when the wait for the upstream began. The time that a client takes to send its body does not count. */
  #waitingSince(): number {
    return Math.max(this.startedAt, this.request.upload?.progressAt ?? 0);
  }

  #setTimer(ms: number): void {
    this.#timer = setTimeout(onTimer, ms, this);
  }

  #stopDiscarding(): void {
    this.#finish(this.#status);
    for (const { primary } of this.#copies) primary.fail('connection');
  }

  #fail(failure: Failure): void {
    const wasDeclined = this.#discardedBytes >= 0;
    this.#finish(this.#grpc?.statusOfFailure(failure) ?? failure.status);
    for (const { primary } of this.#copies) primary.fail(failure.status === 504 ? 'timeout' : 'connection');
    if (!wasDeclined) this.sink.fail(failure);
  }

  /**
   * Counts the attempt under `status`, or under `later` if that is given, and releases all that it holds. Every way of
   * ending comes through here.
   */
  #finish(status: CountedStatus, later?: Promise<CountedStatus>): void {
    const { request } = this;
    this.#finished = true;
    clearTimeout(this.#timer);
    if (this.#injected) {
      this.#injected.cancelDelay?.();
      request.fault = this.#injected.fault;
    }
    request.sent ||= this.#transfer?.sent === true;
    request.upload?.unpipe(this.#transfer);
    this.#transfer?.abort();
    this.upstream.inFlight--;
    const ms = this.#grpc?.latencyMs(status, this.#outcome) ?? performance.now() - this.startedAt;
    if (later) void later.then((outcome) => this.stats?.finish(this, ms, outcome, this.upstream.origin));
    else this.stats?.finish(this, ms, status, this.upstream.origin);
    this.permit?.release(status, performance.now() - this.#waitingSince());
  }
}
