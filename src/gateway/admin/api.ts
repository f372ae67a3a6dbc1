import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, RequestListener } from 'node:http';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { isAddressedToLoopback, readJson } from '../../common/node/requests.js';
import { CURSOR_HEADER } from '../../spec/admin-api/routes.js';
import { inTime } from '../in-time.js';
import type { Helm, Reply } from './context.js';
import { healthOf, metricsOf } from './health.js';
import { ROUTE_CALLS, viewOf } from './routes.js';

const MAX_BODY_BYTES = 64 * 1024;
/** A probe of the gateway's life must not wait for a process that hangs. */
const HEALTH_MS = 500;

const ROUTE_CALL = /^(\w+) \/v1\/routes\/([^/]+)(?:(\/\w+)|(\/faults\/)([\w.-]{1,200}))?$/;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

function denial(request: IncomingMessage, token: string | undefined): Reply | undefined {
  const { headers } = request;
  if (token !== undefined) {
    const given = /^Bearer +(.*)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
    return timingSafeEqual(digest(given), digest(token))
      ? undefined
      : [401, { error: 'the token is missing or wrong' }];
  }
  if (isAddressedToLoopback(request) && !headers.origin) return undefined;
  return [403, { error: 'without a token, the admin API answers only to a loopback address, and not to web pages' }];
}

/** It is 200 whatever the state of a breaker: a gateway that is restarted for its upstream's faults helps nobody. */
async function health(helm: Helm, isTrusted: boolean): Promise<Reply> {
  if (helm.plane.front.closing) return [503, { status: 'closing' }];
  const details = isTrusted ? await inTime('a process', HEALTH_MS, healthOf(helm)).catch(() => ({})) : {};
  return [200, { status: 'ok', ...details }];
}

async function answer(request: IncomingMessage, helm: Helm): Promise<Reply> {
  const url = URL.parse(request.url ?? '', 'http://admin');
  if (!url) return [400, { error: 'the target is not a URL' }];
  const call = `${request.method === 'HEAD' ? 'GET' : request.method} ${url.pathname}`;
  const denied = denial(request, helm.token());
  if (call === 'GET /health') return health(helm, !denied);
  if (denied) return denied;
  const { plane, reloader } = helm;
  if (call === 'GET /metrics') return [200, await metricsOf(helm)];
  if (call === 'GET /v1/routes')
    return [200, { routes: await Promise.all(plane.routes.map((one) => viewOf(helm, one))) }];
  if (call === 'POST /v1/reload') return [200, await reloader.reload()];

  const [, method, name = '', part = '', group, item = ''] = ROUTE_CALL.exec(call) ?? [];
  const route = plane.route(name);
  if (name && !route) {
    const names = plane.routes.map(({ config }) => config.name).join(', ');
    return [404, { error: `there is no route "${name}"; the routes are: ${names}` }];
  }
  const handle = ROUTE_CALLS[`${method} ${group ?? part}`];
  if (!route || !handle) return [404, { error: `there is no endpoint ${call}` }];
  return handle({
    ...helm,
    route,
    name,
    item,
    query: url.searchParams,
    cursor: request.headers[CURSOR_HEADER]?.toString(),
    body: (most = MAX_BODY_BYTES) => readJson(request, most),
  });
}

export function adminListener(helm: Helm): RequestListener {
  return async (request, response) => {
    const [status, body] = await answer(request, helm).catch(
      (error: unknown): Reply => [error instanceof SlipwayError ? 400 : 503, { error: messageOf(error) }],
    );
    const isText = typeof body === 'string';
    if (status >= 400 && !request.complete) response.shouldKeepAlive = false;
    response.writeHead(status, {
      'content-type': isText ? 'text/plain; version=0.0.4' : 'application/json',
      ...(status === 401 && { 'www-authenticate': 'Bearer' }),
    });
    response.end(isText ? body : `${JSON.stringify(body)}\n`);
  };
}
