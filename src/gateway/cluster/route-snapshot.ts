// Copies a route's state from the primary process to the workers.

import type { Split } from '../../spec/admin-api/routes.js';
import type { Route } from '../routing/route.js';
import type { SplitRecord } from '../state/store.js';

/** All that another process needs, beside the config, to serve a route as the primary would. */
export interface RouteSnapshot {
  record: SplitRecord | undefined;
  /** The write that set the release's mirror, which is not part of the record. */
  mirrorWrite: Split | undefined;
  /** The origins that have failed their health checks. */
  unhealthy: string[];
}

export function takeSnapshot({ split, instances }: Route): RouteSnapshot {
  return { record: split.record, mirrorWrite: split.mirrorWrite, unhealthy: instances.unhealthyOrigins() };
}

export function applySnapshot({ split, instances }: Route, { record, mirrorWrite, unhealthy }: RouteSnapshot): void {
  if (record) split.apply(record);
  // `apply` ignores a record that was only amended, since its fence is the same.
  split.record = record;
  if (mirrorWrite) split.applyMirror(mirrorWrite);
  instances.setUnhealthyOrigins(unhealthy);
}
