// Translates between gRPC's status codes and HTTP's.
import type { Failure } from '../proxy/reply-sink.js';

export const GRPC_STATUS = 'grpc-status';

export const GrpcCode = {
  ok: '0',
  cancelled: '1',
  unknown: '2',
  deadlineExceeded: '4',
  permissionDenied: '7',
  resourceExhausted: '8',
  unimplemented: '12',
  internal: '13',
  unavailable: '14',
  unauthenticated: '16',
} as const;

/** These are the codes that gRPC's own clients give to a plain HTTP reply. */
const CODE_OF_HTTP_STATUS: Record<number, string> = {
  400: GrpcCode.internal,
  401: GrpcCode.unauthenticated,
  403: GrpcCode.permissionDenied,
  404: GrpcCode.unimplemented,
  429: GrpcCode.unavailable,
  502: GrpcCode.unavailable,
  503: GrpcCode.unavailable,
  504: GrpcCode.unavailable,
};

/** The HTTP status that stands for each code, by position. */
const HTTP_STATUS_OF_CODE = [200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401];

export const codeOfHttpStatus = (status: number): string => CODE_OF_HTTP_STATUS[status] ?? GrpcCode.unknown;

export const httpStatusOfCode = (code: string): number => HTTP_STATUS_OF_CODE[Number(code)] ?? 500;

/** Reads a `grpc-status` header. One that is absent or is none of gRPC's codes means UNKNOWN, which is an error. */
export const readCode = (value: string | undefined): string =>
  value !== undefined && /^(?:\d|1[0-6])$/.test(value) ? value : GrpcCode.unknown;

/** Returns the code for a call that the gateway ends itself. */
export function codeOfFailure({ kind, status }: Failure): string {
  if (kind === 'cancelled') return GrpcCode.cancelled;
  // A call that timed out may have been carried out, and UNAVAILABLE would invite its client to repeat it.
  if (status === 408 || (status === 504 && kind !== 'no-connection')) return GrpcCode.deadlineExceeded;
  if (status === 413 || status === 431) return GrpcCode.resourceExhausted;
  return status === 500 ? GrpcCode.internal : codeOfHttpStatus(status);
}

/** Returns the raw trailers that tell a client of a failure. */
export function trailersOfFailure(failure: Failure): string[] {
  const message = failure.text.replace(/[^\x20-\x24\x26-\x7e]+/g, (text) => encodeURIComponent(text));
  const trailers = [GRPC_STATUS, codeOfFailure(failure), 'grpc-message', message];
  if (failure.retryAfterMs !== undefined) trailers.push('grpc-retry-pushback-ms', `${Math.ceil(failure.retryAfterMs)}`);
  return trailers;
}
