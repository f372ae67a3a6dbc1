// What a route changes in its requests and replies, and the auth service that it asks first.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import {
  duration,
  expected,
  flag,
  headerName,
  headerTexts,
  httpUrl,
  mayHoldCredential,
  NOT_INLINE,
  optionalSection,
  urlPath,
} from '../parse/values.js';
import { upstreamTls } from './connections.js';

const MAX_HEADERS = 100;

const FIXED_HEADERS: [RegExp, string][] = [
  [
    /^(connection|keep-alive|proxy-(connection|authenticate|authentication-info|authorization)|te|upgrade|http2-settings|expect|sec-websocket-(key|accept|version|extensions))$/,
    'it belongs to one connection',
  ],
  [
    /^(content-(length|encoding|range)|transfer-encoding|trailer|grpc-(status|encoding))$/,
    'it says how the message is to be read',
  ],
  [/^(idempotency-key|x-slipway-(shadow(-id)?|redelivery))$/, 'the gateway relies on it'],
];

/** Many servers read an underscore in a header's name as a hyphen, so the two spellings count as one header. */
export const headerKey = (name: string): string => name.toLowerCase().replaceAll('_', '-');

function whyFixed(name: string): string | undefined {
  const why = FIXED_HEADERS.find(([pattern]) => pattern.test(headerKey(name)))?.[1];
  return why && `cannot be changed, since ${why}`;
}

const headerList = z
  .array(
    headerName.superRefine((name, context) => {
      const message = name === 'host' ? 'can only be set, under requestHeaders.set' : whyFixed(name);
      if (message) context.addIssue({ code: 'custom', message });
    }),
    expected('a list of headers'),
  )
  .max(MAX_HEADERS, `may have ${MAX_HEADERS} headers at most`)
  .default([]);

/** These names look like a credential's, but their values are public. */
const PUBLIC_HEADER = /^(www-authenticate|access-control-.*|surrogate-key)$/i;

function problemWithSetting(name: string, value: unknown, earlier: string[]): string | undefined {
  if (!/^[\w-]+$/.test(name)) return 'is not a header name';
  if (earlier.some((one) => headerKey(one) === headerKey(name))) return 'is set twice';
  if (
    headerKey(name) === 'host' &&
    !(typeof value === 'string' && /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i.test(value))
  )
    return 'must be a host name, such as shop.internal';
  const isInline = typeof value === 'string' && mayHoldCredential(name) && !PUBLIC_HEADER.test(name);
  return whyFixed(name) ?? (isInline ? NOT_INLINE : undefined);
}

export const headerEdits = optionalSection({
  set: headerTexts
    .superRefine((values, context) => {
      const names = Object.keys(values);
      if (names.length > MAX_HEADERS) {
        context.addIssue({ code: 'custom', message: `may have ${MAX_HEADERS} headers at most` });
        return;
      }
      names.forEach((name, i) => {
        const message = problemWithSetting(name, values[name], names.slice(0, i));
        if (message) context.addIssue({ code: 'custom', message, path: [name] });
      });
    })
    .default({})
    .describe('Headers that replace any of the same name.'),
  remove: headerList.describe('Headers that are taken out.'),
});
export type HeaderEditSettings = NonNullable<z.output<typeof headerEdits>>;

export const rewrite = optionalSection({
  pathPrefix: urlPath
    .refine((path) => !/[?#\\]|\/\/|\/\.\.?(\/|$)/.test(path), 'must be a plain path, with no query, "//" or ".."')
    .describe("Takes the place of the match's pathPrefix or path. / strips it."),
  locations: flag.default(true).describe("Changes the prefix back in a reply's Location and Content-Location."),
});

export const auth = optionalSection({
  url: httpUrl({ path: true, query: true }).describe('Gets a GET with the headers of each request. A 2xx allows it.'),
  timeout: duration(10, UNIT_MS.m).prefault('2s').describe('How long a check may take.'),
  copyHeaders: headerList.describe("Headers of its reply that go on with the request. A client's own are dropped."),
  tls: upstreamTls.describe('How an https:// service is trusted, and what the gateway shows it.'),
});
export type AuthSettings = NonNullable<z.output<typeof auth>>;

export const trafficHealth = optionalSection({
  path: urlPath
    .refine((path) => !/[?#]/.test(path), 'must have no query')
    .describe('Answers 200 on the traffic port, and 503 once a shutdown has begun.'),
  drainDelay: duration(0, 10 * UNIT_MS.m)
    .prefault('0s')
    .describe('How long a shutdown goes on taking connections while the path answers 503.'),
});
