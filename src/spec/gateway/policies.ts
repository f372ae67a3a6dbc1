// Resilience policies as a gateway config states them. A key that is left out is inherited, so the defaults are in
// src/resilience and not here.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import {
  cookieName,
  duration,
  expected,
  flag,
  headerName,
  identifier,
  methods,
  named,
  oneOf,
  origins,
  share,
  size,
  wholeNumber,
} from '../parse/values.js';
import { statuses } from '../service/gate.js';

const MAX_INHERITANCE = 8;
const time = (least = 1) => duration(least, UNIT_MS.d);
const count = (least = 1) => wholeNumber(least, 1e6);

/**
 * Returns the schema of a section, such as `retry`, that is on whenever its key is present, even with no settings. The
 * value `false` turns off a section that would be inherited.
 */
function switchable<Shape extends z.ZodRawShape>(shape: Shape) {
  const settings = z.strictObject(shape).partial();
  const either = z.union([settings, z.literal(false)], expected('a mapping of keys to values, or false'));
  return z.preprocess((value) => (value === null || value === true ? {} : value), either).optional();
}

/** Returns the schema of a setting that groups requests: by one of `words`, by a header, or by a cookie. */
export const keyedBy = <const Words extends readonly [string, ...string[]]>(...words: Words) =>
  z.union(
    [z.enum(words), z.strictObject({ header: headerName }), z.strictObject({ cookie: cookieName })],
    expected(`${words.join(', ')}, { header: NAME } or { cookie: NAME }`),
  );

export const breakerMode = oneOf('auto', 'forced-open', 'disabled', 'metrics-only');

const aWindow = expected('a number of calls, or whole seconds such as 30s');
const breaker = switchable({
  window: z
    .union(
      [
        wholeNumber(1, 100_000).transform((calls) => ({ calls })),
        z
          .string()
          .pipe(duration(1000, UNIT_MS.h) as z.ZodType<number, string>)
          .refine((ms) => ms % 1000 === 0, 'must be whole seconds')
          .transform((ms) => ({ seconds: ms / 1000 })),
      ],
      aWindow,
    )
    .describe('The latest calls, or the calls of the latest seconds.'),
  minimumCalls: count().describe('With fewer in the window, there is no rate.'),
  failureRate: share().describe('It opens when this share of calls fail.'),
  slowCallRate: share().describe('It opens when this share of calls are slow.'),
  slowCall: time().describe('A call is slow if its reply starts later than this.'),
  openFor: time().describe('How long it refuses all calls.'),
  maxOpenFor: time().describe('The wait doubles up to this, each time that the probes fail.'),
  halfOpenCalls: count().describe('The probes that decide whether it closes.'),
  halfOpenFor: time().describe('How long it waits for them, once all are out.'),
  mode: breakerMode.describe('A state that it is held in.'),
  statuses: statuses.describe('The replies that are failures.'),
});

const retry = switchable({
  attempts: wholeNumber(1, 100).describe('The first is one of them.'),
  wait: time(0).describe('Before the second.'),
  multiplier: z.number(expected('a number')).min(1, 'must be 1 or more').max(100).describe('Of each later wait.'),
  maxWait: time(0).describe('The longest wait, also of one that Retry-After asks for.'),
  jitter: share(100, { zero: true }).describe('How far a wait varies, either way.'),
  budget: share(10_000, { zero: true }).describe('Retries, as a share of the requests of the last ten seconds.'),
  spare: count(0).describe('Retries in ten seconds, on top of the budget.'),
  statuses: statuses.describe('The replies that are tried again.'),
  methods: methods.describe('The requests that are safe to repeat without an Idempotency-Key.'),
  maxBody: size(16).describe('The largest body that is kept for another attempt.'),
});

const rateLimit = switchable({
  limit: wholeNumber(1, 1e9).describe('Requests in each cycle.'),
  per: time().describe('The cycle.'),
  wait: duration(0, UNIT_MS.m).describe('How long a request may wait for a later cycle.'),
  key: keyedBy('route', 'ip').describe('What has a limit of its own.'),
  maxKeys: count().describe('Further keys share one limit.'),
});

const bulkhead = switchable({
  limit: count().describe('Requests that each side has open at once.'),
  wait: duration(0, UNIT_MS.h).describe('How long a request may wait for a place.'),
  maxWaiting: count(0).describe('How many may.'),
});

const FRAMING = /^(connection|content-length|transfer-encoding|keep-alive|upgrade|trailer)$/i;
const fixedReply = z.strictObject(
  {
    status: wholeNumber(200, 599).default(200).describe('Its status.'),
    headers: z
      .record(
        z.string().refine((name) => /^[\w-]+$/.test(name) && !FRAMING.test(name), 'is not a header that can be set'),
        z.string(expected('text in quotes')).regex(/^[\x20-\x7e]*$/, 'must be printable ASCII'),
      )
      .default({})
      .describe('Its headers.'),
    body: z.string(expected('text')).default('').describe('Its body.'),
  },
  expected('a mapping with status, headers and body'),
);

const fallback = switchable({
  statuses: statuses.describe('The replies that are replaced.'),
  cache: flag.describe("Answer from the route's cache, even if that is stale."),
  upstream: origins.describe('Or else ask one of these.'),
  reply: fixedReply.describe('Or else give this.'),
});

const policy = z.strictObject(
  {
    extends: identifier.optional().describe('The policy whose settings these override.'),
    breaker: breaker.describe('Stops calling a side that is failing.'),
    retry: retry.describe('Tries again what is safe to repeat.'),
    rateLimit: rateLimit.describe('Refuses requests that come too often.'),
    bulkhead: bulkhead.describe('Limits the requests that are open at once.'),
    timeLimit: z
      .union([time(), z.literal(false)], expected('a duration such as 2s, or false'))
      .optional()
      .describe('How long each attempt may take to start its reply.'),
    fallback: fallback.describe('What a client gets in place of a failure.'),
  },
  expected('a mapping of policies to their settings'),
);
/** A policy as the config states it, without what it inherits. */
type StatedPolicy = z.output<typeof policy>;

export const namedPolicies = named(policy, 'policies', 100);

export const routePolicy = z
  .union([identifier.transform((name): StatedPolicy => ({ extends: name })), policy], expected('a name, or a mapping'))
  .default({});

/** A route's policy, with all that it inherits. */
export type Policy = { [Key in Exclude<keyof StatedPolicy, 'extends'>]?: Exclude<StatedPolicy[Key], false> };

/**
 * Returns the policies that `own` inherits from, the most general first and `own` last, or a message if the chain is
 * broken.
 */
function chainOf(policies: Record<string, StatedPolicy>, own: StatedPolicy): StatedPolicy[] | string {
  const chain = [own];
  for (let name = own.extends; name !== undefined; name = chain[0]?.extends) {
    const parent = Object.hasOwn(policies, name) ? policies[name] : undefined;
    if (!parent) return `names no policy "${name}"; there are: ${Object.keys(policies).join(', ') || 'none'}`;
    if (chain.includes(parent)) return `goes in a circle through "${name}"`;
    if (chain.unshift(parent) > MAX_INHERITANCE) return `inherits through more than ${MAX_INHERITANCE} policies`;
  }
  return chain;
}

/**
 * Merges `own` with all that it inherits, on top of the policy named `default`. The chains must have passed
 * `checkPolicies`.
 */
export function policyOf(policies: Record<string, StatedPolicy>, own: StatedPolicy): Policy {
  const chain = [...chainOf(policies, policies.default ?? {}), ...chainOf(policies, own)] as StatedPolicy[];
  const merged: Record<string, unknown> = {};
  for (const [key, value] of chain.flatMap(({ extends: _, ...settings }) => Object.entries(settings))) {
    if (value === false) delete merged[key];
    else merged[key] = typeof value === 'object' ? { ...(merged[key] as object), ...value } : value;
  }
  return merged;
}

export function checkPolicies(
  policies: Record<string, StatedPolicy>,
  routes: { policy: StatedPolicy; cache?: object }[],
  fail: (message: string, ...path: PropertyKey[]) => void,
): void {
  const broken = [
    ...Object.entries(policies).map(([name, own]) => [chainOf(policies, own), 'policies', name, 'extends'] as const),
    ...routes.map((route, i) => [chainOf(policies, route.policy), 'routes', i, 'policy'] as const),
  ].filter(([chain]) => typeof chain === 'string');
  for (const [message, ...path] of broken) fail(message as string, ...path);
  if (broken.length > 0) return;
  routes.forEach((route, i) => {
    const { rateLimit: rate, fallback: instead } = policyOf(policies, route.policy);
    const fault = (message: string): void => fail(message, 'routes', i, 'policy');
    if (rate && !rate.limit) fault('has a rateLimit with no limit');
    if (instead && !instead.cache && !instead.upstream && !instead.reply)
      fault('has a fallback with none of cache, upstream and reply');
    if (instead?.cache && !route.cache) fault('falls back on the cache, but the route has no cache section');
  });
}
