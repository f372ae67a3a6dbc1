// Serves the status URL of a queued write.

import { WRITE_ID } from '../../redeliver/write.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Exchange } from '../downstream/exchange.js';
import { localError } from '../proxy/reply-sink.js';
import type { Route } from '../routing/route.js';

export const JSON_HEADERS = ['Content-Type', 'application/json', 'Cache-Control', 'no-store'];

/**
 * Returns the prefix of a route's status URLs. By default it is under the route's own path prefix, so that whatever
 * sends the route's requests to this gateway sends these too.
 */
export function statusPathOf({ name, match, sync }: RouteConfig): string {
  const base = sync?.statusPath ?? `${match.pathPrefix?.replace(/\/+$/, '') ?? ''}/.slipway/writes/${name}`;
  return `${base.replace(/\/+$/, '')}/`;
}

async function replyWithStatus(route: Route, exchange: Exchange, id: string): Promise<void> {
  const found = WRITE_ID.test(id) ? await route.shared.writeStatus(route.config.name, id) : 'unknown';
  if (found === 'unknown') return exchange.fail(localError(404, 'No such write is known.'));
  if (found === 'away') return exchange.fail(localError(503, 'The status cannot be read now.', 1000));
  // The reason is left out: it may name what is behind the gateway.
  const { state, status, acceptedAt } = found;
  exchange.setSource('gateway');
  exchange.replyWithText(200, JSON.stringify({ id, state, status, acceptedAt }), ...JSON_HEADERS);
}

/** Answers the request if it asks for the status of a queued write, and returns whether it did. */
export function serveWriteStatus(routes: Route[], exchange: Exchange): boolean {
  if (exchange.method !== 'GET' && exchange.method !== 'HEAD') return false;
  for (const route of routes) {
    const prefix = statusPathOf(route.config);
    if (!exchange.path.startsWith(prefix)) continue;
    exchange.route = route;
    void replyWithStatus(route, exchange, exchange.path.slice(prefix.length));
    return true;
  }
  return false;
}
