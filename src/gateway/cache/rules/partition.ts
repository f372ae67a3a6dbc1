// Partitions the cache by user. An upstream that forgets its Vary header must not make one user's reply another's.
import type { CacheSettings } from '../../../spec/gateway/cache.js';
import { headerKey } from '../../../spec/gateway/edits.js';

const CREDENTIAL =
  /auth|cookie|token|key|secret|session|jwt|cert|signature|identity|principal|tenant|account|customer|email|login|role|user(?!-agent)|(^|-)(org|client|uid|sub)(-|$)/;
/** Frameworks build links from these headers, or route by them. */
const URL_AFFECTING = /^x-(forwarded-(?!for$)|original-ur[li]$|rewrite-url$|host$)/;
/** These names match `CREDENTIAL` but hold none. They differ for each request, and would defeat the cache. */
const NOT_CREDENTIAL = /^(idempotency-key|x-(ms-)?client-(request|trace)-id|x-client-ip|true-client-ip)$/;

/** Turns raw request headers into text. Only requests with the same text may share a cached reply. */
export type Partitioner = (headers: readonly string[]) => string;

/**
 * `ownCookie` names the gateway's sticky cookie, which is ignored because no upstream reads it. `identity` are the
 * headers that an auth service gives, which say who the user is whatever their names.
 */
export function compilePartitioner(
  { vary, shared, ignoreCookies }: Pick<CacheSettings, 'vary' | 'shared' | 'ignoreCookies'>,
  ownCookie: string,
  identity: readonly string[] = [],
): Partitioner {
  const identityKeys = identity.map(headerKey);
  const isIgnored = (name: string): boolean =>
    name === ownCookie ||
    ignoreCookies.some((one) => (one.endsWith('*') ? name.startsWith(one.slice(0, -1)) : name === one));
  const cookiesIn = (value: string): string =>
    value
      .split(';')
      .map((pair) => pair.trim())
      .filter((pair) => !isIgnored(pair.split('=', 1)[0] as string))
      .join(';');

  return (headers) => {
    let text = '';
    for (let i = 0; i < headers.length; i += 2) {
      const name = (headers[i] as string).toLowerCase();
      const value = headers[i + 1] as string;
      // Many servers read an underscore in a name as a hyphen.
      const key = name.replaceAll('_', '-');
      if (vary.includes(name) || identityKeys.includes(key) || URL_AFFECTING.test(key)) text += `${name}:${value}\n`;
      else if (key === 'forwarded') text += `${name}:${value.replace(/\b(for|by)=[^;,]*/gi, '')}\n`;
      else if (!shared && CREDENTIAL.test(key) && !NOT_CREDENTIAL.test(key)) {
        const credential = name === 'cookie' ? cookiesIn(value) : value;
        if (credential) text += `${name}:${credential}\n`;
      }
    }
    return text;
  };
}
