import { messageOf } from '../../common/errors.js';
import { sameMembers } from '../../common/lists.js';
import type { Log } from '../../common/node/logger.js';
import { compareFences } from '../../runs/fence.js';
import type { Refusal, Split } from '../../spec/admin-api/routes.js';
import type { Route } from '../routing/route.js';
import { recordOf, refusalOf } from './fencing.js';
import type { RouteRecord, StateStore } from './store.js';

const FOLLOW_MS = 250;
const MAX_CONFLICTS = 20;

/** Changes routes: one write at a time for each, stored before it takes effect. */
export class Control {
  readonly #queues = new Map<string, Promise<unknown>>();
  #followTimer: NodeJS.Timeout | undefined;
  #storeFault: string | undefined;
  #closed = false;

  constructor(
    private readonly routes: () => Route[],
    private readonly store: StateStore,
    private readonly log: Log,
  ) {}

  /** Loads the stored state, and keeps up with what other replicas write to it. */
  async start(): Promise<void> {
    await Promise.all(this.routes().map((route) => this.#refresh(route)));
    if (this.store.shared) this.#follow();
    await this.noteEdits();
  }

  /** For a route that is yet to be served. */
  read(name: string): Promise<RouteRecord | undefined> {
    return this.store.read(name);
  }

  /** Or an edit that is later taken back would look like no edit, and revive the promotion before it. */
  async noteEdits(): Promise<void> {
    if (this.store.shared) return;
    await Promise.all(this.routes().map((route) => this.#inTurn(route, () => this.#noteEdit(route))));
  }

  write(route: Route, write: Split): Promise<Refusal | undefined> {
    return this.#inTurn(route, () => this.#write(route, write));
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#followTimer);
    await Promise.all(this.#queues.values());
    await this.store.close();
  }

  #inTurn<T>({ config: { name } }: Route, work: () => Promise<T>): Promise<T> {
    const result = (this.#queues.get(name) ?? Promise.resolve()).then(work);
    this.#queues.set(
      name,
      result.catch(() => undefined),
    );
    return result;
  }

  async #write(route: Route, write: Split): Promise<Refusal | undefined> {
    const next = (): RouteRecord => recordOf(route.record, write, route.config.upstream, Date.now());
    try {
      for (let attempt = 0; attempt < MAX_CONFLICTS; attempt++) {
        const stored = await this.#refresh(route);
        const refusal = refusalOf(route.record, write, Date.now());
        if (refusal) return refusal;
        const record = next();
        if (await this.store.replace(route.config.name, stored, record)) {
          route.adopt(record);
          route.mirrorFor(write);
          return undefined;
        }
      }
      throw new Error('other replicas kept changing it');
    } catch (error) {
      // A full disk must not keep users on a bad version. The writer is still told, and tries again.
      if (isRollback(route.record, write) && !refusalOf(route.record, write, Date.now())) route.adopt(next());
      throw new Error(`the state could not be stored: ${messageOf(error)}`);
    }
  }

  async #noteEdit(route: Route): Promise<void> {
    const { record, config } = route;
    const { stable, leaseLeftMs } = route.view();
    if (!record || leaseLeftMs || sameMembers(record.configured, config.upstream)) return;
    const amended = { ...record, stable, configured: config.upstream };
    route.amend(amended);
    await this.store.replace(config.name, record, amended);
  }

  async #refresh(route: Route): Promise<RouteRecord | undefined> {
    const stored = await this.store.read(route.config.name);
    if (stored) route.adopt(stored);
    return stored;
  }

  #follow(): void {
    this.#followTimer = setTimeout(async () => {
      const fault = await Promise.all(this.routes().map((route) => this.#refresh(route))).then(
        () => undefined,
        messageOf,
      );
      if (this.#closed) return;
      if (fault && !this.#storeFault) this.log('warn', 'cannot read the state; serving the last known', { fault });
      if (!fault && this.#storeFault) this.log('info', 'the state can be read again');
      this.#storeFault = fault;
      this.#follow();
    }, FOLLOW_MS);
  }
}

function isRollback(record: RouteRecord | undefined, { fence, stable, candidate }: Split): boolean {
  if (!record || candidate || compareFences(fence, record.fence) <= 0) return false;
  return stable.upstream.every((origin) => record.stable.upstream.includes(origin));
}
