import type { Freshness } from './rules/freshness.js';

/** A stored reply. Its keys are part of the format in Redis. */
export interface CachedReply {
  kind: 'reply';
  status: number;
  reason: string;
  /** The reply's raw headers. */
  lines: string[];
  body: Buffer;
  /** How long the reply may be used. */
  terms: Freshness;
  /** For a candidate's reply, the release that it belongs to. */
  release?: string;
}

export type CacheItem =
  | CachedReply
  /** The URL's replies vary by these request headers, and each variant has a field of its own. */
  | { kind: 'vary'; names: string[] }
  /** A hit-for-pass marker: the last reply could not be stored, so no request need wait for another's fetch. */
  | { kind: 'pass' };

/**
 * The right to store under a key. Removing the key changes its generation and so voids the claim, which keeps a slow
 * fetch from undoing a purge.
 */
export interface CacheClaim {
  key: string;
  field: string;
  generation: string;
  /** Set only for the claim that holds the field's lock. Other requests wait for that claim's fetch. */
  token?: string;
}

export interface CacheHealth {
  store: 'memory' | 'redis';
  available: boolean;
  bytes?: number;
  items?: number;
}

/**
 * Stores replies by key and field, as a Redis hash does. A key stands for one URL of a route, and a field for one
 * version, partition and variant. Only `purge` can fail; while the store is down, the other calls find nothing.
 */
export interface CacheStore {
  lookup(key: string, field: string): Promise<CacheItem | undefined>;
  /** Claims the right to store, and also takes the field's lock for `ms` if that is free. */
  claim(key: string, field: string, ms: number): Promise<CacheClaim | undefined>;
  /** Resolves when the field's lock is free. */
  awaitClaim(key: string, field: string): Promise<void>;
  /** Stores the items, if any, and ends the claim. */
  commit(claim: CacheClaim, items: [field: string, item: CacheItem][], ttlMs: number): Promise<void>;
  remove(key: string): Promise<void>;
  /** Removes the keys that start with a prefix, and returns how many there were. */
  purge(prefix: string): Promise<number>;
  health(): CacheHealth;
  close(): void;
}

/** The part of the store that requests use. */
export type CacheBackend = Omit<CacheStore, 'purge' | 'health' | 'close'>;
