// A write that waits for its upstream. One workflow holds it, and another is the line in which it waits its turn.
import type { SecretRef } from '../spec/parse/values.js';

export const WRITE_ID = /^[\w-]{22}$/;

export const writePrefixOf = (route: string): string => `slipway/${route}/redeliver/`;
export const linePrefixOf = (route: string): string => `slipway/${route}/redeliver-line/`;

/** The input of the redeliver workflow. Times are in milliseconds. */
export interface WritePlan {
  format: 1;
  route: string;
  id: string;
  /** Writes of one line are delivered in the order in which they joined it. */
  line: string;
  method: string;
  /** With no query, which is sealed. */
  path: string;
  /** The whole request, which only a gateway can open. */
  sealed: string;
  /** The gateway delivers it, since that knows which version is stable by then. */
  admin: string[];
  token?: SecretRef;
  timeout: number;
  attempts: number;
  maxWait: number;
  expireAfter: number;
}

export type WriteState = 'queued' | 'delivered' | 'dead' | 'dropped';

/** How a write left its line. */
export interface Settlement {
  state: 'delivered' | 'dead';
  /** The upstream's last. */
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

/** What a gateway needs of Temporal. */
export interface WriteQueue {
  /** Returns once the write is held and is in its line. It may be called again for the same write. */
  hold(plan: WritePlan): Promise<'held' | 'known'>;
  isBusy(route: string, line: string): Promise<boolean>;
  /** It may lag a moment behind. `dead` needs the namespace to have Slipway's search attributes. */
  count(route: string): Promise<{ held: number; dead?: number }>;
  status(route: string, id: string): Promise<WriteStatus | undefined>;
  close(): Promise<void>;
}
