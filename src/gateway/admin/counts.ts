// Answers a route's /counts, which are of users' requests, and its /copies, which are of a release's mirror.

import type { RouteCounts } from '../../spec/admin-api/routes.js';
import type { WorkerPool } from '../cluster/worker-pool.js';
import type { DataPlane } from '../data-plane.js';
import type { Route } from '../routing/route.js';
import { CursorCounts } from './cursors.js';
import { mergeCounts } from './merge.js';

type CountsKind = 'counts' | 'copies';

const cursorsByRoute = new WeakMap<Route, Record<CountsKind, CursorCounts>>();

/**
 * Adds up the counts of all processes. With a cursor, it adds the counts by endpoint and instance since that cursor.
 */
export async function readCounts(
  { dataPlane, workers, route }: { dataPlane: DataPlane; workers: WorkerPool; route: Route },
  kind: CountsKind,
  cursor: string | undefined,
): Promise<RouteCounts | undefined> {
  const { name } = route.config;
  const withParts = cursor !== undefined;
  const own = dataPlane[kind](name, withParts);
  if (!own) return undefined;
  const others = await workers.askAll(kind, name, withParts);
  const whole = mergeCounts(own, others);
  if (cursor === undefined || !own.parts) return whole;

  const cursors = cursorsByRoute.get(route) ?? { counts: new CursorCounts(), copies: new CursorCounts() };
  cursorsByRoute.set(route, cursors);
  const unread = [own, ...others].flatMap(({ parts }) => parts ?? []);
  return {
    ...whole,
    ...cursors[kind].read(own.series, unread, cursor, route.split.record?.candidate?.endpoints?.patterns ?? []),
  };
}
