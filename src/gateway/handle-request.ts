// Start here: this file is the path of a request through the gateway, with its steps in order.
//
//   downstream/listener.ts accepts a connection, and hands it to the server for HTTP/1 or HTTP/2. That wraps each
//   request in an Exchange, with `openExchange`. From here on, the path is the same for both protocols.
//
//   1. handleRequest    prepares the headers to forward.
//   2. matchRoute       finds the first route that matches (routing/match.ts).
//   3. applyLimits      checks the body's size, the deadline and the rate limit, and asks the auth service (auth/).
//   4. forward          edits the headers (edits/), picks a side (routing/assignment.ts), and passes the request to one of:
//        RouteCache       for a read on a route with a cache (cache/cache.ts). A miss goes on to step 5.
//        QueueableWrite   for a write on a route with `sync` (redeliver/queueable-write.ts). It goes on to step 5, and
//                         queues the write if the upstream is down.
//        UpstreamCall     for anything else, which is step 5.
//   5. UpstreamCall     applies retry, breaker and bulkhead, and picks an instance (proxy/upstream-call.ts).
//   6. Attempt          sends the request to that instance (proxy/attempt.ts, over http-client/). It starts any copies
//                       for a shadow (mirror/), and counts the result for the gate (metrics/request-stats.ts).
//
// The reply streams back through a chain of ReplySinks (proxy/reply-sink.ts). Each can pass it on or replace it, and
// those in brackets are there only if the route and the request call for them:
//
//   Attempt → UpstreamCall → [CacheFill or QueueableWrite] → [Fallback] → [Invalidation] → Exchange → the client
//
// The path uses callbacks, and creates no promise unless a policy, the cache or the queue has to be asked, because it
// runs for every request. server.ts shows how the gateway is put together, and how releases change its routes.
import { setTimeout as sleep } from 'node:timers/promises';
import { isSpent, readDeadline } from '../resilience/deadline/header.js';
import type { RouteConfig } from '../spec/gateway/config.js';
import type { Policy } from '../spec/gateway/policies.js';
import { SAFE_METHODS } from '../spec/service/mirror.js';
import { Invalidation } from './cache/invalidation.js';
import { rateLimitAddress } from './downstream/addresses.js';
import type { ClientConnection } from './downstream/client-connections.js';
import type { ClientStream } from './downstream/client-stream.js';
import { Exchange } from './downstream/exchange.js';
import { forwardedHeaders } from './downstream/forwarded-headers.js';
import { serveHealth } from './downstream/health-path.js';
import { hasMethodIn } from './downstream/methods.js';
import { requestKey, shortHash } from './downstream/request-key.js';
import type { ServerContext } from './downstream/server-context.js';
import { graphqlOperationOf } from './graphql/operation.js';
import { timeoutOf } from './grpc/call.js';
import { getHeader, signsInConnection } from './http-client/headers.js';
import { ConnectionAffinity } from './proxy/connection-affinity.js';
import { Fallback } from './proxy/fallback.js';
import { localError, type ReplySink } from './proxy/reply-sink.js';
import { UpstreamCall } from './proxy/upstream-call.js';
import { QueueableWrite } from './redeliver/queueable-write.js';
import { serveWriteStatus } from './redeliver/status.js';
import type { Route } from './routing/route.js';

const IDEMPOTENT_METHODS = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'];
/** How much of a body is buffered so that it can be sent again, unless the retry policy says otherwise. */
const DEFAULT_REPLAY_BYTES = 64 * 1024;

type RateLimitSettings = NonNullable<Policy['rateLimit']>;

export function openExchange(context: ServerContext, stream: ClientStream, client: ClientConnection): Exchange {
  // An absolute URL is cut down to its path, so that the route alone decides where a request goes.
  const { url } = stream;
  const target = url[0] === '/' ? url : url.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  return new Exchange(context, stream, client, target);
}

/** Step 1. */
export function handleRequest(context: ServerContext, exchange: Exchange): void {
  if (exchange.finished) return;
  const headers = forwardedHeaders(exchange.stream, exchange.client);
  if (!headers) {
    exchange.fail(localError(400, 'The request cannot be forwarded.'));
    return;
  }
  // TE is hop-by-hop, but gRPC's servers require it as proof that every proxy passes trailers on.
  if (exchange.isGrpc) headers.push('te', 'trailers');
  exchange.headers = headers;
  matchRoute(context, exchange);
}

/** Step 2. The health path and the status URL of a queued write belong to the gateway, and come before any route. */
function matchRoute(context: ServerContext, exchange: Exchange): void {
  if (context.healthPath !== undefined && serveHealth(context, exchange)) return;
  if (context.queueingRoutes.length > 0 && serveWriteStatus(context.queueingRoutes, exchange)) return;
  const route = context.findRoute(exchange);
  if (!route) exchange.fail(localError(404, 'No route matches this request.'));
  else if (context.hasAmbiguousPath(exchange, route))
    exchange.fail(localError(400, 'The path can be read in more than one way.'));
  else applyLimits(context, route, exchange);
}

/** Step 3. Refuses a request that breaks one of the route's limits, and forwards any other. */
function applyLimits(context: ServerContext, route: Route, exchange: Exchange): void {
  const { config, policy } = route;
  const { incoming } = exchange;
  exchange.route = route;
  exchange.edits = route.edits;
  exchange.idempotent =
    hasMethodIn(policy.retry?.methods ?? IDEMPOTENT_METHODS, incoming) || Boolean(incoming.headers['idempotency-key']);
  if (!acceptBody(context, route, exchange)) return;
  exchange.operation ??= graphqlOperationOf(exchange, exchange.headers, config.graphql);
  const allowedMs = config.deadline || exchange.isGrpc ? setDeadline(exchange, config.deadline) : Infinity;
  if (isSpent(allowedMs)) refuseAsExpired(route, exchange);
  else if (policy.rateLimit || route.auth) context.catchErrors(exchange, admitThenForward(context, route, exchange));
  else forward(context, route, exchange);
}

/** Prepares to stream the request's body, if it has one. Returns false if the request was refused for its body. */
function acceptBody(context: ServerContext, { config, policy }: Route, exchange: Exchange): boolean {
  if (!exchange.stream.hasBody) return true;
  const { 'content-length': length = '0', 'transfer-encoding': coding } = exchange.incoming.headers;
  const maxBytes = config.bodySize ?? context.limits.bodySize ?? Infinity;
  const bytesForRetry = exchange.idempotent ? (policy.retry?.maxBody ?? DEFAULT_REPLAY_BYTES) : 0;
  exchange.expectBody(Math.max(bytesForRetry, config.sync?.maxBody ?? 0), maxBytes);
  if (Number(length) > maxBytes) exchange.exceedLimit('bodySize');
  else if (coding !== undefined && coding.toLowerCase() !== 'chunked')
    exchange.fail(localError(501, 'The transfer coding is not supported.'));
  return !exchange.finished;
}

/**
 * Sets the request's deadline from the client's header and the route's limit, and returns the time that it allows. A
 * gRPC call has its own header for that, which counts on any route.
 */
function setDeadline(exchange: Exchange, settings: RouteConfig['deadline']): number {
  const { incoming, isGrpc } = exchange;
  const { header, limit = Infinity, reserve = 0 } = settings ?? {};
  const fromHeader = header === undefined ? undefined : readDeadline(header, incoming.headers[header]);
  const requestedMs = Math.min(fromHeader ?? Infinity, isGrpc ? timeoutOf(incoming) : Infinity);
  const allowedMs = Math.min(requestedMs, limit) - reserve;
  exchange.deadlineAt = exchange.startedAt + allowedMs;
  exchange.hasClientDeadline = requestedMs < limit;
  return allowedMs;
}

function refuseAsExpired(route: Route, exchange: Exchange): void {
  route.stats.deadlineRefusals++;
  exchange.fail(localError(504, 'The deadline of this request has passed.'));
}

/** The rate limit comes first, so that it shields the auth service too, unless it goes by a header that the service gives. */
async function admitThenForward(context: ServerContext, route: Route, exchange: Exchange): Promise<void> {
  const { auth } = route;
  const { rateLimit } = route.policy;
  const key = rateLimit?.key;
  const authComesFirst = typeof key === 'object' && 'header' in key && auth?.gives(key.header);
  if (auth && authComesFirst) await auth.check(exchange);
  if (rateLimit && !exchange.finished) await applyRateLimit(context, route, exchange, rateLimit);
  if (auth && !authComesFirst && !exchange.finished) await auth.check(exchange);
  exchange.skipsCache = route.auth !== auth || route.edits !== exchange.edits;
  if (!exchange.finished) forward(context, route, exchange);
}

async function applyRateLimit(
  context: ServerContext,
  route: Route,
  exchange: Exchange,
  settings: RateLimitSettings,
): Promise<void> {
  const key = rateLimitKey(context, exchange, settings);
  // The key is always hashed, since a slice of a header would keep the request's whole head in memory.
  const turn = await route.shared.takeRateLimit(route.config.name, key && shortHash(key));
  if ('retryAfter' in turn) {
    route.stats.refusals.add('rate-limit');
    exchange.fail(localError(429, 'Too many requests.', turn.retryAfter));
    return;
  }
  if (performance.now() + turn.wait >= exchange.deadlineAt) {
    refuseAsExpired(route, exchange);
    return;
  }
  if (turn.wait > 0) await sleep(Math.ceil(turn.wait));
}

function rateLimitKey(context: ServerContext, exchange: Exchange, { key = 'route' }: RateLimitSettings): string {
  if (key === 'route') return '';
  return key === 'ip' ? rateLimitAddress(context.clientAddressOf(exchange)) : requestKey(exchange, key);
}

/** Step 4. Picks a side, builds the chain that the reply comes back through, and sends the request on its way. */
function forward(context: ServerContext, route: Route, exchange: Exchange): void {
  const { config, policy, cache } = route;
  const { incoming, edits } = exchange;
  if (edits?.request) exchange.headers = edits.request.apply(exchange.headers);
  const affinity = affinityOf(exchange, route);
  exchange.affinity = affinity;
  const { toCandidate, cookie } = affinity ? affinity.assign(route, incoming) : route.assign(incoming);
  const side = toCandidate ? route.candidate : route.stable;
  exchange.side = side;
  exchange.stickyCookie = cookie;

  let sink: ReplySink = exchange;
  if (context.caches.length > 0 && !exchange.isGrpc && !hasMethodIn(SAFE_METHODS, incoming))
    sink = new Invalidation(context.caches, exchange);
  if (policy.fallback) sink = new Fallback(route, policy.fallback, exchange, sink);

  // The headers of a signed-in connection do not say who the user is, so its requests are neither cached nor queued.
  if (!affinity && cache?.handles(exchange) && !exchange.skipsCache) {
    context.catchErrors(exchange, cache.serve(exchange, side, sink));
  } else if (!affinity && !exchange.isGrpc && config.sync?.methods.includes(exchange.method)) {
    context.catchErrors(exchange, new QueueableWrite(route, config.sync, exchange, sink).run(side));
  } else {
    new UpstreamCall(route, exchange, exchange.headers, side, sink).run();
  }
}

/** Returns the affinity of the request's connection, if its client has begun to sign in on this route. */
function affinityOf({ client, headers }: Exchange, route: Route): ConnectionAffinity | undefined {
  if (signsInConnection(getHeader(headers, 'authorization'))) {
    client.affinity ??= new ConnectionAffinity();
    client.affinity.routes.add(route);
  }
  return client.affinity?.routes.has(route) ? client.affinity : undefined;
}
