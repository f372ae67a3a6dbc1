// How long an attempt may take, and how its upstream is told.
import { writeDeadline } from '../../resilience/deadline/header.js';
import type { GrpcAttempt } from '../grpc/attempt.js';
import { GRPC_TIMEOUT } from '../grpc/call.js';
import { omitHeaders } from '../http-client/headers.js';
import type { ProxyRoute } from './proxy-route.js';
import type { UpstreamRequest } from './upstream-request.js';

/** Returns the headers with the time that the request has left, if it has a deadline. */
export function withDeadlineHeaders(
  headers: string[],
  { config }: ProxyRoute,
  request: UpstreamRequest,
  grpc: GrpcAttempt | undefined,
): string[] {
  if (request.deadlineAt === Infinity) return headers;
  const own = config.deadline?.header;
  const names = grpc && !grpc.hasDistantDeadline ? [GRPC_TIMEOUT] : [];
  if (own !== undefined && !names.includes(own)) names.push(own);
  const timeLeftMs = Math.max(1, request.deadlineAt - performance.now());
  const result = omitHeaders(headers, names);
  for (const name of names) result.push(name, writeDeadline(name, timeLeftMs));
  return result;
}

/**
 * Returns how long an attempt may take to start its reply. A gRPC call's own deadline replaces the default `timeout`,
 * which would cut off long polls and quiet streams.
 */
export function timeLimitOf({ config, policy, timeLimit }: ProxyRoute, request: UpstreamRequest): number {
  const isReplaced = request.deadlineAt < Infinity && request.operation?.protocol === 'grpc' && !config.hasOwnTimeout;
  return isReplaced ? (policy.timeLimit ?? Infinity) : timeLimit;
}
