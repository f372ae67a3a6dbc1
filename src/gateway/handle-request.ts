// The way of a request: its route, the limits, its side, and then what stands between it and that side.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isSpent, readDeadline } from '../resilience/deadline/header.js';
import type { RouteConfig } from '../spec/gateway/config.js';
import type { Policy } from '../spec/gateway/policies.js';
import { SAFE_METHODS } from '../spec/service/mirror.js';
import { Invalidation } from './cache/invalidation.js';
import { subscriberOf } from './downstream/addresses.js';
import { peerOf } from './downstream/client-connections.js';
import { Visit } from './downstream/exchange.js';
import { requestHeaders } from './downstream/forwarded-headers.js';
import { digestOf, keyOf } from './downstream/request-key.js';
import type { Front } from './downstream/server-context.js';
import { hasMethodIn } from './mirror/selection.js';
import { Fallback } from './proxy/fallback.js';
import { Call } from './proxy/upstream-call.js';
import { declined, type Sink } from './proxy/upstream-request.js';
import { SyncedWrite } from './redeliver/queueable-write.js';
import { tellStatus } from './redeliver/status.js';
import type { Route } from './routing/route.js';

const IDEMPOTENT = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'];
const KEPT_BYTES = 64 * 1024;
/** Or one connection could open any number upstream. */
const MAX_PIPELINED = 64;

function timeAllowed(
  { headers }: IncomingMessage,
  { header, limit, reserve }: NonNullable<RouteConfig['deadline']>,
): number {
  return Math.min(readDeadline(header, headers[header]) ?? Infinity, limit ?? Infinity) - reserve;
}

function routeOf({ routes }: Front, { request, path }: Visit): Route | undefined {
  if (path[0] === '/') for (const route of routes) if (route.matches(request, path)) return route;
  return undefined;
}

/** A fault in one request's way must not end the process, and every other request with it. */
function attend(front: Front, visit: Visit, work: Promise<void>): void {
  work.catch((error: unknown) => front.mishap(visit, error));
}

function refuseAsSpent(route: Route, visit: Visit): void {
  route.spent++;
  visit.fail(declined(504, 'The deadline of this request has passed.'));
}

function send(front: Front, route: Route, visit: Visit): void {
  const { config, policy, cache } = route;
  const { toCandidate, cookie } = route.assign(visit.request);
  const side = toCandidate ? route.candidate : route.stable;
  visit.side = side;
  visit.cookie = cookie;
  const isWrite = front.caches.length > 0 && !hasMethodIn(SAFE_METHODS, visit.request);
  const client: Sink = isWrite ? new Invalidation(front.caches, visit) : visit;
  const sink = policy.fallback ? new Fallback(route, policy.fallback, visit, client) : client;
  if (cache?.takes(visit)) {
    attend(front, visit, cache.serve(visit, side, sink));
    return;
  }
  if (config.sync?.methods.includes(visit.method))
    attend(front, visit, new SyncedWrite(route, config.sync, visit, sink).run(side));
  else new Call(route, visit, visit.headers, side, sink).run();
}

async function sendInTurn(
  front: Front,
  route: Route,
  visit: Visit,
  { key = 'route' }: NonNullable<Policy['rateLimit']>,
): Promise<void> {
  const who = key === 'route' ? '' : key === 'ip' ? subscriberOf(front.clientOf(visit)) : keyOf(visit, key);
  // Always hashed: a slice of the request would keep all of its head in memory.
  const turn = await route.hub.takeTurn(route.config.name, who && digestOf(who));
  if ('retryAfter' in turn) {
    route.refusals.add('rate-limit');
    visit.fail(declined(429, 'Too many requests.', turn.retryAfter));
    return;
  }
  const isLate = performance.now() + turn.wait >= visit.deadlineAt;
  if (turn.wait > 0 && !isLate) await sleep(Math.ceil(turn.wait));
  if (isLate) refuseAsSpent(route, visit);
  else if (!visit.over) send(front, route, visit);
}

/** False if the request has been refused for its body. */
function expectBody(front: Front, { config, policy }: Route, visit: Visit, awaitsInvitation: boolean): boolean {
  const { 'content-length': length = '0', 'transfer-encoding': coding } = visit.request.headers;
  if (coding === undefined && (length === '0' || Number(length) === 0)) return true;
  const maxBytes = config.bodySize ?? front.limits.bodySize ?? Infinity;
  const forRetry = visit.repeatable ? (policy.retry?.maxBody ?? KEPT_BYTES) : 0;
  visit.expectBody(Math.max(forRetry, config.sync?.maxBody ?? 0), maxBytes, awaitsInvitation);
  if (Number(length) > maxBytes) visit.breach('bodySize');
  else if (coding !== undefined && coding.toLowerCase() !== 'chunked')
    visit.fail(declined(501, 'The transfer coding is not supported.'));
  return !visit.over;
}

function admit(front: Front, route: Route, visit: Visit, awaitsInvitation: boolean): void {
  const { config, policy } = route;
  const { request } = visit;
  visit.route = route;
  visit.repeatable =
    hasMethodIn(policy.retry?.methods ?? IDEMPOTENT, request) || Boolean(request.headers['idempotency-key']);
  if (!expectBody(front, route, visit, awaitsInvitation)) return;
  const allowedMs = config.deadline ? timeAllowed(request, config.deadline) : Infinity;
  visit.deadlineAt = visit.startedAt + allowedMs;
  visit.hurried = allowedMs < (config.deadline?.limit ?? Infinity) - (config.deadline?.reserve ?? 0);
  if (isSpent(allowedMs)) refuseAsSpent(route, visit);
  else if (policy.rateLimit) attend(front, visit, sendInTurn(front, route, visit, policy.rateLimit));
  else send(front, route, visit);
}

function begin(front: Front, visit: Visit, awaitsInvitation: boolean): void {
  if (visit.over || (front.syncing.length > 0 && tellStatus(front.syncing, visit))) return;
  const route = routeOf(front, visit);
  if (route) admit(front, route, visit, awaitsInvitation);
  else visit.fail(declined(404, 'No route matches this request.'));
}

export function dispatch(
  front: Front,
  request: IncomingMessage,
  response: ServerResponse,
  awaitsInvitation = false,
): void {
  // An absolute target is cut to its path: the route alone decides where a request goes.
  const url = request.url ?? '';
  const target = url[0] === '/' ? url : url.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  const peer = peerOf(request.socket);
  const visit = new Visit(front, request, response, peer, target);
  const headers = requestHeaders(request, peer);
  if (peer.guests.size > MAX_PIPELINED) {
    front.peers.limited.add('pipelining');
    visit.fail(declined(503, 'The connection has too many requests open.'));
  } else if (!headers) visit.fail(declined(400, 'The request cannot be forwarded.'));
  else {
    visit.headers = headers;
    if (peer.mustWait()) peer.hold(() => begin(front, visit, awaitsInvitation));
    else begin(front, visit, awaitsInvitation);
  }
}
