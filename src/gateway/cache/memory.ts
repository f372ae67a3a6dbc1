import { sum } from '../../common/lists.js';
import type { CacheClaim, CacheHealth, CacheItem, CacheStore } from './store.js';

/** The memory that an item, and each of its header names and values, takes beside its own bytes. */
const OVERHEAD = { item: 1024, line: 64 };

interface LruNode {
  keyState: KeyState;
  field: string;
  item: CacheItem;
  size: number;
  expiresAt: number;
  older?: LruNode;
  newer?: LruNode;
}

/** The items and the locks of one key, each by field. */
interface KeyState {
  key: string;
  generation: string;
  nodes: Map<string, LruNode>;
  locks: Map<string, { token: string; timer: NodeJS.Timeout; waiters: (() => void)[] }>;
}

function sizeOf(key: string, item: CacheItem): number {
  const sizeOfText = (texts: string[]): number => sum(texts.map(({ length }) => length + OVERHEAD.line));
  const base = OVERHEAD.item + key.length;
  if (item.kind === 'reply') return base + sizeOfText(item.lines) + item.body.length;
  return item.kind === 'vary' ? base + sizeOfText(item.names) : base;
}

/** Copies a body that is a view of a larger buffer, since the view would keep all of that buffer in memory. */
function withOwnBody(item: CacheItem): CacheItem {
  if (item.kind !== 'reply' || item.body.length === item.body.buffer.byteLength) return item;
  return { ...item, body: Buffer.from(new Uint8Array(item.body).buffer) };
}

/** An in-memory cache store. When it is full, it evicts the least recently used item. */
export class MemoryCacheStore implements CacheStore {
  readonly #keys = new Map<string, KeyState>();
  #oldest: LruNode | undefined;
  #newest: LruNode | undefined;
  #maxBytes = 0;
  #bytes = 0;
  #items = 0;
  #serial = 0;

  resize(maxBytes: number): void {
    this.#maxBytes = maxBytes;
    this.#evict();
  }

  async lookup(key: string, field: string): Promise<CacheItem | undefined> {
    const node = this.#keys.get(key)?.nodes.get(field);
    if (!node) return undefined;
    if (performance.now() >= node.expiresAt) return void this.#discard(node);
    this.#unlink(node);
    this.#link(node);
    return node.item;
  }

  async claim(key: string, field: string, ms: number): Promise<CacheClaim> {
    const keyState = this.#keys.get(key) ?? {
      key,
      generation: `${++this.#serial}`,
      nodes: new Map(),
      locks: new Map(),
    };
    this.#keys.set(key, keyState);
    const claim = { key, field, generation: keyState.generation };
    if (keyState.locks.has(field)) return claim;
    const token = `${++this.#serial}`;
    keyState.locks.set(field, {
      token,
      waiters: [],
      timer: setTimeout(() => this.#expireLock(keyState, field), ms).unref(),
    });
    return { ...claim, token };
  }

  async awaitClaim(key: string, field: string): Promise<void> {
    const lock = this.#keys.get(key)?.locks.get(field);
    if (lock) await new Promise<void>((resolve) => lock.waiters.push(resolve));
  }

  async commit(
    { key, field, generation, token }: CacheClaim,
    items: [string, CacheItem][],
    ttlMs: number,
  ): Promise<void> {
    const keyState = this.#keys.get(key);
    if (keyState?.generation !== generation) return;
    for (const [name, item] of items) this.#put(keyState, name, item, ttlMs);
    if (token && keyState.locks.get(field)?.token === token) this.#unlock(keyState, field);
    this.#evict();
    this.#dropIfEmpty(keyState);
  }

  async remove(key: string): Promise<void> {
    const keyState = this.#keys.get(key);
    if (!keyState) return;
    for (const field of keyState.locks.keys()) this.#unlock(keyState, field);
    for (const node of keyState.nodes.values()) this.#discard(node);
    this.#keys.delete(key);
  }

  async purge(prefix: string): Promise<number> {
    const keys = [...this.#keys.keys()].filter((key) => key.startsWith(prefix));
    await Promise.all(keys.map((key) => this.remove(key)));
    return keys.length;
  }

  health(): CacheHealth {
    return { store: 'memory', available: true, bytes: this.#bytes, items: this.#items };
  }

  close(): void {
    void this.purge('');
  }

  /**
   * Frees a lock whose time is up. A placeholder item keeps the key's generation, so the slow fetch can still store.
   */
  #expireLock(keyState: KeyState, field: string): void {
    this.#unlock(keyState, field);
    if (keyState.nodes.size === 0) this.#put(keyState, '', { kind: 'pass' }, 0);
    this.#evict();
  }

  #put(keyState: KeyState, field: string, item: CacheItem, ttlMs: number): void {
    const old = keyState.nodes.get(field);
    const size = sizeOf(keyState.key, item);
    // An item that would evict most of the others is not worth storing.
    const fits = size <= this.#maxBytes / 2;
    if (old) this.#removeNode(old);
    const node: LruNode = fits
      ? { keyState, field, item: withOwnBody(item), size, expiresAt: performance.now() + ttlMs }
      : { keyState, field, item: { kind: 'pass' }, size: OVERHEAD.item, expiresAt: performance.now() + ttlMs };
    keyState.nodes.set(field, node);
    this.#link(node);
    this.#bytes += node.size;
    this.#items++;
  }

  #evict(): void {
    while (this.#oldest && this.#bytes > this.#maxBytes) this.#discard(this.#oldest);
  }

  #unlock(keyState: KeyState, field: string): void {
    const lock = keyState.locks.get(field);
    clearTimeout(lock?.timer);
    keyState.locks.delete(field);
    for (const wake of lock?.waiters ?? []) wake();
  }

  #removeNode(node: LruNode): void {
    this.#unlink(node);
    node.keyState.nodes.delete(node.field);
    this.#bytes -= node.size;
    this.#items--;
  }

  #discard(node: LruNode): void {
    this.#removeNode(node);
    this.#dropIfEmpty(node.keyState);
  }

  #dropIfEmpty({ key, nodes, locks }: KeyState): void {
    if (nodes.size + locks.size === 0) this.#keys.delete(key);
  }

  #link(node: LruNode): void {
    node.older = this.#newest;
    node.newer = undefined;
    if (this.#newest) this.#newest.newer = node;
    this.#newest = node;
    this.#oldest ??= node;
  }

  #unlink({ older, newer }: LruNode): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
