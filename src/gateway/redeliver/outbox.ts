import { messageOf, refuse } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { authorityOf } from '../../common/node/listen.js';
import type { Log } from '../../common/node/logger.js';
import type { WritePlan, WriteQueue, WriteStatus } from '../../redeliver/write.js';
import { Bulkhead } from '../../resilience/bulkhead.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import type { SyncSettings } from '../../spec/gateway/sync.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { compileAudience } from '../cache/rules/partition.js';
import { headerIn } from '../http-client/headers.js';
import { inTime } from '../in-time.js';
import { STICKY_COOKIE } from '../routing/assignment.js';
import { Backlog } from './backlog.js';
import { Sealer, type Write } from './sealer.js';

const COUNT_MS = { idle: 5000, busy: 1000 };
/** A healthy write waits no longer for Temporal, and after that none does for a while. */
const ASK_MS = 1000;
const AWAY_MS = 2000;

const credentialsIn = compileAudience({ vary: [], shared: false, ignoreCookies: [] }, STICKY_COOKIE);

/** `unsure`: Temporal did not confirm, and may hold it all the same. */
export type Acceptance = { id: string } | { refused: 'full' | 'away' | 'unsure' };

interface Synced {
  settings: SyncSettings;
  sealer: Sealer;
  backlog: Backlog;
  terms: Omit<WritePlan, 'id' | 'line' | 'method' | 'path' | 'sealed'>;
  counting?: Promise<void>;
}

/** The gateway's side of background sync. Traffic does not depend on Temporal: only a write that must wait does. */
export class Outbox {
  #routes = new Map<string, Synced>();
  #queue: Promise<WriteQueue> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #awayAt = -Infinity;
  #fault: string | undefined;
  /** Anyone can ask for a status, and Temporal has releases to run too. */
  readonly #askers = new Bulkhead({ limit: 16, wait: ASK_MS, maxWaiting: 1000 });

  constructor(
    private readonly open: () => Promise<WriteQueue>,
    private readonly env: Environment,
    private readonly log: Log,
  ) {}

  /** Before a config with sync is put into effect. It fails only if Temporal's settings are unusable. */
  async connect(): Promise<void> {
    this.#queue ??= this.open();
    await this.#queue;
  }

  /** Only the route that took a write can deliver it. */
  checkKept({ routes }: GatewayConfig): void {
    for (const [route, { backlog }] of this.#routes) {
      if (backlog.held > 0 && !routes.some(({ name, sync }) => name === route && sync))
        refuse(
          `route ${route} holds ${plural(backlog.held, 'write')}, so it and its sync must stay; see \`slipway redeliver ${route}\``,
        );
    }
  }

  configure({ routes, admin, token }: GatewayConfig): void {
    const synced = routes.flatMap(({ name: route, sync: settings, timeout }): [string, Synced][] => {
      if (!settings) return [];
      const { attempts, maxWait, expireAfter, admin: urls = [`http://${authorityOf(admin)}`] } = settings;
      const terms = { format: 1 as const, route, admin: urls, token, timeout, attempts, maxWait, expireAfter };
      const backlog = this.#routes.get(route)?.backlog ?? new Backlog();
      return [[route, { settings, terms, backlog, sealer: new Sealer(settings.key, this.env) }]];
    });
    this.#routes = new Map(synced);
    clearInterval(this.#timer);
    const countAll = (): void => {
      for (const one of this.#routes.values()) this.#count(one).catch(() => undefined);
    };
    this.#timer = setInterval(countAll, COUNT_MS.idle).unref();
    countAll();
  }

  /** Whether earlier writes of the line are waiting, which a new one must not overtake. */
  async isQueueing(route: string, line: string): Promise<boolean> {
    const lines = this.#routes.get(route)?.backlog.lines;
    if (!lines || performance.now() - this.#awayAt < AWAY_MS) return lines?.has(line) ?? false;
    try {
      const isBusy = await this.#ask((queue) => inTime('Temporal', ASK_MS, queue.isBusy(route, line)));
      if (isBusy) lines.add(line);
      else lines.delete(line);
      return isBusy;
    } catch {
      return lines.has(line);
    }
  }

  async enqueue(route: string, line: string | undefined, write: Write): Promise<Acceptance> {
    const synced = this.#routes.get(route);
    if (!synced) return { refused: 'away' };
    const { settings, sealer, backlog, terms } = synced;
    try {
      if (performance.now() - backlog.countedAt > COUNT_MS.busy) await this.#count(synced);
    } catch {
      return { refused: 'away' };
    }
    if (!backlog.reserve(settings.maxQueued)) return { refused: 'full' };
    const { method, target, headers, body } = write;
    // A client that sends the same write again gets the same status URL, and queues nothing more.
    const who = [headerIn(headers, 'idempotency-key') ?? '', headerIn(headers, 'host') ?? '', credentialsIn(headers)];
    const id = sealer.idOf(route, line ?? '', method, target, ...who, body);
    const path = (target.split('?', 1)[0] as string).slice(0, 200);
    const plan = {
      ...terms,
      id,
      line: line ?? `any-${id.charCodeAt(1) % 8}`,
      method,
      path,
      sealed: sealer.seal(write, `${route} ${id}`),
    };
    const result = await this.#ask((queue) => queue.hold(plan)).catch(() => undefined);
    backlog.entered(result === 'held', performance.now());
    if (result && line) backlog.lines.add(line);
    return result ? { id } : { refused: 'unsure' };
  }

  statusOf(route: string, id: string): Promise<WriteStatus | 'unknown' | 'away'> {
    return this.#askers
      .run(async () => (await this.#ask((queue) => queue.status(route, id))) ?? ('unknown' as const))
      .catch(() => 'away');
  }

  unseal(route: string, id: string, sealed: string): Write | undefined {
    return this.#routes.get(route)?.sealer.open(sealed, `${route} ${id}`);
  }

  health(route: string): { available: boolean; held: number; dead?: number } | undefined {
    const backlog = this.#routes.get(route)?.backlog;
    return backlog && { available: !this.#fault && backlog.countedAt > 0, held: backlog.held, dead: backlog.dead };
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#queue?.then((queue) => queue.close()).catch(() => undefined);
  }

  #count(synced: Synced): Promise<void> {
    const askedAt = performance.now();
    synced.counting ??= this.#ask((queue) => queue.count(synced.terms.route))
      .then((counts) => synced.backlog.counted(counts, askedAt))
      .finally(() => {
        synced.counting = undefined;
      });
    return synced.counting;
  }

  async #ask<T>(question: (queue: WriteQueue) => Promise<T>): Promise<T> {
    try {
      const answer = await question(await (this.#queue as Promise<WriteQueue>));
      if (this.#fault) this.log('info', 'writes can be queued again');
      [this.#fault, this.#awayAt] = [undefined, -Infinity];
      return answer;
    } catch (error) {
      if (!this.#fault) this.log('warn', 'no write can be queued', { fault: messageOf(error) });
      [this.#fault, this.#awayAt] = [messageOf(error), performance.now()];
      throw error;
    }
  }
}
