import type { AddressInfo } from 'node:net';
import type { CacheStore } from '../cache/store.js';
import type { SharedStateHost } from '../cluster/shared-state-host.js';
import type { WorkerPool } from '../cluster/worker-pool.js';
import type { DataPlane } from '../data-plane.js';
import type { Reloader } from '../reload.js';
import type { ControlPlane } from '../state/control-plane.js';

/** All that the admin API reads and changes. */
export interface AdminContext {
  dataPlane: DataPlane;
  workers: WorkerPool;
  controlPlane: ControlPlane;
  sharedState: SharedStateHost;
  cache: CacheStore;
  reloader: Reloader;
  token(): string | undefined;
  /** The address that traffic arrives at, or null until the gateway listens. */
  listening: AddressInfo | null;
}

export type AdminReply = [status: number, body: object | string];
