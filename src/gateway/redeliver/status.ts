import { WRITE_ID } from '../../redeliver/write.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Visit } from '../downstream/exchange.js';
import { declined } from '../proxy/upstream-request.js';
import type { Route } from '../routing/route.js';

export const JSON_LINES = ['Content-Type', 'application/json', 'Cache-Control', 'no-store'];

/** By default under the route's own prefix, so that whatever sends the route here sends this too. */
export function statusPathOf({ name, match, sync }: RouteConfig): string {
  const base = sync?.statusPath ?? `${match.pathPrefix?.replace(/\/+$/, '') ?? ''}/.slipway/writes/${name}`;
  return `${base.replace(/\/+$/, '')}/`;
}

async function answer(route: Route, visit: Visit, id: string): Promise<void> {
  const found = WRITE_ID.test(id) ? await route.hub.statusOf(route.config.name, id) : 'unknown';
  if (found === 'unknown') return visit.fail(declined(404, 'No such write is known.'));
  if (found === 'away') return visit.fail(declined(503, 'The status cannot be read now.', 1000));
  // The reason is left out: it may name what is behind the gateway.
  const { state, status, acceptedAt } = found;
  visit.comesFrom('gateway');
  visit.answerPlainly(200, JSON.stringify({ id, state, status, acceptedAt }), ...JSON_LINES);
}

/** Answers the request if it asks what became of a write, and says whether it did. */
export function tellStatus(routes: Route[], visit: Visit): boolean {
  if (visit.method !== 'GET' && visit.method !== 'HEAD') return false;
  for (const route of routes) {
    const prefix = statusPathOf(route.config);
    if (!visit.path.startsWith(prefix)) continue;
    visit.route = route;
    void answer(route, visit, visit.path.slice(prefix.length));
    return true;
  }
  return false;
}
