import { type CountedStatus, grpcStatus } from '../../common/statuses.js';
import { MAX_DEADLINE_MS } from '../../resilience/deadline/header.js';
import type { OutcomeReader } from '../proxy/operation.js';
import type { Failure } from '../proxy/reply-sink.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';
import { timeoutOf } from './call.js';
import { codeOfFailure, codeOfHttpStatus, GrpcCode } from './status.js';

/**
 * A call that is cancelled this close to its deadline has run out of time. The client's clock starts before the
 * gateway's, so its reset comes a little early.
 */
const NEAR_DEADLINE = { share: 0.25, ms: 50 };
const CANCELLED = grpcStatus(GrpcCode.cancelled);
const DEADLINE_EXCEEDED = grpcStatus(GrpcCode.deadlineExceeded);

/** Decides how one attempt at a gRPC call is counted: under which status, and with which latency. */
export class GrpcAttempt {
  #uploadingAt: number | undefined;
  #firstReplyMs: number | undefined;

  constructor(
    private readonly request: UpstreamRequest,
    private readonly startedAt: number,
  ) {}

  get hasReplied(): boolean {
    return this.#firstReplyMs !== undefined;
  }

  /** Whether the client allows more time than the gateway keeps track of, so that `deadlineAt` is too early. */
  get hasDistantDeadline(): boolean {
    const { deadlineAt, incoming } = this.request;
    return deadlineAt - this.startedAt > MAX_DEADLINE_MS / 2 && timeoutOf(incoming) === MAX_DEADLINE_MS;
  }

  get isOutOfTime(): boolean {
    const { deadlineAt } = this.request;
    if (this.hasDistantDeadline) return false;
    const marginMs = Math.max(NEAR_DEADLINE.ms, NEAR_DEADLINE.share * (deadlineAt - this.startedAt));
    return deadlineAt < Infinity && deadlineAt - performance.now() < marginMs;
  }

  onUploading(): void {
    this.#uploadingAt ??= performance.now();
  }

  onReplyData(): void {
    this.#firstReplyMs ??= this.#serverMs();
  }

  /**
   * A client only resets its stream when its deadline passes, or when it sees the head of a plain HTTP error. Unless
   * those are errors, a version that hangs or fails in that way shows none. `httpStatus` is 0 before the reply's head.
   */
  statusOnCancel(httpStatus: number): CountedStatus {
    if (httpStatus > 200) return grpcStatus(codeOfHttpStatus(httpStatus));
    return this.isOutOfTime ? DEADLINE_EXCEEDED : CANCELLED;
  }

  /** A server that cancels a call has failed it, although its client sees the same code as if it had left itself. */
  statusOfFailure(failure: Failure): CountedStatus {
    return grpcStatus(failure.kind === 'cancelled' ? GrpcCode.internal : codeOfFailure(failure));
  }

  /** A stream lasts as long as its client or its data decide, so its latency is the time to its first message. */
  latencyMs(status: CountedStatus, outcome: OutcomeReader | undefined): number {
    const isStream = outcome?.isStream || status === CANCELLED;
    return (isStream ? this.#firstReplyMs : undefined) ?? this.#serverMs();
  }

  /** Returns the time so far, without the time that the client took to send its messages. */
  #serverMs(): number {
    const sendingMs = (this.request.upload?.progressAt ?? 0) - (this.#uploadingAt ?? Infinity);
    return Math.max(0, performance.now() - this.startedAt - Math.max(0, sendingMs));
  }
}
