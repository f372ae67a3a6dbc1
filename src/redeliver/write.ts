// A write that waits for its upstream. One workflow holds the write, and another is the ordered queue in which it waits
// its turn. Stored names call that queue a "line".
import type { SecretRef } from '../spec/parse/values.js';

export const WRITE_ID = /^[\w-]{22}$/;

/** The prefixes of the workflow ids of a route's writes, and of its ordered queues. */
export const writePrefixOf = (route: string): string => `slipway/${route}/redeliver/`;
export const orderedQueuePrefixOf = (route: string): string => `slipway/${route}/redeliver-line/`;

/** The input of the redeliver workflow. Times are in milliseconds. */
export interface WritePlan {
  format: 1;
  route: string;
  id: string;
  /**
   * The key of the write's ordered queue. The writes of one queue are delivered in the order in which they joined it.
   */
  line: string;
  method: string;
  /** The path without its query, which is only in `sealed`. */
  path: string;
  /** The whole request, encrypted so that only a gateway can read it. */
  sealed: string;
  /** The gateways' admin URLs. A gateway delivers the write, since it knows which version is stable by then. */
  admin: string[];
  token?: SecretRef;
  timeout: number;
  attempts: number;
  maxWait: number;
  expireAfter: number;
}

export type WriteState = 'queued' | 'delivered' | 'dead' | 'dropped';

/** How a write left its ordered queue. */
export interface DeliveryOutcome {
  state: 'delivered' | 'dead';
  /** The last status that the upstream answered with. */
  status?: number;
  reason?: string;
}

export interface WriteStatus {
  id: string;
  state: WriteState;
  method: string;
  path: string;
  acceptedAt: string;
  status?: number;
  reason?: string;
}

/** The durable store of queued writes, as a gateway uses it. Temporal implements it. */
export interface WriteQueue {
  /** Resolves once the write is stored and has joined its ordered queue. It may be called again for the same write. */
  hold(plan: WritePlan): Promise<'held' | 'known'>;
  /** Returns whether an ordered queue has writes waiting. */
  isBusy(route: string, line: string): Promise<boolean>;
  /** Counts a route's writes, and may lag a moment. `dead` needs the namespace to have Slipway's search attributes. */
  count(route: string): Promise<{ held: number; dead?: number }>;
  status(route: string, id: string): Promise<WriteStatus | undefined>;
  close(): Promise<void>;
}
