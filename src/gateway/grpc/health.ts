// Checks an instance with gRPC's health protocol.
import { writeFrame } from '../../analysis/protobuf/frames.js';
import { decodeHealthReply, encodeHealthRequest, explainHealthCode, HEALTH_METHOD } from '../../common/grpc-health.js';
import type { WholeReply } from '../http-client/fetch-reply.js';
import type { OutgoingRequest } from '../http-client/transfer.js';
import { codeOfReply } from './call.js';
import { GrpcCode } from './status.js';

export function healthRequest(service: string): OutgoingRequest {
  const message = encodeHealthRequest(Buffer.from(service));
  const headers = ['content-type', 'application/grpc', 'te', 'trailers'];
  return { method: 'POST', target: HEALTH_METHOD, headers, body: writeFrame(message) };
}

/** Says why the reply is not a healthy one, or returns undefined if it is. */
export function healthProblem({ head, body, trailers }: WholeReply, service: string): string | undefined {
  const code = codeOfReply(head, trailers);
  if (code !== GrpcCode.ok)
    return `failed gRPC's health check: ${explainHealthCode(Number(code), service) ?? `status ${code}`}`;
  const state = decodeHealthReply(body.subarray(5));
  return state === 'SERVING' ? undefined : `is ${state}`;
}
