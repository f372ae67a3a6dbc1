// Recognises a gRPC call, and reads how it ended.
import { type CountedStatus, grpcStatus } from '../../common/statuses.js';
import { readDeadline } from '../../resilience/deadline/header.js';
import type { RequestHead } from '../downstream/client-stream.js';
import { getHeader } from '../http-client/headers.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Operation, OutcomeReader } from '../proxy/operation.js';
import { codeOfHttpStatus, GRPC_STATUS, httpStatusOfCode, readCode } from './status.js';

export const GRPC_TIMEOUT = 'grpc-timeout';

/** gRPC-Web does not match. It has its status in the body, and is passed on as plain HTTP. */
const GRPC_TYPE = /^application\/grpc(?:$|[+;])/i;
const METHOD_PATH = /^(?:\/[\w.-]{1,150}){2,6}$/;
/** Each message follows a flag byte and a length of four bytes. */
const PREFIX_BYTES = 5;

export const isGrpcRequest = ({ method, headers }: RequestHead): boolean =>
  method === 'POST' && GRPC_TYPE.test(headers['content-type'] ?? '');

/** Returns the time that the client allows a call, which is Infinity if it sets no deadline. */
export function timeoutOf({ headers }: RequestHead): number {
  const value = headers[GRPC_TIMEOUT];
  return value === undefined ? Infinity : (readDeadline(GRPC_TIMEOUT, value) ?? Infinity);
}

/** One gRPC call. Its headers cannot say whether it changes anything, so it never counts as read-only by itself. */
export class GrpcCall implements Operation {
  readonly protocol = 'grpc';
  readonly isReadOnly = false;
  readonly path: string;

  constructor(path: string) {
    this.path = METHOD_PATH.test(path) ? path : '/{invalid}';
  }

  readOutcome(head: ReplyHead): OutcomeReader {
    return new GrpcOutcome(head);
  }
}

/** Reads a reply's status from its trailers. It also counts the messages, since a second one shows a stream. */
class GrpcOutcome implements OutcomeReader {
  #messages = 0;
  #prefixBytesRead = 0;
  #length = 0;
  #bytesToSkip = 0;

  constructor(private readonly head: ReplyHead) {}

  get isStream(): boolean {
    return this.#messages > 1;
  }

  data(chunk: Buffer): void {
    let at = this.#bytesToSkip;
    while (at < chunk.length && !this.isStream) {
      if (this.#prefixBytesRead === 0) this.#messages++;
      else this.#length = this.#length * 256 + (chunk[at] as number);
      at++;
      if (++this.#prefixBytesRead < PREFIX_BYTES) continue;
      at += this.#length;
      this.#prefixBytesRead = 0;
      this.#length = 0;
    }
    this.#bytesToSkip = Math.max(0, at - chunk.length);
  }

  end(trailers: string[] | undefined): CountedStatus {
    const code = codeOfReply(this.head, trailers);
    return code === '0' ? 200 : grpcStatus(code);
  }
}

/** Returns the code that a client sees for a complete reply. A trailers-only reply has it in its head. */
export function codeOfReply(head: ReplyHead, trailers: string[] | undefined): string {
  const code = (trailers && getHeader(trailers, GRPC_STATUS)) ?? head.get(GRPC_STATUS);
  return code === undefined && head.status !== 200 ? codeOfHttpStatus(head.status) : readCode(code);
}

/** Returns the HTTP status that a retry or a fallback goes by. For a call that has already failed, its code gives it. */
export function statusForPolicies(head: ReplyHead, operation: Operation | undefined): number {
  const code = operation?.protocol === 'grpc' ? head.get(GRPC_STATUS) : undefined;
  return code === undefined ? head.status : httpStatusOfCode(readCode(code));
}

/** Reads how long a server wants a retry to wait. Anything but a number of milliseconds forbids it, and gives Infinity. */
export function pushbackMs(head: ReplyHead): number | undefined {
  const value = head.get('grpc-retry-pushback-ms');
  if (value === undefined) return undefined;
  return /^\d{1,10}$/.test(value) ? Number(value) : Infinity;
}
