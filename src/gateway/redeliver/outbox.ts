import { messageOf, refuse } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { authorityOf } from '../../common/node/listen.js';
import type { Log } from '../../common/node/logger.js';
import { withTimeout } from '../../common/timeout.js';
import type { WritePlan, WriteQueue, WriteStatus } from '../../redeliver/write.js';
import { Bulkhead } from '../../resilience/bulkhead.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { SyncSettings } from '../../spec/gateway/sync.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { compilePartitioner, type Partitioner } from '../cache/rules/partition.js';
import { shortHash } from '../downstream/request-key.js';
import { getHeader } from '../http-client/headers.js';
import { noAnswerFrom } from '../no-answer.js';
import { STICKY_COOKIE } from '../routing/assignment.js';
import { Backlog } from './backlog.js';
import { type QueuedWrite, WriteCipher } from './write-cipher.js';

/** How often the queued writes are counted: in the background, and while writes are being queued. */
const RECOUNT_MS = { idle: 5000, busy: 1000 };
/** How long a write waits for Temporal to say whether earlier writes are queued. */
const QUERY_TIMEOUT_MS = 1000;
/** For how long after a failure writes do not ask Temporal that. */
const BACKOFF_MS = 2000;
/** How many ordering keys of a route are checked with each background count. */
const KEYS_PER_RECHECK = 50;

const BY_CREDENTIALS = { vary: [], shared: false, ignoreCookies: [] };

/** `away` means that Temporal is unavailable. With `unsure`, it did not confirm the write but may hold it anyway. */
export type EnqueueResult = { id: string } | { refused: 'full' | 'away' | 'unsure' };

interface QueueingRoute {
  settings: SyncSettings;
  cipher: WriteCipher;
  credentialsIn: Partitioner;
  backlog: Backlog;
  planDefaults: Omit<WritePlan, 'id' | 'line' | 'method' | 'path' | 'sealed'>;
  counting?: Promise<void>;
}

/** What requests need of the outbox. Writes that share an `orderingKey` are delivered in the order of their arrival. */
export interface OutboxClient {
  /**
   * Whether earlier writes with this key are waiting, which a new write must not overtake. With `onlyIfRepeatOf`, they
   * count only if this gateway has queued a write with that Idempotency-Key.
   */
  hasQueuedWrites(route: string, orderingKey: string, onlyIfRepeatOf?: string): Promise<boolean>;
  enqueue(route: string, orderingKey: string | undefined, write: QueuedWrite): Promise<EnqueueResult>;
  writeStatus(route: string, id: string): Promise<WriteStatus | 'unknown' | 'away'>;
}

/**
 * Queues writes in Temporal for the routes that have `sync`. Traffic does not depend on Temporal: only a write that has
 * to be queued does.
 */
export class Outbox implements OutboxClient {
  #routes = new Map<string, QueueingRoute>();
  #queue: Promise<WriteQueue> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failedAt = -Infinity;
  #error: string | undefined;
  /** Limits status queries, since anyone can make them and Temporal has releases to run too. */
  readonly #statusQueries = new Bulkhead({ limit: 16, wait: QUERY_TIMEOUT_MS, maxWaiting: 1000 });

  constructor(
    private readonly open: () => Promise<WriteQueue>,
    private readonly env: Environment,
    private readonly log: Log,
  ) {}

  /** Must be called before a config with `sync` is applied. It fails only if Temporal's settings are unusable. */
  async connect(): Promise<void> {
    this.#queue ??= this.open();
    await this.#queue;
  }

  /** Throws if a config drops a route that has queued writes, or its `sync`. No other route can deliver them. */
  refuseDroppingQueues({ routes }: GatewayConfig): void {
    for (const [route, { backlog }] of this.#routes) {
      if (backlog.held > 0 && !routes.some(({ name, sync }) => name === route && sync))
        refuse(
          `route ${route} holds ${plural(backlog.held, 'write')}, so it and its sync must stay; see \`slipway redeliver ${route}\``,
        );
    }
  }

  configure({ routes, admin, token }: GatewayConfig): void {
    const queueing = routes.flatMap(({ name: route, sync: settings, timeout, auth }): [string, QueueingRoute][] => {
      if (!settings) return [];
      const { attempts, maxWait, expireAfter, admin: urls = [`http://${authorityOf(admin)}`] } = settings;
      const planDefaults = { format: 1 as const, route, admin: urls, token, timeout, attempts, maxWait, expireAfter };
      const backlog = this.#routes.get(route)?.backlog ?? new Backlog();
      const credentialsIn = compilePartitioner(BY_CREDENTIALS, STICKY_COOKIE, auth?.copyHeaders);
      return [
        [route, { settings, planDefaults, backlog, credentialsIn, cipher: new WriteCipher(settings.key, this.env) }],
      ];
    });
    this.#routes = new Map(queueing);
    clearInterval(this.#timer);
    const countAll = (): void => {
      for (const one of this.#routes.values()) this.#refresh(one).catch(() => undefined);
    };
    this.#timer = setInterval(countAll, RECOUNT_MS.idle).unref();
    countAll();
  }

  async hasQueuedWrites(route: string, orderingKey: string, onlyIfRepeatOf?: string): Promise<boolean> {
    const backlog = this.#routes.get(route)?.backlog;
    if (!backlog || (onlyIfRepeatOf !== undefined && !backlog.hasQueued(shortHash(onlyIfRepeatOf)))) return false;
    if (performance.now() - this.#failedAt < BACKOFF_MS) return backlog.wasBusy(orderingKey);
    try {
      const isBusy = await this.#callTemporal((queue) =>
        withTimeout(
          QUERY_TIMEOUT_MS,
          () => queue.isBusy(route, orderingKey),
          noAnswerFrom('Temporal', QUERY_TIMEOUT_MS),
        ),
      );
      backlog.noteKey(orderingKey, isBusy, performance.now());
      return isBusy;
    } catch {
      return backlog.wasBusy(orderingKey);
    }
  }

  async enqueue(route: string, orderingKey: string | undefined, write: QueuedWrite): Promise<EnqueueResult> {
    const queueing = this.#routes.get(route);
    if (!queueing) return { refused: 'away' };
    const { settings, cipher, backlog, planDefaults, credentialsIn } = queueing;
    try {
      if (performance.now() - backlog.countedAt > RECOUNT_MS.busy) await this.#count(queueing);
    } catch {
      return { refused: 'away' };
    }
    if (!backlog.reserve(settings.maxQueued)) return { refused: 'full' };
    const { method, target, headers, body } = write;
    // A client that sends the same write again gets the same status URL, and queues nothing more.
    const idempotencyKey = getHeader(headers, 'idempotency-key') ?? '';
    const sender = [idempotencyKey, getHeader(headers, 'host') ?? '', credentialsIn(headers)];
    const id = cipher.idOf(route, orderingKey ?? '', method, target, ...sender, body);
    const path = (target.split('?', 1)[0] as string).slice(0, 200);
    const plan = {
      ...planDefaults,
      id,
      // `line` names the ordered queue. Writes that need no order are spread over eight queues.
      line: orderingKey ?? `any-${id.charCodeAt(1) % 8}`,
      method,
      path,
      sealed: cipher.seal(write, `${route} ${id}`),
    };
    const result = await this.#callTemporal((queue) => queue.hold(plan)).catch(() => undefined);
    backlog.finishEnqueue(result === 'held', performance.now());
    if (result) backlog.noteKey(plan.line, true, performance.now());
    // A write that Temporal did not confirm may be held too.
    backlog.noteQueued(shortHash(idempotencyKey));
    return result ? { id } : { refused: 'unsure' };
  }

  writeStatus(route: string, id: string): Promise<WriteStatus | 'unknown' | 'away'> {
    return this.#statusQueries
      .run(async () => (await this.#callTemporal((queue) => queue.status(route, id))) ?? ('unknown' as const))
      .catch(() => 'away');
  }

  decrypt(route: string, id: string, sealed: string): QueuedWrite | undefined {
    return this.#routes.get(route)?.cipher.open(sealed, `${route} ${id}`);
  }

  health(route: string): { available: boolean; held: number; dead?: number } | undefined {
    const backlog = this.#routes.get(route)?.backlog;
    return backlog && { available: !this.#error && backlog.countedAt > 0, held: backlog.held, dead: backlog.dead };
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#queue?.then((queue) => queue.close()).catch(() => undefined);
  }

  async #refresh(queueing: QueueingRoute): Promise<void> {
    await this.#count(queueing);
    for (const key of queueing.backlog.keysToRecheck(performance.now(), KEYS_PER_RECHECK))
      await this.hasQueuedWrites(queueing.planDefaults.route, key);
  }

  #count(queueing: QueueingRoute): Promise<void> {
    queueing.counting ??= this.#countOrKeepEstimate(queueing).finally(() => {
      queueing.counting = undefined;
    });
    return queueing.counting;
  }

  /**
   * Rejects only if Temporal is away. A count is a visibility call, which Temporal throttles hard and serves from
   * another store, so it may fail while writes can be queued. The last estimate then stands.
   */
  async #countOrKeepEstimate({ backlog, planDefaults: { route } }: QueueingRoute): Promise<void> {
    const askedAt = performance.now();
    const queue = await (this.#queue as Promise<WriteQueue>);
    const counted = queue.count(route).then((counts) => backlog.updateCount(counts, askedAt));
    try {
      await this.#noteAnswer(withTimeout(QUERY_TIMEOUT_MS, () => counted));
    } catch {
      await this.#callTemporal(() => queue.isBusy(route, 'any-0'));
      backlog.keepEstimate(performance.now() + BACKOFF_MS);
    }
  }

  async #noteAnswer<T>(call: Promise<T>): Promise<T> {
    const answer = await call;
    if (this.#error) this.log('info', 'writes can be queued again');
    this.#error = undefined;
    this.#failedAt = -Infinity;
    return answer;
  }

  async #callTemporal<T>(call: (queue: WriteQueue) => Promise<T>): Promise<T> {
    try {
      return await this.#noteAnswer(call(await (this.#queue as Promise<WriteQueue>)));
    } catch (error) {
      if (!this.#error) this.log('warn', 'no write can be queued', { fault: messageOf(error) });
      this.#error = messageOf(error);
      this.#failedAt = performance.now();
      throw error;
    }
  }
}
