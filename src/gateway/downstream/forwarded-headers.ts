import type { IncomingMessage } from 'node:http';
import { HOP_BY_HOP, namedBy } from '../http-client/headers.js';
import type { Peer } from './client-connections.js';

const FORWARDING = /^(x-forwarded-|forwarded$|x-real-ip$)/;

/** The headers to send on; or nothing, if there are two Host headers, which two servers could read differently. */
export function requestHeaders({ rawHeaders, headers }: IncomingMessage, peer: Peer): string[] | undefined {
  const named = namedBy(headers.connection);
  const out: string[] = [];
  let before = '';
  let hosts = 0;
  let hasProto = false;
  let hasHost = false;
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i] as string;
    const value = rawHeaders[i + 1] as string;
    const key = name.toLowerCase();
    // The gateway answers an Expect itself.
    if (HOP_BY_HOP.has(key) || key === 'expect' || named?.includes(key)) continue;
    if (!peer.trusted && FORWARDING.test(key.replaceAll('_', '-'))) continue;
    if (key === 'x-forwarded-for') {
      if (value) before += `${value}, `;
      continue;
    }
    if (key === 'host') hosts++;
    hasProto ||= key === 'x-forwarded-proto';
    hasHost ||= key === 'x-forwarded-host';
    out.push(name, value);
  }
  out.push('X-Forwarded-For', before + peer.address);
  if (!hasProto) out.push('X-Forwarded-Proto', peer.scheme);
  if (!hasHost && headers.host) out.push('X-Forwarded-Host', headers.host);
  return hosts > 1 ? undefined : out;
}
