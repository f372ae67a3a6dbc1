import type { AddressInfo } from 'node:net';
import type { CacheStore } from '../cache/store.js';
import type { Commons } from '../cluster/shared-state-host.js';
import type { Crew } from '../cluster/worker-pool.js';
import type { Plane } from '../data-plane.js';
import type { Reloader } from '../reload.js';
import type { Control } from '../state/control-plane.js';

/** All that the admin API reads and changes. */
export interface Helm {
  plane: Plane;
  crew: Crew;
  control: Control;
  commons: Commons;
  cache: CacheStore;
  reloader: Reloader;
  token(): string | undefined;
  /** Where traffic arrives. */
  listening: AddressInfo | null;
}

export type Reply = [status: number, body: object | string];
