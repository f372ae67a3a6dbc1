// The answers to /counts and /copies.
import type { RouteCounts } from '../../spec/admin-api/routes.js';
import type { Crew } from '../cluster/worker-pool.js';
import type { Plane } from '../data-plane.js';
import type { Route } from '../routing/route.js';
import { Windows } from './cursors.js';
import { mergeCounts } from './merge.js';

type Kind = 'counts' | 'copies';

const windowsByRoute = new WeakMap<Route, Record<Kind, Windows>>();

/** The counts of all processes. With a cursor, they have the parts by endpoint and by instance since that. */
export async function readCounts(
  { plane, crew, route }: { plane: Plane; crew: Crew; route: Route },
  kind: Kind,
  cursor: string | undefined,
): Promise<RouteCounts | undefined> {
  const [{ name }, withParts] = [route.config, cursor !== undefined];
  const own = plane[kind](name, withParts);
  if (!own) return undefined;
  const others = await crew.ask(kind, name, withParts);
  const whole = mergeCounts(own, others);
  if (cursor === undefined || !own.parts) return whole;

  const windows = windowsByRoute.get(route) ?? { counts: new Windows(), copies: new Windows() };
  windowsByRoute.set(route, windows);
  const unread = [own, ...others].flatMap(({ parts }) => parts ?? []);
  return {
    ...whole,
    ...windows[kind].read(own.series, unread, cursor, route.record?.candidate?.endpoints?.patterns ?? []),
  };
}
