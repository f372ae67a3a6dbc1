import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import {
  cookieName,
  duration,
  expected,
  failIn,
  flag,
  headerName,
  oneOf,
  optionalSection,
  secretRef,
  section,
  size,
  wholeNumber,
} from '../parse/values.js';

const aStore = expected('memory, a redis:// URL, or a secret that holds one');

export const cacheStore = section({
  store: z
    .union(
      [z.string().regex(/^(memory$|rediss?:\/\/)/, 'must be memory, or a redis:// or rediss:// URL'), secretRef],
      aStore,
    )
    .default('memory')
    .describe('Where replies are kept: memory; a redis:// URL; or a secret that holds such a URL.'),
  maxSize: size(2 ** 16)
    .prefault('64MiB')
    .describe('The memory that they may take.'),
});

export const routeCache = optionalSection({
  strategy: oneOf('http', 'cache-first', 'network-first', 'stale-while-revalidate')
    .default('http')
    .describe('When a kept reply is used.'),
  ttl: duration(0, 365 * UNIT_MS.d)
    .optional()
    .describe('How long a reply is fresh. With http, the most that is guessed for one that does not say.'),
  maxStale: duration(0, 365 * UNIT_MS.d)
    .prefault('1h')
    .describe('How long it is kept after that.'),
  networkTimeout: duration(1, UNIT_MS.h).optional().describe('For network-first: when to answer from the cache.'),
  maxBody: size(16).prefault('1MiB').describe('The largest reply that is kept.'),
  vary: z.array(headerName).max(20).default([]).describe('Further request headers that a reply depends on.'),
  ignoreCookies: z.array(cookieName).max(100).default([]).describe('Cookies that say nothing about who a user is.'),
  shared: flag.default(false).describe('Users get the same replies, whatever their credentials.'),
  duringRelease: wholeNumber(0, 1e6)
    .default(50)
    .describe('Requests a second that each side is sent during a release although the cache could answer.'),
}).superRefine((cache, context) => {
  const fail = failIn(context);
  const isNetworkFirst = cache?.strategy === 'network-first';
  if (cache?.networkTimeout && !isNetworkFirst) fail('needs strategy: network-first', 'networkTimeout');
  if (cache?.ttl && isNetworkFirst)
    fail('has no use with network-first; maxStale says how long a reply is kept', 'ttl');
});
export type CacheSettings = NonNullable<z.output<typeof routeCache>>;
