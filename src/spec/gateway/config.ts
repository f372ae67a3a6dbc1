import { z } from 'zod';
import { MAX_ENDPOINTS } from '../../common/endpoints.js';
import { UNIT_MS } from '../../common/format.js';
import { serviceOfHealthPath } from '../../common/grpc-health.js';
import { type Address, isLoopback } from '../../common/node/address.js';
import { DEADLINE_HEADER } from '../../resilience/deadline/header.js';
import {
  duration,
  expected,
  failIn,
  flag,
  identifier,
  methods,
  oneOf,
  optionalSection,
  origin,
  secretRef,
  section,
  size,
  uniqueNames,
  urlPath,
  wholeNumber,
} from '../parse/values.js';
import { endpointPatterns } from '../service/gate.js';
import { healthKeys, withHealthPath } from '../service/health.js';
import { standingMirrors } from '../service/mirror.js';
import { cacheStore, routeCache } from './cache.js';
import { limits, listenerTls, trustedProxies, upstreamTls } from './connections.js';
import { auth, headerEdits, headerKey, rewrite, trafficHealth } from './edits.js';
import { checkPolicies, namedPolicies, routePolicy } from './policies.js';
import { sync } from './sync.js';

const DEFAULT_TIMEOUT_MS = 60_000;

const anAddress = expected('HOST:PORT, such as 127.0.0.1:8080');
export const address = z
  .string(anAddress)
  .regex(/^(?:[\w.-]+|\[[\da-fA-F:.]+\]):\d{1,5}$/, anAddress)
  .transform((text): Address => {
    const colon = text.lastIndexOf(':');
    return { host: text.slice(0, colon).replace(/[[\]]/g, ''), port: Number(text.slice(colon + 1)) };
  })
  .refine(({ port }) => port <= 65535, 'must have a port of at most 65535');

const headerCondition = z.union(
  [z.string(), z.strictObject({ present: flag.describe('Whether the header must be there, or must not.') })],
  expected('text in quotes, or { present: true } or { present: false }'),
);

const match = z.strictObject({
  host: z
    .string()
    .regex(/^(?:\*\.)?[\w.-]+$/, expected('a host name without a port, such as shop.test or *.shop.test'))
    .toLowerCase()
    .optional()
    .describe('The Host header without its port. A leading *. matches any subdomain.'),
  path: urlPath.optional().describe('The whole path.'),
  pathPrefix: urlPath.optional().describe('Leading path segments: /api matches /api/x, but not /apix.'),
  methods: methods.optional().describe('Any one of these.'),
  headers: z
    .record(z.string().regex(/^[\w-]+$/), headerCondition)
    .optional()
    .describe('Headers that must all have exactly these values, or be present or absent.'),
});

const weighted = z.strictObject({
  url: origin.describe('The instance.'),
  weight: wholeNumber(1, 1000).default(1).describe('Its turns, beside those of the others.'),
});
const instance = z.union([origin, weighted], expected('a URL, or a mapping with url and weight'));

/** A pool lists one or more instances. It is parsed to a record from each instance's URL to its weight. */
const pool = z
  .union(
    [z.array(instance).min(1, 'needs at least one URL').max(64, 'may have 64 URLs at most'), origin],
    expected('a URL or a list of URLs'),
  )
  .transform(
    (listed): Record<string, number> =>
      Object.fromEntries([listed].flat().map((one) => (typeof one === 'string' ? [one, 1] : [one.url, one.weight]))),
  );

const health = optionalSection({
  ...healthKeys,
  interval: duration(50, UNIT_MS.h).prefault('2s').describe('How often each instance is checked.'),
  timeout: duration(10, UNIT_MS.m).prefault('2s').describe('How long a check may take.'),
  unhealthyAfter: wholeNumber(1, 100).default(2).describe('Failed checks in a row that take an instance out.'),
  healthyAfter: wholeNumber(1, 100).default(2).describe('Good checks in a row that bring it back.'),
}).transform((settings, context) => settings && withHealthPath(settings, context));

const deadline = optionalSection({
  header: z
    .string()
    .regex(
      /^[\w-]*(timeout|deadline|budget)[\w-]*$/i,
      expected('a header with timeout, deadline or budget in its name'),
    )
    .toLowerCase()
    .default(DEADLINE_HEADER)
    .describe('Carries the time that is left.'),
  limit: duration(1, UNIT_MS.d)
    .optional()
    .describe('The time of a request that brings none, and the most that any gets.'),
  reserve: duration(0, UNIT_MS.m).prefault('0s').describe('Kept back for the way home.'),
});

const endpoints = section({
  limit: wholeNumber(0, MAX_ENDPOINTS)
    .default(100)
    .describe('The most endpoints that get a name. 0 turns off the counts by endpoint and by instance.'),
  templates: endpointPatterns.default([]).describe('Templates such as /users/{name}, where they cannot be guessed.'),
});

const aGraphqlPath = expected('a path such as /query or /shops/{name}/api');
const graphqlPaths = z
  .array(z.string(aGraphqlPath).regex(/^\/[\w./{}:~@-]{0,99}$/, aGraphqlPath), expected('a list of paths'))
  .max(20, 'may have 20 paths at most');

const graphql = z
  .union(
    [flag, z.strictObject({ paths: graphqlPaths.default([]).describe('Paths beside those that end in /graphql.') })],
    expected('true, false or a mapping with paths'),
  )
  .transform((value) => (value === true ? { paths: [] } : value))
  .prefault(true);

const route = z
  .strictObject(
    {
      name: identifier.describe('What a spec calls the route.'),
      match: match.default({}).describe('Which requests the route takes. All of them, if left out.'),
      priority: wholeNumber(-1000, 1000).default(0).describe('A route with a higher one is tried first.'),
      upstream: pool.describe('The instances of stable, until a release promotes others.'),
      backup: pool.optional().describe('Instances that take over while none of stable is healthy.'),
      protocol: oneOf('http1', 'http2').default('http1').describe('What the upstreams speak. gRPC needs http2.'),
      health: health.describe('Checks that take a failing instance out of rotation.'),
      deadline: deadline.describe('Passes on the time that a request has left, and refuses one with none.'),
      timeout: duration(1000, UNIT_MS.d)
        .optional()
        .describe(
          "How long an upstream may take to start its reply. The default is 60s, or a gRPC call's own deadline.",
        ),
      stallTimeout: duration(10, UNIT_MS.d).optional().describe('How long an upstream may pause within its reply.'),
      bodySize: size(2 ** 20)
        .optional()
        .describe('The largest request body, in place of the one under limits.'),
      tls: upstreamTls.describe('How https:// upstreams are trusted, and what the gateway shows them.'),
      auth: auth.describe('An outside service that must allow each request first.'),
      rewrite: rewrite.describe('Changes the start of the path that upstreams get.'),
      requestHeaders: headerEdits.describe('Changes the headers that upstreams get.'),
      replyHeaders: headerEdits.describe('Changes the headers that clients get.'),
      policy: routePolicy.describe('The name of a policy, or settings that may extend one.'),
      cache: routeCache.describe('Keeps replies, and answers from them.'),
      sync: sync.describe('Accepts writes that cannot reach the upstream, and delivers them later.'),
      endpoints: endpoints.describe('How requests are counted by endpoint while a release holds the route.'),
      graphql: graphql.describe(
        'Where GraphQL is served, so that each operation is an endpoint. false turns that off.',
      ),
      sample: flag.default(true).describe('Keeps some recent safe requests in memory, for a release to replay.'),
      descriptorSet: z
        .string(expected('the path of a file'))
        .min(1, 'must not be empty')
        .optional()
        .describe("A file with the service's protobuf schema, which a mirror reads in place of gRPC's reflection."),
      mirror: standingMirrors.optional().describe('Where copies of the requests go: one shadow, or a list of them.'),
    },
    expected('a mapping with name and upstream'),
  )
  .superRefine(
    ({ upstream, backup, health: checks, deadline: time, protocol, ...rest }, context) => {
      const fail = failIn(context);
      const both = Object.keys(backup ?? {}).find((url) => url in upstream);
      if (backup && !checks) fail('needs a health section, which is what notices that stable has failed', 'backup');
      if (protocol !== 'http2' && serviceOfHealthPath(checks?.path ?? '') !== undefined)
        fail('needs protocol: http2 on the route', 'health', 'grpc');
      if (both) fail(`has ${both}, which is in upstream too`, 'backup');
      if (time?.limit && time.reserve >= time.limit) fail('leaves nothing of the limit', 'deadline', 'reserve');
      if (rest.auth && rest.cache?.shared)
        fail("cannot be true beside auth, since users would get each other's replies", 'cache', 'shared');
      const { set = {}, remove = [] } = rest.requestHeaders ?? {};
      const edited = [...Object.keys(set), ...remove].map(headerKey);
      const undone = rest.auth?.copyHeaders.find((name) => edited.includes(headerKey(name)));
      if (undone) fail(`has ${undone}, which requestHeaders would then change`, 'auth', 'copyHeaders');
    },
    { when: ({ issues }) => issues.length === 0 },
  )
  .transform(({ upstream, backup = {}, timeout, ...rest }) => ({
    ...rest,
    timeout: timeout ?? DEFAULT_TIMEOUT_MS,
    hasOwnTimeout: timeout !== undefined,
    upstream: Object.keys(upstream),
    backup: Object.keys(backup),
    weights: { ...upstream, ...backup },
  }));

export const gatewayConfig = z
  .strictObject(
    {
      $schema: z.string().optional(),
      listen: address.prefault('127.0.0.1:8080').describe('Where traffic arrives.'),
      admin: address.prefault('127.0.0.1:9901').describe('Where /metrics, /health and the control API are served.'),
      token: secretRef.optional().describe('The bearer token of the admin API. Required off loopback.'),
      state: z
        .union([z.string().min(1, 'must not be empty'), secretRef], expected('a file, a redis:// URL or a secret'))
        .default('.slipway/gateway.json')
        .describe('A file, relative to this config; a redis:// URL; or a secret that holds such a URL.'),
      workers: z
        .union([wholeNumber(1, 256), z.literal('auto')], expected('auto, or a whole number from 1 to 256'))
        .default(1)
        .describe('The processes that serve traffic. auto is one for each core.'),
      watch: flag.default(false).describe('Reload when this file or a certificate changes.'),
      tls: listenerTls.describe('Serve HTTPS.'),
      health: trafficHealth.describe('A path on the traffic port, for a load balancer to check.'),
      limits,
      trustedProxies: trustedProxies.describe('The addresses whose forwarding headers are believed.'),
      log: section({
        requests: oneOf('none', 'errors', 'all').default('none').describe('Which requests get a line in the log.'),
      }),
      cache: cacheStore,
      policies: namedPolicies.describe('Settings that routes inherit. The one called default is under all others.'),
      shutdownTimeout: duration(0, UNIT_MS.h).prefault('30s').describe('How long open requests may delay a shutdown.'),
      routes: z
        .array(route, expected('a list of routes'))
        .min(1, 'needs at least one route')
        .superRefine(uniqueNames)
        .describe('Tried by priority, and then in order. The first that matches takes the request.'),
    },
    expected('a mapping of keys to values'),
  )
  .superRefine(
    ({ listen, admin, token, state, policies, routes }, context) => {
      const fail = failIn(context);
      checkPolicies(policies, routes, fail);
      const isUnknown = admin.port === 0 || ['0.0.0.0', '::'].includes(admin.host);
      routes.forEach(({ sync: writes }, i) => {
        if (writes && !writes.admin && isUnknown)
          fail('is required, since admin is no address that a worker could call', 'routes', i, 'sync', 'admin');
      });
      if (!token && !isLoopback(admin.host)) fail('is not on loopback, so it needs token: { secret: NAME }', 'admin');
      if (listen.port !== 0 && listen.port === admin.port && listen.host === admin.host) {
        fail('must differ from listen', 'admin');
      }
      if (typeof state === 'string' && /^(?!rediss?:)\w+:\/\//.test(state)) {
        fail('must be a file, or a URL that starts with redis:// or rediss://', 'state');
      }
    },
    { when: ({ issues }) => issues.length === 0 },
  );

export type GatewayConfig = z.output<typeof gatewayConfig>;
export type RouteConfig = GatewayConfig['routes'][number];
