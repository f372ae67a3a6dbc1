import { connectionOptions, HOP_BY_HOP } from '../http-client/headers.js';
import type { ClientConnection } from './client-connections.js';
import type { ClientStream } from './client-stream.js';

const FORWARDING_HEADER = /^(x-forwarded-|forwarded$|x-real-ip$)/;

/**
 * Returns the raw headers to send upstream: the client's, without hop-by-hop headers and with X-Forwarded-*. Returns
 * undefined if there are two Host headers, which two servers could read differently.
 */
export function forwardedHeaders(
  { rawHeaders, incoming: { headers } }: ClientStream,
  client: ClientConnection,
): string[] | undefined {
  const hopHeaders = connectionOptions(headers.connection);
  const forwarded: string[] = [];
  let earlierHops = '';
  let hostCount = 0;
  let hasProto = false;
  let hasHost = false;
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i] as string;
    const value = rawHeaders[i + 1] as string;
    const key = name.toLowerCase();
    // The gateway answers an Expect itself.
    if (HOP_BY_HOP.has(key) || key === 'expect' || hopHeaders?.includes(key)) continue;
    if (!client.trusted && FORWARDING_HEADER.test(key.replaceAll('_', '-'))) continue;
    if (key === 'x-forwarded-for') {
      if (value) earlierHops += `${value}, `;
      continue;
    }
    if (key === 'host') hostCount++;
    hasProto ||= key === 'x-forwarded-proto';
    hasHost ||= key === 'x-forwarded-host';
    forwarded.push(name, value);
  }
  forwarded.push('X-Forwarded-For', earlierHops + client.address);
  if (!hasProto) forwarded.push('X-Forwarded-Proto', client.scheme);
  if (!hasHost && headers.host) forwarded.push('X-Forwarded-Host', headers.host);
  return hostCount > 1 ? undefined : forwarded;
}
