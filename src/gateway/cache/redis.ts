import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, RESP_TYPES } from '@redis/client';
import { messageOf, refuse } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import { inTime } from '../in-time.js';
import type { CacheStore, Claim, Item, StoreHealth } from './store.js';

/** The number is the format of an item. Another format finds nothing, which a cache may. */
const PREFIX = 'slipway:cache:1:';
const TIMEOUT_MS = 500;
const PURGE_TIMEOUT_MS = 5000;
const RECOVER_MS = 250;
const POLL_MS = 20;
const MAX_FIELDS = 10_000;
const MAX_MISSED = 10_000;
/** How long a key lasts for the sake of a fetch, with nothing stored. */
const CLAIMED_MS = 120_000;

const NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)";
const HELD = `${NOW} local held = (tonumber(string.match(redis.call('HGET', KEYS[1], '!' .. ARGV[1]) or '', '%d+')) or 0) > now`;
const lastAtLeast = (ms: string): string =>
  `if redis.call('PTTL', KEYS[1]) < tonumber(${ms}) then redis.call('PEXPIRE', KEYS[1], ${ms}) end`;

/** Field, token and time to hold it. */
const CLAIM = `${HELD}
redis.call('HSETNX', KEYS[1], '#', ARGV[2])
if not held then redis.call('HSET', KEYS[1], '!' .. ARGV[1], string.format('%d %s', now + ARGV[3], ARGV[2])) end
${lastAtLeast(`${CLAIMED_MS}`)}
return { redis.call('HGET', KEYS[1], '#'), held and 0 or 1 }`;

const IS_HELD = `${HELD} return held and 1 or 0`;

/** Field, token, generation, time to keep, and then fields and their items. */
const SETTLE = `
if redis.call('HGET', KEYS[1], '#') ~= ARGV[3] then return 0 end
if string.match(redis.call('HGET', KEYS[1], '!' .. ARGV[1]) or '', ' (.*)') == ARGV[2] then
  redis.call('HDEL', KEYS[1], '!' .. ARGV[1])
end
for i = 5, #ARGV, 2 do
  local other = redis.call('HLEN', KEYS[1]) > ${MAX_FIELDS} and redis.call('HRANDFIELD', KEYS[1])
  if other and other ~= '#' then redis.call('HDEL', KEYS[1], other) end
  redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1])
end
${lastAtLeast('ARGV[4]')}
return 1`;

/** A field has no expiry of its own, so each item carries one. */
function encode(item: Item, expiresAt: number): Buffer {
  const head = Buffer.from(`${JSON.stringify({ ...item, body: undefined, expiresAt })}\n`);
  return item.kind === 'reply' ? Buffer.concat([head, item.body]) : head;
}

function decode(bytes: Buffer): Item | undefined {
  try {
    const end = bytes.indexOf('\n');
    const { expiresAt, ...item } = JSON.parse(bytes.toString('utf8', 0, end));
    return expiresAt > Date.now() ? { ...item, body: bytes.subarray(end + 1) } : undefined;
  } catch {
    return undefined;
  }
}

const newClient = (url: string) =>
  createClient({ url, disableOfflineQueue: true, socket: { reconnectStrategy: RECOVER_MS } });

/** After a failure it is left alone, and no request waits for it, until it has answered again. */
export class RedisStore implements CacheStore {
  readonly #client: ReturnType<typeof newClient>;
  readonly #binary;
  readonly #waits = new Map<string, Promise<void>>();
  /** Keys that writes have made stale while it was away. They go before anything is read again. */
  readonly #missed = new Set<string>();
  #available = false;
  #lost = false;
  #closed = false;

  constructor(
    url: string,
    private readonly log: Log,
  ) {
    if (!/^rediss?:$/.test(URL.parse(url)?.protocol ?? ''))
      refuse('cache.store must be a URL that starts with redis:// or rediss://');
    this.#client = newClient(url);
    this.#binary = this.#client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
    // A lost connection shows as a failed command.
    this.#client.on('error', () => undefined);
  }

  /** Waits a moment for the first connection, and goes on without it. */
  async open(): Promise<this> {
    try {
      await inTime('Redis', 4 * TIMEOUT_MS, this.#client.connect());
      this.#available = true;
    } catch (error) {
      this.#lose(error);
    }
    return this;
  }

  async lookup(key: string, field: string): Promise<Item | undefined> {
    const bytes = await this.#try(() => this.#binary.hGet(PREFIX + key, field));
    return bytes ? decode(bytes) : undefined;
  }

  async claim(key: string, field: string, ms: number): Promise<Claim | undefined> {
    const token = randomUUID();
    const reply = (await this.#run(CLAIM, key, field, token, `${Math.ceil(ms)}`)) as [string, number] | undefined;
    return reply && { key, field, generation: reply[0], token: reply[1] ? token : undefined };
  }

  awaitClaim(key: string, field: string): Promise<void> {
    const name = `${key} ${field}`;
    const poll = async (): Promise<void> => {
      do await sleep(POLL_MS);
      while (await this.#run(IS_HELD, key, field));
      this.#waits.delete(name);
    };
    const wait = this.#waits.get(name) ?? poll();
    this.#waits.set(name, wait);
    return wait;
  }

  async settle({ key, field, generation, token = '' }: Claim, items: [string, Item][], keepMs: number): Promise<void> {
    const values = items.flatMap(([name, item]) => [name, encode(item, Date.now() + keepMs)]);
    await this.#run(SETTLE, key, field, token, generation, `${Math.ceil(keepMs)}`, ...values);
  }

  async remove(key: string): Promise<void> {
    const removed = await this.#try(() => this.#client.unlink(PREFIX + key));
    if (removed === undefined && this.#missed.size <= MAX_MISSED) this.#missed.add(PREFIX + key);
  }

  async purge(prefix: string): Promise<number> {
    const options = { MATCH: `${(PREFIX + prefix).replace(/[\\*?[\]^]/g, '\\$&')}*`, COUNT: 1000 };
    let [cursor, removed] = ['0', 0];
    do {
      const page = await inTime('Redis', PURGE_TIMEOUT_MS, this.#client.scan(cursor, options));
      if (page.keys.length > 0) removed += await inTime('Redis', PURGE_TIMEOUT_MS, this.#client.unlink(page.keys));
      cursor = page.cursor;
    } while (cursor !== '0');
    return removed;
  }

  health(): StoreHealth {
    return { store: 'redis', available: this.#available };
  }

  close(): void {
    [this.#closed, this.#available] = [true, false];
    if (this.#client.isOpen) this.#client.destroy();
  }

  #run(script: string, key: string, ...args: (string | Buffer)[]): Promise<unknown> {
    return this.#try(() => this.#client.eval(script, { keys: [PREFIX + key], arguments: args }));
  }

  async #try<T>(command: () => Promise<T>): Promise<T | undefined> {
    try {
      return this.#available ? await inTime('Redis', TIMEOUT_MS, command()) : undefined;
    } catch (error) {
      // One that is full refuses what would add to it, and still has what it had.
      if (!messageOf(error).includes('OOM ')) this.#lose(error);
      return undefined;
    }
  }

  #lose(error: unknown): void {
    if (this.#lost || this.#closed) return;
    [this.#lost, this.#available] = [true, false];
    this.log('warn', 'the cache is away; requests go past it', { fault: messageOf(error) });
    void this.#recover();
  }

  async #recover(): Promise<void> {
    while (!this.#closed) {
      await sleep(RECOVER_MS, undefined, { ref: false });
      // With no timeout, so that a frozen server is asked once and no queue grows.
      if (await this.#catchUp().catch(() => false)) return this.log('info', 'the cache is back');
    }
  }

  async #catchUp(): Promise<boolean> {
    await this.#client.ping();
    while (this.#missed.size > 0) {
      const keys = [...this.#missed];
      if (keys.length > MAX_MISSED) await this.purge('');
      await this.#client.unlink(keys);
      for (const key of keys) this.#missed.delete(key);
    }
    [this.#lost, this.#available] = [false, !this.#closed];
    return true;
  }
}
