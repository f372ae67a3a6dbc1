// Who a reply is for. An upstream that forgets to say Vary must not make one user's reply another's.
import type { CacheSettings } from '../../../spec/gateway/cache.js';

const CREDENTIAL =
  /auth|cookie|token|key|secret|session|jwt|cert|signature|identity|principal|tenant|account|customer|email|login|role|user(?!-agent)|(^|-)(org|client|uid|sub)(-|$)/;
/** Frameworks build links from these, or route by them. */
const PLACING = /^x-(forwarded-(?!for$)|original-ur[li]$|rewrite-url$|host$)/;
/** A pattern in the name that is no credential: these differ for each request. */
const INNOCENT = /^(idempotency-key|x-(ms-)?client-(request|trace)-id|x-client-ip|true-client-ip)$/;

export type Audience = (headers: readonly string[]) => string;

/** `ownCookie` is the gateway's, of which no upstream makes anything. */
export function compileAudience(
  { vary, shared, ignoreCookies }: Pick<CacheSettings, 'vary' | 'shared' | 'ignoreCookies'>,
  ownCookie: string,
): Audience {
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
      const [name, value] = [(headers[i] as string).toLowerCase(), headers[i + 1] as string];
      // Many servers read an underscore in a name as a hyphen.
      const key = name.replaceAll('_', '-');
      if (vary.includes(name) || PLACING.test(key)) text += `${name}:${value}\n`;
      else if (key === 'forwarded') text += `${name}:${value.replace(/\b(for|by)=[^;,]*/gi, '')}\n`;
      else if (!shared && CREDENTIAL.test(key) && !INNOCENT.test(key)) {
        const credential = name === 'cookie' ? cookiesIn(value) : value;
        if (credential) text += `${name}:${credential}\n`;
      }
    }
    return text;
  };
}
