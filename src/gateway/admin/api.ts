// The admin API's entry: it authorizes a request, and passes it to its handler.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, RequestListener } from 'node:http';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { isAddressedToLoopback, readJson } from '../../common/node/requests.js';
import { withTimeout } from '../../common/timeout.js';
import { CURSOR_HEADER } from '../../spec/admin-api/routes.js';
import type { AdminContext, AdminReply } from './context.js';
import { healthDetails } from './health.js';
import { metricsText } from './metrics.js';
import { describeRoute, ROUTE_HANDLERS } from './routes.js';

const MAX_BODY_BYTES = 64 * 1024;
/** A liveness probe must not wait for a worker process that hangs. */
const HEALTH_TIMEOUT_MS = 500;

/** Matches `METHOD /v1/routes/NAME`, followed by nothing, by `/PART`, or by `/faults/FAULT`. */
const ROUTE_PATTERN = /^(\w+) \/v1\/routes\/([^/]+)(?:(\/\w+)|(\/faults\/)([\w.-]{1,200}))?$/;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Returns the reply that refuses a request, or undefined if the request is authorized. */
function checkAccess(request: IncomingMessage, token: string | undefined): AdminReply | undefined {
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

/** Answers 200 whatever the state of the breakers, since restarting a gateway does not mend its upstream. */
async function health(context: AdminContext, isAuthorized: boolean): Promise<AdminReply> {
  if (context.dataPlane.serverContext.closing) return [503, { status: 'closing' }];
  const details = isAuthorized
    ? await withTimeout(HEALTH_TIMEOUT_MS, () => healthDetails(context)).catch(() => ({}))
    : {};
  return [200, { status: 'ok', ...details }];
}

async function answer(request: IncomingMessage, context: AdminContext): Promise<AdminReply> {
  const url = URL.parse(request.url ?? '', 'http://admin');
  if (!url) return [400, { error: 'the target is not a URL' }];
  const call = `${request.method === 'HEAD' ? 'GET' : request.method} ${url.pathname}`;
  const denied = checkAccess(request, context.token());
  if (call === 'GET /health') return health(context, !denied);
  if (denied) return denied;
  const { dataPlane, reloader } = context;
  if (call === 'GET /metrics') return [200, await metricsText(context)];
  if (call === 'GET /v1/routes')
    return [200, { routes: await Promise.all(dataPlane.routes.map((one) => describeRoute(context, one))) }];
  if (call === 'POST /v1/reload') return [200, await reloader.reload()];

  const [, method, name = '', part = '', group, faultName = ''] = ROUTE_PATTERN.exec(call) ?? [];
  const route = dataPlane.route(name);
  if (name && !route) {
    const names = dataPlane.routes.map(({ config }) => config.name).join(', ');
    return [404, { error: `there is no route "${name}"; the routes are: ${names}` }];
  }
  const handle = ROUTE_HANDLERS[`${method} ${group ?? part}`];
  if (!route || !handle) return [404, { error: `there is no endpoint ${call}` }];
  return handle({
    ...context,
    route,
    name,
    faultName,
    query: url.searchParams,
    cursor: request.headers[CURSOR_HEADER]?.toString(),
    body: (maxBytes = MAX_BODY_BYTES) => readJson(request, maxBytes),
  });
}

export function adminListener(context: AdminContext): RequestListener {
  return async (request, response) => {
    const [status, body] = await answer(request, context).catch(
      (error: unknown): AdminReply => [error instanceof SlipwayError ? 400 : 503, { error: messageOf(error) }],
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
