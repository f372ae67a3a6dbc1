import type { Reply } from '../../analysis/diff/types.js';
import type { CountedStatus } from '../../common/statuses.js';
import type { BodyBuffer } from '../body-buffer.js';
import { getHeader } from '../http-client/headers.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { OutcomeReader } from '../proxy/operation.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';

const EVENT_STREAM = /text\/event-stream/i;
const INCREMENTAL = /text\/event-stream|multipart\/mixed/i;
const DECODING_HEADERS = ['content-encoding', 'content-type'];

/** `broken` is a connection that failed after the reply had begun. */
export type CaptureError = 'timeout' | 'connection' | 'broken';

/** Buffers one side's reply, until it ends or there is no point in keeping more. It times both sides alike. */
export class CapturedReply {
  readonly startedAt = performance.now();
  setIndex = -1;
  status = 0;
  ms = 0;
  done = false;
  error: CaptureError | undefined;
  /** Whether the reply is an event stream, or an incremental one whose parts may come in any order. */
  streaming = false;
  trailers: string[] | undefined;
  #head: ReplyHead | undefined;
  #outcomeReader: OutcomeReader | undefined;
  #outcome: CountedStatus | undefined;
  #grpcStatus: string | undefined;

  constructor(
    readonly body: BodyBuffer,
    private readonly owner: { onCaptured(capture: CapturedReply): void },
    /** Absent for a repeat, which no statistics count. */
    readonly request?: UpstreamRequest,
  ) {}

  /** The status to count the reply under, which for gRPC and GraphQL need not be its HTTP status. */
  get outcome(): CountedStatus {
    return this.#outcome ?? this.status;
  }

  start(head: ReplyHead): void {
    if (this.done) return;
    this.status = head.status;
    this.#head = head;
    this.#outcomeReader = this.request?.operation?.readOutcome(head);
    this.streaming = (this.#outcomeReader ? INCREMENTAL : EVENT_STREAM).test(head.get('content-type') ?? '');
    if (this.streaming && !this.#outcomeReader) this.end();
  }

  data(chunk: Buffer): void {
    if (this.done) return;
    this.#outcomeReader?.data(chunk);
    // An operation's outcome may be at the very end of its reply, so that is read even if it cannot be kept.
    if (!this.body.add(chunk) && !this.#outcomeReader) this.end();
  }

  /** Ends a reply that has arrived in full. */
  complete(trailers: string[] | undefined): void {
    if (this.done) return;
    this.trailers = trailers;
    this.#grpcStatus = trailers ? getHeader(trailers, 'grpc-status') : this.#head?.get('grpc-status');
    const outcome = this.#outcomeReader?.end(trailers);
    if (outcome instanceof Promise) void outcome.then((status) => this.#endWith(status));
    else this.#endWith(outcome);
  }

  #endWith(outcome: CountedStatus | undefined): void {
    if (!this.done) this.#outcome = outcome;
    this.end();
  }

  fail(error: CaptureError): void {
    if (this.done) return;
    this.error = error === 'connection' && this.status > 0 ? 'broken' : error;
    this.status = error === 'timeout' ? 504 : 502;
    this.end();
  }

  end(): void {
    if (this.done) return;
    this.done = true;
    this.ms = performance.now() - this.startedAt;
    this.owner.onCaptured(this);
  }

  /** Whether two replies have the same status, compared headers and bytes. Most pairs do, and need no closer look. */
  isSameAs(other: CapturedReply, headers: readonly string[]): boolean {
    for (const name of headers) if (this.#header(name) !== other.#header(name)) return false;
    for (const name of DECODING_HEADERS) if (this.#header(name) !== other.#header(name)) return false;
    if (this.#grpcStatus !== other.#grpcStatus) return false;
    return this.status === other.status && this.body.bytes().equals(other.body.bytes());
  }

  #header(name: string): string | number | undefined {
    return name === 'content-length' ? this.#head?.length : this.#head?.get(name);
  }

  /** A gRPC status is among the headers, even if it came as a trailer. */
  toReply(): Reply {
    const headers = this.#head?.headerObject() ?? {};
    if (this.#grpcStatus !== undefined) headers['grpc-status'] = this.#grpcStatus;
    return { status: this.status, headers, body: this.body.bytes() };
  }
}
