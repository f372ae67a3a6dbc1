// Builds the request that an auth service gets. It is what nginx's auth_request and Traefik's forwardAuth send.
import { headerKey } from '../../spec/gateway/edits.js';
import { filterHeaders } from '../http-client/headers.js';

/** These describe a body that the check lacks, or would make the service answer 304 or 206. */
const NOT_FOR_THE_CHECK =
  /^(host|content-(length|encoding)|te|trailer|range|if-(none-match|match|modified-since|unmodified-since|range))$/;
/** A service may decide by any of these, so no client's value is passed on, not even from a trusted proxy. */
const NAMES_THE_REQUEST = /^x-(forwarded-(method|uri|host)|original-(method|ur[il])|rewrite-url)$/;
const LEFT_OUT = new RegExp(`${NOT_FOR_THE_CHECK.source}|${NAMES_THE_REQUEST.source}`);

export interface CheckedRequest {
  method: string;
  /** The path and query as the client sent them. */
  target: string;
  headers: readonly string[];
}

export function checkHeaders({ method, target, headers }: CheckedRequest, host: string | undefined): string[] {
  const sent = filterHeaders(headers, (key) => !LEFT_OUT.test(headerKey(key)));
  sent.push('X-Forwarded-Method', method, 'X-Forwarded-Uri', target);
  sent.push('X-Original-Method', method, 'X-Original-URI', target);
  if (host) sent.push('X-Forwarded-Host', host);
  return sent;
}
