import type { Log } from '../../common/node/logger.js';
import type { Refusal } from '../../spec/admin-api/routes.js';
import type { FaultOrder, FaultView } from '../../spec/gateway/faults.js';
import type { Upstream } from './upstream.js';

const MAX_FAULTS = 16;
const MAX_REMEMBERED = 1000;

/** A fault that a drill has put between the gateway and some instances. */
export class InjectedFault {
  readonly #since = performance.now();
  readonly #view: FaultView = { hits: 0, lost: 0, lastLostMs: null, detectedMs: null };
  readonly #waiting = new Set<() => void>();
  lease: NodeJS.Timeout | undefined;
  expiresAt = 0;

  constructor(readonly order: FaultOrder) {}

  get view(): FaultView {
    return { ...this.#view };
  }

  /** Whether it strikes this request. */
  strikes({ origin }: Upstream): boolean {
    const struck = this.order.targets.includes(origin) && Math.random() * 100 < this.order.share;
    if (struck) this.#view.hits++;
    return struck;
  }

  /** Holds a request for its delay, or until the fault ends. Gives a function that withdraws it. */
  hold(letGo: () => void): () => void {
    const timer = this.order.effect === 'delay' ? setTimeout(release, this.order.delayMs) : undefined;
    const withdraw = (): void => {
      clearTimeout(timer);
      this.#waiting.delete(release);
    };
    function release(): void {
      withdraw();
      letGo();
    }
    this.#waiting.add(release);
    return withdraw;
  }

  /** By when the request arrived, since one that hung was lost from then. */
  countLost(arrivedAt: number): void {
    this.#view.lost++;
    this.#view.lastLostMs = Math.max(this.#view.lastLostMs ?? 0, Math.round(arrivedAt - this.#since));
  }

  noteDetected(): void {
    this.#view.detectedMs ??= Math.round(performance.now() - this.#since);
  }

  /** What a health check meets: a problem, or how long it was held up. */
  async meet(timeoutMs: number): Promise<string | number> {
    const { effect, status } = this.order;
    if (effect === 'refuse' || effect === 'error')
      return effect === 'error' ? `answered ${status}` : 'refused the connection';
    const startedAt = performance.now();
    return new Promise((resolve) => {
      const withdraw = this.hold(() => {
        clearTimeout(timer);
        resolve(performance.now() - startedAt);
      });
      const timer = setTimeout(() => {
        withdraw();
        resolve('gave no answer');
      }, timeoutMs);
    });
  }

  end(): void {
    clearTimeout(this.lease);
    for (const release of [...this.#waiting]) release();
  }
}

/** The faults of one route. They are kept in memory only, so a restart ends them. */
export class Faults {
  active: InjectedFault[] = [];
  readonly #byName = new Map<string, InjectedFault>();
  /** So that an order which arrives after its undo is refused, and a repeated undo gets the same figures. */
  readonly #ended = new Map<string, InjectedFault | undefined>();

  constructor(
    private readonly route: string,
    private readonly log: Log,
  ) {}

  striking(upstream: Upstream): InjectedFault | undefined {
    return this.active.length === 0 ? undefined : this.active.find((fault) => fault.strikes(upstream));
  }

  put(name: string, order: FaultOrder): FaultView | Refusal {
    const known = this.#byName.get(name);
    if (!known && order.renew)
      return { refused: 'lapsed', error: 'the fault is gone: its lease lapsed, or the gateway restarted' };
    if (this.#ended.has(name)) return { refused: 'stale', error: 'the fault has already been undone' };
    if (!known && this.active.length >= MAX_FAULTS)
      return { refused: 'held', error: `the route has ${MAX_FAULTS} faults already` };
    const fault = known ?? new InjectedFault(order);
    clearTimeout(fault.lease);
    fault.lease = setTimeout(() => this.remove(name, 'its lease lapsed'), order.leaseMs);
    fault.expiresAt = performance.now() + order.leaseMs;
    if (!known) {
      this.#byName.set(name, fault);
      this.active = [...this.#byName.values()];
      const { holder: by, effect, targets, share } = order;
      this.log('warn', 'fault in effect', { route: this.route, by, effect, targets, share });
    }
    return fault.view;
  }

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

  /** Those in effect, as orders that would put them into effect elsewhere. */
  orders(): [name: string, order: FaultOrder][] {
    const now = performance.now();
    return [...this.#byName].map(([name, { order, expiresAt }]) => [name, { ...order, leaseMs: expiresAt - now }]);
  }

  clear(): void {
    for (const name of [...this.#byName.keys()]) this.remove(name, 'the gateway is closing');
  }
}
