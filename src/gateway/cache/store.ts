import type { Terms } from './rules/freshness.js';

export interface Entry {
  kind: 'reply';
  status: number;
  reason: string;
  lines: string[];
  body: Buffer;
  terms: Terms;
  /** For a candidate's reply: the release that tried it. */
  release?: string;
}

export type Item =
  | Entry
  /** Replies differ by these request headers, and are in fields of their own. */
  | { kind: 'vary'; names: string[] }
  /** The last reply could not be kept, so no request need wait for another's. */
  | { kind: 'pass' };

/** The right to store under a key. Removing the key voids it, so that a slow fetch cannot undo a purge. */
export interface Claim {
  key: string;
  field: string;
  generation: string;
  /** Set for the one fetch that others wait for. */
  token?: string;
}

export interface StoreHealth {
  store: 'memory' | 'redis';
  available: boolean;
  bytes?: number;
  items?: number;
}

/** A key is a URL of a route, and has a field for each audience. But for `purge`, no call fails: it finds nothing. */
export interface CacheStore {
  lookup(key: string, field: string): Promise<Item | undefined>;
  claim(key: string, field: string, ms: number): Promise<Claim | undefined>;
  /** Returns when nobody holds the field any more. */
  awaitClaim(key: string, field: string): Promise<void>;
  /** Stores the items, if any, and ends the claim. */
  settle(claim: Claim, items: [field: string, item: Item][], keepMs: number): Promise<void>;
  remove(key: string): Promise<void>;
  /** Gives how many keys it removed. */
  purge(prefix: string): Promise<number>;
  health(): StoreHealth;
  close(): void;
}

/** What requests need of it. */
export type Shelves = Omit<CacheStore, 'purge' | 'health' | 'close'>;
