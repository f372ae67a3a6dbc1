import { messageOf } from '../../common/errors.js';
import { sameMembers } from '../../common/lists.js';
import type { Log } from '../../common/node/logger.js';
import { compareFences } from '../../runs/fence.js';
import type { Refusal, Split } from '../../spec/admin-api/routes.js';
import type { Route } from '../routing/route.js';
import { checkWrite, recordAfter } from './fencing.js';
import type { SplitRecord, StateStore } from './store.js';

const POLL_MS = 250;
const MAX_CONFLICTS = 20;

/** Applies releases' writes to routes. Each route takes one write at a time, which is stored before it takes effect. */
export class ControlPlane {
  readonly #queues = new Map<string, Promise<unknown>>();
  #pollTimer: NodeJS.Timeout | undefined;
  #storeError: string | undefined;
  #closed = false;

  constructor(
    private readonly routes: () => Route[],
    private readonly store: StateStore,
    private readonly log: Log,
  ) {}

  /** Loads the stored state. If other replicas share the store, this also starts to poll it for their writes. */
  async start(): Promise<void> {
    await Promise.all(this.routes().map((route) => this.#refresh(route)));
    if (this.store.shared) this.#pollStore();
    await this.storeConfigEdits();
  }

  /** Reads the stored record of a route that a reload is about to add. */
  read(name: string): Promise<SplitRecord | undefined> {
    return this.store.read(name);
  }

  /**
   * Stores each change of a route's `upstream` in the config. Otherwise, reverting that change would look like no
   * change at all, and would send traffic to the version that was promoted before it.
   */
  async storeConfigEdits(): Promise<void> {
    if (this.store.shared) return;
    await Promise.all(this.routes().map((route) => this.#serialized(route, () => this.#storeConfigEdit(route))));
  }

  /** Resolves to the reason if the write is refused, and rejects if it could not be stored. */
  write(route: Route, write: Split): Promise<Refusal | undefined> {
    return this.#serialized(route, () => this.#write(route, write));
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#pollTimer);
    await Promise.all(this.#queues.values());
    await this.store.close();
  }

  #serialized<T>({ config: { name } }: Route, work: () => Promise<T>): Promise<T> {
    const result = (this.#queues.get(name) ?? Promise.resolve()).then(work);
    this.#queues.set(
      name,
      result.catch(() => undefined),
    );
    return result;
  }

  async #write(route: Route, write: Split): Promise<Refusal | undefined> {
    const { split } = route;
    const nextRecord = (): SplitRecord => recordAfter(split.record, write, route.config.upstream, Date.now());
    try {
      for (let attempt = 0; attempt < MAX_CONFLICTS; attempt++) {
        const stored = await this.#refresh(route);
        const refusal = checkWrite(split.record, write, Date.now());
        if (refusal) return refusal;
        const record = nextRecord();
        if (await this.store.replace(route.config.name, stored, record)) {
          split.apply(record);
          split.applyMirror(write);
          return undefined;
        }
      }
      throw new Error('other replicas kept changing it');
    } catch (error) {
      // A rollback takes effect even if it cannot be stored, so that a full disk does not keep users on a bad version.
      // The writer still gets the error, and tries again.
      if (isRollback(split.record, write) && !checkWrite(split.record, write, Date.now())) split.apply(nextRecord());
      throw new Error(`the state could not be stored: ${messageOf(error)}`);
    }
  }

  async #storeConfigEdit(route: Route): Promise<void> {
    const { split, config } = route;
    const { record } = split;
    const { stable, leaseLeftMs } = split.view();
    if (!record || leaseLeftMs || sameMembers(record.configured, config.upstream)) return;
    const amended = { ...record, stable, configured: config.upstream };
    split.amend(amended);
    await this.store.replace(config.name, record, amended);
  }

  async #refresh(route: Route): Promise<SplitRecord | undefined> {
    const stored = await this.store.read(route.config.name);
    if (stored) route.split.apply(stored);
    return stored;
  }

  #pollStore(): void {
    this.#pollTimer = setTimeout(async () => {
      const refreshing = Promise.all(this.routes().map((route) => this.#refresh(route)));
      const error = await refreshing.then(() => undefined, messageOf);
      if (this.#closed) return;
      if (error && !this.#storeError)
        this.log('warn', 'cannot read the state; serving the last known', { fault: error });
      if (!error && this.#storeError) this.log('info', 'the state can be read again');
      this.#storeError = error;
      this.#pollStore();
    }, POLL_MS);
  }
}

/** Whether a write is newer than the record, drops the candidate, and adds no instance to stable. */
function isRollback(record: SplitRecord | undefined, { fence, stable, candidate }: Split): boolean {
  if (!record || candidate || compareFences(fence, record.fence) <= 0) return false;
  return stable.upstream.every((origin) => record.stable.upstream.includes(origin));
}
