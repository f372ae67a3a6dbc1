import type { Log } from '../../common/node/logger.js';
import type { Refusal } from '../../spec/admin-api/routes.js';
import type { FaultOrder, FaultView } from '../../spec/gateway/faults.js';
import type { Upstream } from './upstream.js';

const MAX_FAULTS = 16;
const MAX_REMEMBERED = 1000;

/** A fault that a drill has put between the gateway and some instances. */
export class InjectedFault {
  readonly #startedAt = performance.now();
  readonly #view: FaultView = { hits: 0, lost: 0, lastLostMs: null, detectedMs: null };
  readonly #waiting = new Set<() => void>();
  leaseTimer: NodeJS.Timeout | undefined;
  expiresAt = 0;

  constructor(readonly order: FaultOrder) {}

  get view(): FaultView {
    return { ...this.#view };
  }

  /** Decides at random whether the fault affects a request to this instance, and counts the hit if it does. */
  hits({ origin }: Upstream): boolean {
    const isHit = this.order.targets.includes(origin) && Math.random() * 100 < this.order.share;
    if (isHit) this.#view.hits++;
    return isHit;
  }

  /** Holds a request for the fault's delay, or until the fault ends. Returns a function that cancels the wait. */
  hold(proceed: () => void): () => void {
    const timer = this.order.effect === 'delay' ? setTimeout(release, this.order.delayMs) : undefined;
    const cancel = (): void => {
      clearTimeout(timer);
      this.#waiting.delete(release);
    };
    function release(): void {
      cancel();
      proceed();
    }
    this.#waiting.add(release);
    return cancel;
  }

  /** Counts a request that failed. Its arrival time is recorded, since a request that hung was lost from then on. */
  countLost(arrivedAt: number): void {
    this.#view.lost++;
    this.#view.lastLostMs = Math.max(this.#view.lastLostMs ?? 0, Math.round(arrivedAt - this.#startedAt));
  }

  /** Records when health checks first found all of the fault's targets unhealthy. */
  noteDetected(): void {
    this.#view.detectedMs ??= Math.round(performance.now() - this.#startedAt);
  }

  /**
   * Applies the fault to a health check or a redelivery. Resolves to the problem that the caller would have met, or
   * else to the milliseconds for which it was delayed.
   */
  async applyToCheck(timeoutMs: number): Promise<string | number> {
    const { effect, status } = this.order;
    if (effect === 'refuse') return 'refused the connection';
    if (effect === 'error') return `answered ${status}`;
    const startedAt = performance.now();
    return new Promise((resolve) => {
      const cancel = this.hold(() => {
        clearTimeout(timer);
        resolve(performance.now() - startedAt);
      });
      const timer = setTimeout(() => {
        cancel();
        resolve('gave no answer');
      }, timeoutMs);
    });
  }

  end(): void {
    clearTimeout(this.leaseTimer);
    for (const release of [...this.#waiting]) release();
  }
}

/** Holds the injected faults of one route. They are kept in memory only, so a restart ends them. */
export class FaultInjector {
  active: InjectedFault[] = [];
  readonly #byName = new Map<string, InjectedFault>();
  /**
   * Ended faults are remembered, so that an order which arrives after its undo is refused, and a repeated undo gets the
   * same figures.
   */
  readonly #ended = new Map<string, InjectedFault | undefined>();

  constructor(
    private readonly route: string,
    private readonly log: Log,
  ) {}

  /** Returns the fault that hits a request to this instance, if any does. */
  faultFor(upstream: Upstream): InjectedFault | undefined {
    return this.active.length === 0 ? undefined : this.active.find((fault) => fault.hits(upstream));
  }

  /** Starts a fault, or renews the lease of the one that has this name. */
  put(name: string, order: FaultOrder): FaultView | Refusal {
    const existing = this.#byName.get(name);
    if (!existing && order.renew)
      return { refused: 'lapsed', error: 'the fault is gone: its lease lapsed, or the gateway restarted' };
    if (this.#ended.has(name)) return { refused: 'stale', error: 'the fault has already been undone' };
    if (!existing && this.active.length >= MAX_FAULTS)
      return { refused: 'held', error: `the route has ${MAX_FAULTS} faults already` };
    const fault = existing ?? new InjectedFault(order);
    clearTimeout(fault.leaseTimer);
    fault.leaseTimer = setTimeout(() => this.remove(name, 'its lease lapsed'), order.leaseMs);
    fault.expiresAt = performance.now() + order.leaseMs;
    if (!existing) {
      this.#byName.set(name, fault);
      this.active = [...this.#byName.values()];
      const { holder: by, effect, targets, share } = order;
      this.log('warn', 'fault in effect', { route: this.route, by, effect, targets, share });
    }
    return fault.view;
  }

  /** Ends a fault and returns its figures, or returns null if it never started. */
  remove(name: string, why = 'it was undone'): FaultView | null {
    const fault = this.#byName.get(name);
    if (!this.#ended.has(name)) this.#ended.set(name, fault);
    if (this.#ended.size > MAX_REMEMBERED) this.#ended.delete(this.#ended.keys().next().value as string);
    if (fault) {
      this.#byName.delete(name);
      this.active = [...this.#byName.values()];
      fault.end();
      this.log('info', `fault ended: ${why}`, { route: this.route, of: fault.order.holder });
    }
    return this.#ended.get(name)?.view ?? null;
  }

  /** Returns the active faults as orders with their remaining lease, for a worker process that has just started. */
  orders(): [name: string, order: FaultOrder][] {
    const now = performance.now();
    return [...this.#byName].map(([name, { order, expiresAt }]) => [name, { ...order, leaseMs: expiresAt - now }]);
  }

  clear(): void {
    for (const name of [...this.#byName.keys()]) this.remove(name, 'the gateway is closing');
  }
}
