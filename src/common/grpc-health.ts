// gRPC's health protocol, grpc.health.v1. Each of its messages has one field, so they are encoded by hand.

export const HEALTH_METHOD = '/grpc.health.v1.Health/Check';

const STATES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];
const SERVICE_QUERY = '?service=';

/** A gRPC check travels as a path, in plans and in the admin API, so that all that takes a health path takes it too. */
export const grpcHealthPath = (service: string): string => `${HEALTH_METHOD}${SERVICE_QUERY}${service}`;

/** Returns the service that a health path asks about, or undefined if the path is no gRPC check. */
export function serviceOfHealthPath(path: string): string | undefined {
  if (path === HEALTH_METHOD) return '';
  return path.startsWith(grpcHealthPath('')) ? path.slice(grpcHealthPath('').length) : undefined;
}

export function encodeHealthRequest(name: Uint8Array): Uint8Array {
  const length = name.length < 128 ? [name.length] : [(name.length & 127) | 128, name.length >> 7];
  return Uint8Array.from([0x0a, ...length, ...name]);
}

export const decodeHealthReply = (reply: Uint8Array): string =>
  STATES[reply[0] === 0x08 ? (reply[1] ?? 0) : 0] ?? 'UNKNOWN';

/** Explains the two codes that have a meaning of their own in this protocol. */
export function explainHealthCode(code: number, service: string): string | undefined {
  if (code === 5) return `the server knows no service "${service}"`;
  return code === 12 ? 'the server has no health service' : undefined;
}
